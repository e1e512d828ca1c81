"""Parts that fail without dying cleanly: sick nodes, a suspended driver, a hung store, a restarted head."""

import json
import signal

import pytest

import treesweep
from benchmarks.soak import soak
from search.tasks import InlineExecutor
from tests.cluster import toys
from tests.cluster.relay import Relay
from tests.cluster.rig import Cluster, Process
from tests.cluster.searches import LONG, QUICK, results, search, until_work_is_saved

pytestmark = pytest.mark.slow

SICKNESSES = {
    "its workers cannot start": "import os, sys\nif 'default_worker' in ' '.join(sys.orig_argv): os._exit(1)",
    "its workers die at work": "import os\nos.environ['TOYS_DIE'] = '1'",
}


@pytest.mark.parametrize("sickness", SICKNESSES)
def test_a_sick_node_is_named_and_avoided(sickness, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(SICKNESSES[sickness])
    with Cluster(RAY_worker_register_timeout_seconds="4") as cluster:
        cluster.start_head(cpus=1)
        cluster.add_node(PYTHONPATH=str(tmp_path))
        driver = cluster.spawn([*toys.DRIVER, tmp_path / "run", "gated", cluster.address])
        driver.until_it_says("is sick")
        (tmp_path / "run" / "gate").touch()
        driver.succeeds()
    assert driver.output.count("is sick") == 1
    assert "(127.0.0.1, Ray node" in driver.output
    assert (tmp_path / "run" / "trees.tsv").read_text() == toys.program(InlineExecutor(), 0)


def test_a_deposed_driver_leaves_the_final_results_alone(undisturbed, brake, bucket):
    url = f"{bucket}/run"
    with Process(search(LONG, url)) as first:
        until_work_is_saved(first, url)
        first.popen.send_signal(signal.SIGSTOP)
        brake()
        with Process(search(LONG, url)) as second:
            second.succeeds()
        first.popen.send_signal(signal.SIGTERM)
        first.popen.send_signal(signal.SIGCONT)
        assert first.wait() == 1
    assert "another driver took over" in first.output
    assert results(url) == undisturbed(LONG)
    assert treesweep.status(url).state == "finished"


def test_a_driver_whose_store_hangs_says_so_and_obeys_sigterm(brake, bucket, s3_variables):
    url = f"{bucket}/run"
    relay = Relay(s3_variables["AWS_ENDPOINT_URL"])
    with relay, Process(["env", f"AWS_ENDPOINT_URL={relay.url}", *search(LONG, url)]) as driver:
        until_work_is_saved(driver, url)
        relay.state = "hung"
        driver.popen.send_signal(signal.SIGTERM)
        assert driver.wait() == 1
    assert "the store does not answer" in driver.output.splitlines()[-1]


def test_a_restart_of_the_head_gives_one_line_and_partial_results(brake, tmp_path):
    with Cluster() as cluster:
        head = cluster.start_head()
        cluster.add_node()
        driver = cluster.spawn(search(LONG, tmp_path, "--ray", cluster.address))
        until_work_is_saved(driver, tmp_path)
        head.kill()
        cluster.start_head(RAY_TMPDIR=str(cluster.home / "2"))
        assert driver.wait() == 1, driver.output
    assert "repeat the command" in driver.output.splitlines()[-1]
    assert "StackTrace" not in driver.output
    assert json.loads((tmp_path / "result.json").read_text())["partial"]


def test_the_drivers_choice_of_cpu_path_reaches_the_workers(two_nodes, tmp_path):
    for name, more in (("ray", ("--ray", two_nodes.address)), ("threads", ())):
        two_nodes.spawn(search(QUICK, tmp_path / name, *more), TREESWEEP_CPU="baseline").succeeds()
    assert results(tmp_path / "ray") == results(tmp_path / "threads")
    assert json.loads((tmp_path / "ray" / "result.json").read_text())["run"]["cpu"] == "baseline"


def test_a_short_soak_ends_with_the_bytes_of_undisturbed_runs(bucket, s3_variables):
    outcomes = list(soak(5, bucket, s3_variables["AWS_ENDPOINT_URL"], seed=1))
    assert all(outcome.same for outcome in outcomes), outcomes
    assert len({kind for outcome in outcomes for kind in outcome.faults}) == 5
