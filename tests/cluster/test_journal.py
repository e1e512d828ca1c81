"""Saving and resuming, on a disk and on S3."""

import errno
import os
from dataclasses import replace

import numpy as np
import pytest

from cluster.checkpoint import records, schema
from cluster.checkpoint.journal import Journal
from cluster.checkpoint.storage import StorageError, open_folder
from cluster.tally import Tally
from search.tasks import InlineExecutor, RefusedError, Stopped
from tests.cluster import toys
from tests.cluster.toys import open_run

SETTINGS = {"--seed": 1, "the alignment": "a" * 64}


@pytest.fixture(params=["disk", pytest.param("s3", marks=pytest.mark.slow)])
def place(request, tmp_path):
    return f"{request.getfixturevalue('bucket')}/run" if request.param == "s3" else tmp_path / "run"


def complete(place, settings=SETTINGS, **options):
    with open_run(place, settings, **options) as run:
        run.executor.run(toys.sum_phase(100))
        with run.folder.open("trees.tsv", "wb") as file:
            file.write(repr(settings).encode())
        run.finish()


def save_steps(folder, stops):
    """Journal a sum that has got as far as each stop in turn."""
    journal, phase = Journal(folder), toys.sum_phase(10**6)
    tally = journal.recall(phase)
    for stop in stops:
        tally.add(tally.done, stop, phase.task.run(None, range(tally.done, stop)))
        journal.save(tally)
        journal.flush()
    return phase


def test_a_finished_phase_is_not_run_again(place, tmp_path):
    for workers in (1, 3):
        with open_run(place, SETTINGS, workers=workers) as run:
            assert run.executor.run(toys.sum_phase(900, notes=str(tmp_path))) == toys.sum_of_squares(900)
    assert toys.logged(tmp_path) == list(range(900))


def test_a_stopped_phase_goes_on_where_it_was(tmp_path):
    phase = toys.sum_phase(900, notes=str(tmp_path), gated=50)
    stopping = pytest.raises(Stopped, match=r"time limit.*repeat the command")
    with stopping as stop, open_run(tmp_path / "run", SETTINGS, workers=1, max_time=0.5) as run:
        run.executor.run(phase)
    assert stop.value.partial == toys.sum_of_squares(stop.value.done)
    (tmp_path / "gate").touch()
    with open_run(tmp_path / "run", SETTINGS) as run:
        assert run.executor.run(phase) == toys.sum_of_squares(900)
    assert [item for item in toys.logged(tmp_path) if item < stop.value.done] == list(range(stop.value.done))


def test_a_phase_is_known_by_its_inputs_and_not_by_its_place(tmp_path):
    """Each of the inserted phases has the size of the saved one, and differs from it in one thing."""
    saved = toys.phase(toys.ScaleItems(np.ones(1)), np.arange(9.0), job=toys.Job(int, 3))
    others = [
        replace(saved, task=toys.ScaleItems(np.ones(2))),
        replace(saved, items=np.arange(1.0, 10)),
        replace(saved, job=toys.Job(int, 4)),
    ]
    with open_run(tmp_path, SETTINGS) as run:
        expected = run.executor.run(saved)
    with open_run(tmp_path, SETTINGS) as run:
        for other in others:
            assert run.executor.run(other).tolist() == InlineExecutor().run(other).tolist()
        # Built with another function, the job would give another answer if the phase were run again.
        assert run.executor.run(replace(saved, job=toys.Job(bool, 3))).tolist() == expected.tolist()


def test_inputs_that_differ_in_their_last_bits_share_a_key_but_never_an_answer(tmp_path):
    """Another CPU may round the driver's arithmetic otherwise, which must not lose a long phase."""
    phases = [
        toys.phase(toys.ScaleItems(np.ones(1)), np.array([x]), job=toys.Job(int, 1)) for x in (1.0, 1 + 1e-12)
    ]
    assert schema.digest(phases[0].items) == schema.digest(phases[1].items)
    for _ in range(2):
        with open_run(tmp_path, SETTINGS) as run:
            assert [run.executor.run(phase)[0] for phase in phases] == [2, 2 + 1e-12]


def test_the_digest_by_which_stored_phases_are_found_never_changes():
    value = (
        0.1,
        -np.inf,
        np.float64(2),
        1,
        True,
        None,
        "a",
        range(3),
        (np.arange(2), np.ones((1, 2)), np.int32(1)),
    )
    assert schema.digest(value) == "f9f2f13d24a4eb531a70ad9274ad2174"


def test_a_phase_without_a_running_total_resumes_around_its_saved_batches(tmp_path):
    with open_run(tmp_path, SETTINGS) as run:
        journal, phase = Journal(run.folder), toys.phase(toys.ListItems(), 30)
    tally = journal.recall(phase)
    tally.add(10, 20, -np.arange(10, 20))
    journal.save(tally)
    journal.flush()
    with open_run(tmp_path, SETTINGS) as run:
        found = run.executor.run(phase).tolist()
    assert found == [*range(10), *range(-10, -20, -1), *range(20, 30)]


def test_a_finished_run_is_known_at_once_and_needs_no_cluster(place):
    complete(place)
    with open_run(place, SETTINGS, ray="not an address") as run:
        assert run.finished


def test_a_finished_run_that_lost_a_file_is_not_finished(tmp_path):
    complete(tmp_path)
    (tmp_path / "trees.tsv").unlink()
    with open_run(tmp_path, SETTINGS) as run:
        assert not run.finished


