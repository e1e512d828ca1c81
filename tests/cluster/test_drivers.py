"""Drivers that are signalled, killed or in each other's way, and what `status` and `fetch` make of them."""

import json
import os
import signal
import subprocess

import pytest

import treesweep
from cluster.checkpoint import lease, records
from cluster.checkpoint.storage import open_folder
from search.tasks import InlineExecutor, RefusedError, RunError, Stopped
from tests.cluster import toys
from tests.cluster.rig import Process
from tests.cluster.toys import open_run
from tests.support import run_command

SETTINGS = {"--seed": 1}


def endless_driver(folder):
    driver = Process([*toys.DRIVER, folder, "forever"])
    driver.until_it_says("open")
    return driver


def write_results(folder, text, *, settings=SETTINGS, finished=True):
    with open_run(folder, settings) as run:
        with run.folder.open("trees.tsv", "wb") as file:
            file.write(text.encode())
        if finished:
            run.finish()


@pytest.mark.parametrize(("number", "name"), [(signal.SIGINT, "Ctrl-C"), (signal.SIGTERM, "SIGTERM")])
def test_a_signal_stops_a_driver_whose_batches_never_end(tmp_path, number, name):
    with endless_driver(tmp_path) as driver:
        driver.popen.send_signal(number)
        assert driver.wait() == 1
    assert f"stopped by {name}; the work so far is saved in {tmp_path}: repeat the command" in driver.output
    assert treesweep.status(tmp_path).state == "stopped"


def test_a_run_gives_the_signal_handlers_back():
    before = signal.getsignal(signal.SIGTERM)
    with pytest.raises(Stopped, match="nothing was saved"), open_run(None, {}) as run:
        os.kill(os.getpid(), signal.SIGTERM)
        run.executor.run(toys.sum_phase(10))
    assert signal.getsignal(signal.SIGTERM) == before


def test_a_live_driver_keeps_its_folder_and_a_dead_one_does_not(tmp_path, capsys):
    with endless_driver(tmp_path) as driver:
        refusal = pytest.raises(RefusedError, match=f"in use .*process {driver.popen.pid} ")
        with refusal, open_run(tmp_path, SETTINGS, force=True):
            pass
        driver.until(lambda: treesweep.status(tmp_path).done, "progress")
        shown = json.loads(run_command("status", tmp_path, "--json").stdout)
    assert (shown["state"], shown["total"], shown["best_tree"]) == ("running", 10**6, "(a,b,c);")
    assert shown["seconds_left"] == pytest.approx((shown["total"] - shown["done"]) / shown["rate"])
    assert "interrupted; repeat the command" in str(treesweep.status(tmp_path))
    (tmp_path / "gate").touch()
    with open_run(tmp_path, SETTINGS) as run:
        assert run.executor.run(toys.endless_phase(tmp_path)) == toys.sum_of_squares(10**6)
    assert capsys.readouterr().err == ""


def test_a_silent_driver_elsewhere_is_waited_for_and_then_shut_out(monkeypatch):
    folder, notes = open_folder("memory://silent"), []
    monkeypatch.setattr(lease, "LAPSE_SECONDS", 0.05)
    silent = lease.Lease(folder, note=notes.append, pause=lambda _: None)
    monkeypatch.setattr(lease, "_whereabouts", lambda: {"kernel": "another", "processes": ""})
    lease.Lease(folder, note=notes.append, pause=lambda _: None).check()
    assert len(notes) == 1 and "still alive" in notes[0]
    with pytest.raises(RunError, match="another driver took over"):
        silent.check()


def test_a_driver_elsewhere_that_still_reports_keeps_its_folder():
    folder = open_folder("memory://reporting")
    holder = lease.Lease(folder, note=print, pause=print)
    with pytest.raises(RefusedError, match="in use by another treesweep"):
        lease.Lease(folder, note=print, pause=lambda _: holder.renew("running", None))
    assert records.numbers(folder, lease.DRIVER) == [1]


def test_a_failure_shows_in_the_status(tmp_path):
    with pytest.raises(treesweep.InputError), open_run(tmp_path, SETTINGS) as run:
        run.executor.run(toys.phase(toys.BadInput(), 3))
    found = treesweep.status(tmp_path)
    assert (found.state, found.error) == ("failed", "taxon 'x' is unknown")


@pytest.mark.parametrize("command", [["status"], ["fetch", "-o", "home"]])
def test_a_folder_without_a_run_is_bad_input(tmp_path, command):
    done = run_command(*command, "absent", cwd=tmp_path)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "absent holds no run" in done.stderr
    assert not list(tmp_path.iterdir())


def test_fetch_brings_partial_results_and_then_final_ones(tmp_path):
    run, home = tmp_path / "run", tmp_path / "home"
    for text, state in (("partial", "stopped"), ("final", "finished")):
        write_results(run, text, finished=state == "finished")
        assert treesweep.fetch(run, home) == ["trees.tsv"]
        assert ((home / "trees.tsv").read_text(), treesweep.status(home).state) == (text, state)


def test_fetch_spares_another_runs_results(tmp_path):
    run, home = tmp_path / "run", tmp_path / "home"
    write_results(run, "new")
    write_results(home, "old", settings={"--seed": 2})
    with pytest.raises(RefusedError, match="holds another run"):
        treesweep.fetch(run, home)
    with pytest.raises(treesweep.InputError, match="both the run and the output"):
        treesweep.fetch(run, run, force=True)
    treesweep.fetch(run, home, force=True)
    assert (home / "trees.tsv").read_text() == "new"


def test_fetch_says_when_there_is_nothing_yet(tmp_path):
    with open_run(tmp_path / "run", SETTINGS), pytest.raises(treesweep.InputError, match="no results yet"):
        treesweep.fetch(tmp_path / "run", tmp_path / "home")


@pytest.mark.slow
def test_a_disk_that_really_fills_gives_one_line_and_a_run_that_resumes(tmp_path):
    if subprocess.run(["sh", "-c", "unshare --mount true"], capture_output=True).returncode:
        pytest.skip("mounting a small disk needs root")
    script = """
        mount -t tmpfs -o size=256k none "$0"
        "$@" "$0/run" 0.005 &
        until [ -e "$0/run/journal/settings.copy" ]; do sleep 0.05; done
        while kill -0 $! 2>/dev/null; do cat /dev/zero >>"$0/filler" 2>/dev/null; sleep 0.01; done
        rm "$0/filler"
        "$@" "$0/run" 0 && cat "$0/run/trees.tsv"
    """
    with Process(["unshare", "--mount", "sh", "-c", script, tmp_path, *toys.DRIVER]) as shell:
        shell.succeeds()
    assert "No space left on device; free some space, then repeat the command" in shell.output
    assert "Traceback" not in shell.output
    assert shell.output.endswith(toys.program(InlineExecutor(), 0))
