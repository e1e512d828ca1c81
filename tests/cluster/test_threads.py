import subprocess
import sys

import numpy as np
import pytest

from cluster.scheduling.executor import Progress
from phylo_core.errors import InputError
from search.tasks import Best, InlineExecutor, RefusedError, Stage
from tests.cluster import toys
from tests.cluster.rig import free_port
from tests.cluster.toys import open_run
from treesweep.options.groups import RunOptions
from treesweep.report.cells import duration
from treesweep.runs.progress import Display


@pytest.mark.parametrize("workers", [1, 2, 5])
def test_any_number_of_threads_gives_the_result_of_one_batch(workers):
    with open_run(None, {}, workers=workers) as run:
        assert toys.program(run.executor, 0) == toys.program(InlineExecutor(), 0)
        assert run.describe() == {"executor": "threads", "workers": workers}


def test_a_job_is_built_once_and_items_follow_their_units(tmp_path):
    job, values = toys.scale_job(tmp_path / "builds"), np.arange(500.0)
    with open_run(None, {}, workers=2) as run:
        for _ in range(2):
            phase = toys.phase(toys.ScaleItems(np.ones(2)), values, job=job)
            assert run.executor.run(phase).tolist() == (3 * values + 2).tolist()
    assert len((tmp_path / "builds").read_text().split()) == 1


@pytest.mark.parametrize("later_items", [0, 10**9])
def test_the_time_left_counts_later_stages_and_later_items(later_items):
    with open_run(None, {}, workers=2) as run:
        run.executor.run(
            toys.phase(toys.Squares(), 100, stage=Stage(2, 4, "searching", 0.0, 60.0, later_items))
        )
        progress = run.executor.progress()
    assert progress.stage == "Stage 2 of 4, searching"
    assert progress.run_seconds_left == pytest.approx(30 + later_items / progress.rate)


def test_an_empty_phase_gives_nothing():
    with open_run(None, {}) as run:
        assert run.executor.run(toys.sum_phase(0)) == 0
        assert run.executor.run(toys.phase(toys.ListItems(), 0)).tolist() == []


def test_an_error_in_a_batch_reaches_the_caller():
    with pytest.raises(InputError, match="taxon 'x'"), open_run(None, {}) as run:
        run.executor.run(toys.phase(toys.BadInput(), 10))


def test_workers_have_one_blas_thread():
    with open_run(None, {}, workers=2) as run:
        assert set(run.executor.run(toys.phase(toys.BlasThreads(), 1))) <= {1}


def test_a_run_on_threads_imports_no_ray_and_no_fsspec(tmp_path):
    script = (
        "import sys, treesweep.cli; from tests.cluster.toys import driver; driver(sys.argv[1], '0');"
        "print(sorted({'ray', 'fsspec'} & set(sys.modules)))"
    )
    done = subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True, text=True)
    assert done.stdout.split() == ["open", "[]"], done.stderr


@pytest.mark.parametrize(
    ("text", "seconds"),
    [(90, 90), ("1.5", 1.5), ("90s", 90), ("1h 30m", 5400), ("2D", 172_800), ("12:00:30", 43_230)],
)
def test_times_are_read(text, seconds):
    assert RunOptions(max_time=text).max_time == seconds


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "--workers is 0"),
        ({"max_time": "soon"}, "--max-time is 'soon'"),
        ({"max_time": "0s"}, "above zero"),
        ({"ray": "head"}, "HOST:PORT"),
        ({"ray": f"127.0.0.1:{free_port()}"}, "cannot reach a Ray cluster"),
    ],
)
def test_bad_options_are_refused_before_the_folder_is_made(tmp_path, options, message):
    with pytest.raises((InputError, RefusedError), match=message), open_run(tmp_path / "run", {}, **options):
        pass
    assert not (tmp_path / "run").exists()


def test_the_bar_shows_the_rate_the_time_left_and_the_best_score(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    display = Display(visible=True)
    display.show(Progress("Scoring", "trees", 2500, 10_000, 100.0, Best(-12.3456, "(a,b,c);")))
    display.close()
    assert "2,500 of 10,000 trees, 100/s, 1 min 15 s left, best lnL -12.346" in capsys.readouterr().err


def test_durations_have_two_units():
    assert [duration(time) for time in (0.4, 61, 3700, 90_000)] == [
        "0 s",
        "1 min 1 s",
        "1 h 1 min",
        "1 d 1 h",
    ]