def test_other_settings_are_refused_by_name_unless_forced(place):
    complete(place)
    other = {"--seed": 2, "the alignment": "b" * 64}
    with pytest.raises(RefusedError, match=r"--seed was 1 and is now 2, the alignment differs; .*--force"):
        complete(place, other)
    assert open_folder(place).read("trees.tsv") == repr(SETTINGS).encode()
    complete(place, other, force=True)
    assert open_folder(place).read("trees.tsv") == repr(other).encode()


def test_results_of_unknown_origin_are_kept_and_other_files_always(tmp_path):
    (tmp_path / "trees.tsv").write_text("mine")
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(RefusedError, match=r"trees\.tsv of an unknown run"):
        complete(tmp_path)
    complete(tmp_path, force=True)
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_the_journal_does_not_grow_with_the_batches(place):
    folder = open_folder(place)
    save_steps(folder, range(1000, 30_000, 1000))
    assert len(folder.names("journal")) == 2


def test_thousands_of_short_phases_make_a_small_journal(tmp_path):
    with open_run(tmp_path, SETTINGS, workers=2) as run:
        for step in range(2000):
            run.executor.run(toys.sum_phase(5, fatal=-1 - step))
    files = list((tmp_path / "journal").iterdir())
    assert len(files) < 200
    assert sum(file.stat().st_size for file in files) < 2000 * 120


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[:-5],
        lambda data: data[:-1] + b"\xff",
        lambda data: bytes(len(data)),
    ],
    ids=["empty", "cut", "changed", "zeros"],
)
def test_a_damaged_last_record_costs_only_its_own_work(tmp_path, damage):
    phase = save_steps(open_folder(tmp_path), [100, 200, 300])
    last = max((tmp_path / "journal").iterdir())
    last.write_bytes(damage(last.read_bytes()))
    journal = Journal(open_folder(tmp_path))
    tally = journal.recall(phase)
    assert journal.damaged == [last.name]
    assert (tally.done, tally.result()) == (200, toys.sum_of_squares(200))


def test_no_damaged_byte_goes_unseen(tmp_path):
    folder, sealed = open_folder(tmp_path), records.seal({"done": 7})
    (tmp_path / "journal").mkdir()
    for place in range(len(sealed)):
        changed = bytearray(sealed)
        changed[place] ^= 0x11
        (tmp_path / "journal" / "record").write_bytes(changed)
        assert records.read(folder, "record") is None


def test_any_one_damaged_record_leaves_the_answer_alone(tmp_path):
    with open_run(tmp_path / "whole", SETTINGS) as run:
        toys.program(run.executor, 0)
    saved = {path.name: path.read_bytes() for path in (tmp_path / "whole/journal").iterdir()}
    for victim in saved:
        for name, data in saved.items():
            open_folder(tmp_path / victim).write(f"journal/{name}", data[:-3] if name == victim else data)
        with open_run(tmp_path / victim, SETTINGS) as run:
            assert toys.program(run.executor, 0) == toys.program(InlineExecutor(), 0)


def test_a_journal_of_another_format_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(records, "FORMAT", 99)
        complete(tmp_path)
    with pytest.raises(RefusedError, match="journal of format 99"):
        complete(tmp_path)


def test_another_version_reads_a_finished_run_and_resumes_another(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("treesweep.__version__", "0.0.1")
        complete(tmp_path / "finished")
        with open_run(tmp_path / "begun", SETTINGS) as run:
            run.executor.run(toys.sum_phase(100))
    with open_run(tmp_path / "finished", SETTINGS) as run:
        assert run.finished
    complete(tmp_path / "begun")
    with open_run(tmp_path / "begun", SETTINGS) as run:
        assert run.finished


def test_a_full_disk_gives_one_line_and_a_run_that_resumes(tmp_path, monkeypatch):
    def full(_descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    failing = pytest.raises(StorageError, match="No space left on device; free some space")
    with failing, monkeypatch.context() as patch, open_run(tmp_path, SETTINGS) as run:
        patch.setattr(os, "fsync", full)
        run.executor.run(toys.sum_phase(10**9, seconds=0.001))
    assert not list(tmp_path.rglob("*.tmp"))
    with open_run(tmp_path, SETTINGS) as run:
        assert run.executor.run(toys.sum_phase(10**9)) == toys.sum_of_squares(10**9)


def test_a_file_appears_whole_or_not_at_all(place):
    folder = open_folder(place)
    folder.write("file", b"old")
    with pytest.raises(KeyError), folder.open("file", "wb") as file:
        file.write(b"half")
        raise KeyError
    assert (folder.names(), folder.read("file")) == (["file"], b"old")


def test_of_two_rivals_one_creates_a_file(place):
    folder = open_folder(place)
    folder.write("other", b"")
    assert [folder.create("file", data) for data in (b"1", b"2")] == [True, False]
    assert folder.read("file") == b"1"


def test_unusable_folders_are_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(RefusedError, match="Not a directory"):
        complete(tmp_path / "file")
    with pytest.raises(RefusedError, match="give a folder, or a URL"):
        complete("nonsense://run")


@pytest.mark.slow
def test_a_missing_bucket_is_refused(bucket):
    with pytest.raises(RefusedError, match="bucket does not exist"):
        complete(f"{bucket}-absent/run")


def test_a_tally_of_another_size_is_not_recalled(tmp_path):
    save_steps(open_folder(tmp_path), [100])
    assert (
        Journal(open_folder(tmp_path)).recall(toys.sum_phase(500)).gaps() == Tally(toys.sum_phase(500)).gaps()
    )
