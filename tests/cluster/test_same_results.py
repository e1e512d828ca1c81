"""The real command gives the same bytes on any executor, and however it is stopped and resumed."""

import json
import random
import signal
import sys
from itertools import pairwise

import pytest

import treesweep
from tests.cluster.killer import ANNOUNCEMENT
from tests.cluster.rig import Process
from tests.cluster.searches import LONG, METHODS, QUICK, results, scored, search, until_work_is_saved
from tests.support import run_command

KILLS_PER_METHOD = 7


@pytest.mark.slow
@pytest.mark.parametrize("arguments", METHODS.values(), ids=METHODS)
def test_one_thread_two_threads_and_two_nodes_agree(arguments, undisturbed, two_nodes, tmp_path):
    with Process(search(arguments, tmp_path / "thread", "--workers", "1")) as driver:
        driver.succeeds()
    two_nodes.spawn(search(arguments, tmp_path / "ray", "--ray", two_nodes.address)).succeeds()
    assert results(tmp_path / "thread") == undisturbed(arguments)
    assert results(tmp_path / "ray") == undisturbed(arguments)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_driver_killed_at_random_moments_in_every_stage_resumes(method, undisturbed, tmp_path):
    def killer(stage, seconds, folder, workers):
        words = [stage, seconds, "search", *METHODS[method], "-o", tmp_path / folder, "--workers", workers]
        return Process([sys.executable, "-m", "tests.cluster.killer", *words])

    with killer("none", 0, "rehearsal", 2) as rehearsal:
        rehearsal.succeeds()
    lengths = {}
    for (start, stage), (end, _) in pairwise(ANNOUNCEMENT.findall(rehearsal.output)):
        lengths.setdefault(stage, float(end) - float(start))
    chance, stages = random.Random(method), list(lengths)
    more = chance.choices(stages, list(lengths.values()), k=max(KILLS_PER_METHOD - len(stages), 2))
    for stage in sorted(stages + more, key=stages.index):
        # The last stage ends before the run is marked as finished, so there is always something to resume.
        with killer(stage, chance.uniform(0, lengths[stage]), "run", chance.choice([1, 2, 3])) as driver:
            assert driver.wait() == -signal.SIGKILL, driver.output
        assert treesweep.status(tmp_path / "run").state == "interrupted"
    with Process(search(METHODS[method], tmp_path / "run")) as driver:
        driver.succeeds()
    assert results(tmp_path / "run") == undisturbed(METHODS[method])


@pytest.mark.slow
def test_each_way_of_stopping_writes_partial_results_and_resumes(undisturbed, brake, tmp_path):
    for number, reason in ((signal.SIGINT, "Ctrl-C"), (signal.SIGTERM, "SIGTERM"), (None, "time limit")):
        with Process(
            search(LONG, tmp_path, "--workers", "1", *["--max-time", "3s"] * (not number))
        ) as driver:
            if number:
                until_work_is_saved(driver, tmp_path)
                driver.popen.send_signal(number)
            assert driver.wait() == 3, driver.output
        assert reason in driver.output and "repeat the command to resume" in driver.output
        assert json.loads((tmp_path / "result.json").read_text())["partial"]
        assert "partial" in (tmp_path / "best.nwk").read_text()
        assert treesweep.status(tmp_path).state == "stopped"
        assert scored(tmp_path) > 0
    brake()
    with Process(search(LONG, tmp_path)) as driver:
        driver.succeeds()
    assert results(tmp_path) == undisturbed(LONG)


def test_a_finished_run_is_left_alone_and_other_settings_are_named(tmp_path):
    def stamps():
        return {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}

    first, before = treesweep.search(QUICK[0], tmp_path, model="JC", replicates=0), stamps()
    assert treesweep.search(QUICK[0], tmp_path, model="JC", replicates=0, workers=1).best == first.best
    refused = run_command("search", QUICK[0], "-o", tmp_path, "-m", "K80", "--replicates", 0)
    assert (refused.returncode, refused.stderr.count("\n")) == (2, 1)
    assert "JC" in refused.stderr and "K80" in refused.stderr
    found = treesweep.status(tmp_path)
    assert (found.state, found.done, found.total, found.best_tree) == ("finished", 15, 15, first.best)
    assert stamps() == before
