"""The real command on clusters that shrink, grow and vanish."""

import json
import time
from contextlib import suppress

import psutil
import pytest

import treesweep
from tests.cluster.hosts import Hosts
from tests.cluster.rig import Cluster, busy_workers, wait_for
from tests.cluster.searches import (
    LONG,
    TOPOLOGIES,
    results,
    scored,
    search,
    until_more_is_scored,
    until_work_is_saved,
)

pytestmark = pytest.mark.slow

HEAD_ID = "f" * 51 + "00000"
"""The one that Ray's provider of local nodes expects."""


def test_three_hosts_lose_a_node_have_one_cut_off_and_gain_one(undisturbed, brake, tmp_path):
    with Hosts() as cluster:
        on_head = cluster.add_host(1)
        cluster.start_head(within=on_head)
        doomed, unlucky = cluster.add_worker(2), cluster.add_worker(3)
        driver = cluster.spawn([*on_head, *search(LONG, tmp_path, "--ray", cluster.address)])
        until_more_is_scored(driver, tmp_path)

        driver.until(lambda: busy_workers(doomed), "host 2 had a batch")
        doomed.kill()
        driver.until(lambda: busy_workers(unlucky), "host 3 had a batch")
        cluster.cut_off(3)
        # With no worker in reach, the search cannot end before the new node has joined.
        time.sleep(8)
        newcomer = cluster.add_worker(4)
        cluster.connect(3)
        driver.until(lambda: busy_workers(newcomer), "host 4 had a batch")
        assert 0 < scored(tmp_path) < TOPOLOGIES
        brake()
        driver.succeeds()
    assert "A batch was lost" in driver.output
    assert results(tmp_path) == undisturbed(LONG)


def test_a_run_outlives_its_cluster_on_s3(undisturbed, brake, bucket, tmp_path):
    url = f"{bucket}/run"
    with Cluster() as doomed:
        doomed.start_head(cpus=1)
        doomed.add_node()
        until_work_is_saved(doomed.spawn(search(LONG, url, "--ray", doomed.address)), url)
    assert treesweep.status(url).state == "interrupted"
    with Cluster() as cluster:
        # Until a worker joins, all that the driver reports comes from the journal.
        cluster.start_head()
        driver = cluster.spawn(search(LONG, url, "--ray", cluster.address))
        driver.until(lambda: treesweep.status(url).state == "running", "the driver took over")
        driver.until_it_says("Waiting for workers")
        driver.until(lambda: not treesweep.status(url).workers, "the driver reported")
        assert scored(url) > 0
        brake()
        cluster.add_node()
        driver.succeeds()
    treesweep.fetch(url, tmp_path)
    assert results(tmp_path) == undisturbed(LONG)


def test_the_autoscaler_grows_from_zero_workers_and_returns_to_zero(undisturbed, brake, tmp_path):
    worker = {"resources": {"CPU": 1, "object_store_memory": 10**8}, "min_workers": 0, "max_workers": 2}
    commands = ["initialization", "setup", "head_setup", "worker_setup", "head_start_ray", "worker_start_ray"]
    config = {
        "cluster_name": "treesweep",
        "max_workers": 2,
        "idle_timeout_minutes": 0.1,
        "upscaling_speed": 1.0,
        "provider": {
            "type": "external",
            "module": "ray.autoscaler._private.fake_multi_node.node_provider.FakeMultiNodeProvider",
            "head_node_id": HEAD_ID,
            **dict.fromkeys(["use_node_id_as_ip", "launch_multiple"], True),
            **dict.fromkeys(["disable_node_updaters", "disable_launch_config_check"], True),
        },
        "head_node_type": "ray.head.default",
        "available_node_types": {
            "ray.head.default": {"resources": {"CPU": 0}, "node_config": {}, "max_workers": 0},
            "worker": {**worker, "node_config": {}},
        },
        "auth": {},
        "file_mounts": {},
        "cluster_synced_files": [],
        **{f"{name}_commands": [] for name in commands},
    }
    with Cluster() as cluster:
        config["provider"]["gcs_address"] = cluster.address
        (tmp_path / "scaling.yaml").write_text(json.dumps(config))
        head = cluster.start_head(
            f"--autoscaling-config={tmp_path / 'scaling.yaml'}",
            RAY_FAKE_CLUSTER="1",
            RAY_enable_autoscaler_v2="1",
            AUTOSCALER_UPDATE_INTERVAL_S="1",
            RAY_CLOUD_INSTANCE_ID=HEAD_ID,
            RAY_OVERRIDE_NODE_ID_FOR_TESTING=HEAD_ID,
        )
        assert worker_nodes(head) == 0
        driver = cluster.spawn(search(LONG, tmp_path / "run", "--ray", cluster.address))
        driver.until(lambda: worker_nodes(head) == 2, "the cluster grew to its limit")
        brake()
        driver.succeeds()
        wait_for(lambda: worker_nodes(head) == 0, "the workers to be let go")
    assert "raylet" not in driver.output
    assert results(tmp_path / "run") == undisturbed(LONG)


def worker_nodes(head):
    """Count the raylets that the head has started, less its own."""
    count = -1
    for process in head.family():
        with suppress(psutil.Error):
            count += process.name() == "raylet" and process.status() != psutil.STATUS_ZOMBIE
    return count
