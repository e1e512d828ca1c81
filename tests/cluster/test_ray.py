"""Toy phases on a real cluster of two nodes."""

import os
import signal
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest

from cluster.backends import worker
from cluster.backends.ray_session import check_reachable
from phylo_core.errors import InputError
from phylo_core.likelihood import kernel
from search.tasks import InlineExecutor, RefusedError, RunError
from tests.cluster import toys
from tests.cluster.rig import Cluster, Process, wait_for
from tests.cluster.toys import open_run


@pytest.fixture(scope="module")
def run(two_nodes):
    with pytest.MonkeyPatch.context() as patch:
        for name, value in two_nodes.variables.items():
            patch.setenv(name, value)
        # Ray reads this when it is imported, which an earlier test may have done.
        patch.setattr("ray._private.ray_constants.ENABLE_RAY_CLUSTER", False)
        with open_run(None, {}, ray=two_nodes.address) as opened:
            yield opened


def test_ray_gives_the_result_of_one_batch(run):
    assert toys.program(run.executor, 0) == toys.program(InlineExecutor(), 0)
    assert run.describe() == {"executor": "ray", "workers": 2, "cpu": kernel.chosen_path()}


def test_each_worker_builds_a_job_once_and_large_parameters_arrive(run, tmp_path):
    job, values = toys.scale_job(tmp_path / "builds"), np.arange(50_000.0)
    for _ in range(2):
        phase = toys.phase(toys.ScaleItems(np.ones(9000)), values, job=job)
        assert np.array_equal(run.executor.run(phase), 3 * values + 9000)
    builders = (tmp_path / "builds").read_text().split()
    assert len(builders) == len(set(builders))


def test_workers_have_one_blas_thread(run):
    assert set(run.executor.run(toys.phase(toys.BlasThreads(), 1))) <= {1}


def test_an_error_in_a_batch_reaches_the_caller(run):
    with pytest.raises(InputError, match="taxon 'x'"):
        run.executor.run(toys.phase(toys.BadInput(), 1))


@pytest.mark.slow
@pytest.mark.parametrize("mishap", ["die", "hang"])
def test_a_batch_whose_worker_dies_or_hangs_is_run_again(run, tmp_path, mishap):
    assert run.executor.run(toys.sum_phase(500, notes=str(tmp_path), mishap=mishap)) == toys.sum_of_squares(
        500
    )
    assert (tmp_path / "marker").exists()


@pytest.mark.slow
def test_a_tree_that_kills_its_workers_is_named(run):
    phase = toys.phase(toys.Squares(fatal=123), 300, describe=lambda items: f"tree {items[0]}")
    with pytest.raises(RunError, match=r"were lost \(a worker died\) on tree 123; they were on 2 nodes"):
        run.executor.run(phase)


def test_a_second_private_ray_is_refused_but_auto_shares_the_first(run):
    with pytest.raises(RefusedError, match="connected to Ray already"), open_run(None, {}, ray="local"):
        pass
    with open_run(None, {}, ray="auto") as inner:
        assert inner.executor.run(toys.sum_phase(9)) == toys.sum_of_squares(9)


@pytest.mark.slow
def test_a_wrong_token_gets_one_line(two_nodes, tmp_path):
    driver = two_nodes.spawn([*toys.DRIVER, tmp_path, "0", two_nodes.address], RAY_AUTH_TOKEN="wrong")
    assert driver.wait() == 1
    assert driver.output.count("\n") == 1
    assert "needs its authentication token; set RAY_AUTH_TOKEN" in driver.output


def test_a_web_servers_port_is_refused():
    with HTTPServer(("127.0.0.1", 0), BaseHTTPRequestHandler) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        with pytest.raises(RefusedError, match="is not a Ray head"):
            check_reachable(f"127.0.0.1:{server.server_port}")


@pytest.mark.slow
def test_a_worker_of_another_version_is_refused_by_name(tmp_path):
    record = tmp_path / "treesweep-0.0.1.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: treesweep\nVersion: 0.0.1\n")
    with Cluster() as cluster:
        cluster.start_head()
        driver = cluster.spawn([*toys.DRIVER, tmp_path / "run", "0", "auto"])
        driver.until_it_says("Waiting for workers")
        cluster.add_node(PYTHONPATH=str(tmp_path))
        assert driver.wait() == 1
    assert "(127.0.0.1) has treesweep 0.0.1 (" in driver.output
    assert f"but the driver has treesweep {worker.version()}" in driver.output


@pytest.mark.slow
def test_a_driver_whose_head_dies_says_so_and_can_resume(tmp_path):
    with Cluster() as cluster:
        head = cluster.start_head(cpus=1)
        driver = cluster.spawn([*toys.DRIVER, tmp_path, "0.05", cluster.address])
        driver.until(lambda: list(tmp_path.glob("journal/partial-*")), "saved work")
        head.kill()
        assert driver.wait() == 1
    assert "repeat the command" in driver.output.splitlines()[-1]
    with Process([*toys.DRIVER, tmp_path, "0"]) as again:
        again.succeeds()
    assert (tmp_path / "trees.tsv").read_text() == toys.program(InlineExecutor(), 0)


@pytest.mark.slow
def test_ctrl_c_stops_a_private_ray_and_leaves_no_process(tmp_path):
    with Process([*toys.DRIVER, tmp_path, "forever", "local"]) as driver:
        driver.until(lambda: list(tmp_path.glob("journal/partial-*")), "saved work")
        os.killpg(driver.popen.pid, signal.SIGINT)
        assert driver.wait() == 1
        wait_for(lambda: not driver.family(), "Ray's processes to end")
    assert driver.output.splitlines()[1].startswith("stopped by Ctrl-C; the work so far is saved")
