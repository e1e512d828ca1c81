"""`treesweep test`, as a command and from Python."""

import json

import numpy as np
import pytest

import treesweep
from cluster.checkpoint.storage import open_folder
from phylo_core.errors import InputError
from tests.findings import concluded, random_findings
from tests.support import run_command

RESULTS = ("trees.tsv", "details.tsv", "sites.sitelh", "best.nwk", "support.nwk", "consensus.nwk")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    result = concluded(*random_findings(), folder=open_folder(folder))
    (folder / "all.nwk").write_text("\n".join(result.newick))
    return folder


def results(folder):
    record = json.loads((folder / "result.json").read_text()) | {"run": None}
    return [record, *((folder / name).read_bytes() for name in RESULTS)]


def test_a_file_gives_the_same_results_on_any_number_of_workers(run, tmp_path):
    arguments = [run / "sites.sitelh", "--trees", run / "all.nwk", "--clade", "A,B", "--contrast", "-1,1"]
    arguments += ["--replicates", 10_000]
    for workers in "12":
        done = run_command("test", *arguments, "-o", tmp_path / workers, "--workers", workers, "-q")
        assert (done.returncode, done.stderr) == (0, "")
    assert results(tmp_path / "1") == results(tmp_path / "2")
    assert done.stdout == f"{treesweep.load_result(tmp_path / '2')}\n"
    assert "{A, B}" in done.stdout and "(-1, 1)" in done.stdout


def test_a_run_folder_is_tested_again_exactly(run, tmp_path):
    treesweep.test(run, tmp_path, replicates=1000)
    assert results(tmp_path) == results(run)


def test_ids_are_places_in_the_input(run):
    earlier = treesweep.load_result(run)
    result = treesweep.test(earlier.site_lnl[::-1], trees=earlier.newick[::-1], replicates=0)
    assert result.ids == earlier.ids[::-1]
    assert result.newick == earlier.newick
    np.testing.assert_allclose(result.se, earlier.se)


def test_a_folder_of_other_settings_is_kept_unless_forced(run, tmp_path):
    first = treesweep.test(run, tmp_path, replicates=0)
    assert str(treesweep.test(run, tmp_path, replicates=0)) == str(first)
    refused = run_command("test", run, "-o", tmp_path, "--replicates", 100, "--seed", 2)
    assert refused.returncode == 2
    assert "seed was 1 and is now 2" in refused.stderr
    assert treesweep.test(run, tmp_path, replicates=100, seed=2, force=True).questions.seed == 2


def test_bad_input_gets_one_line_and_no_folder(run, tmp_path):
    done = run_command("test", run / "best.nwk", "-o", tmp_path / "out")
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert "best.nwk, line 1: expected the numbers of trees and sites" in done.stderr
    assert not (tmp_path / "out").exists()


def test_requests_that_make_no_sense(run):
    for source, options, message in [
        (run, {"output": run, "force": True}, "both the input and the output"),
        (run, {"trees": run / "all.nwk"}, "a run has its own"),
        (run / "sites.sitelh", {"clades": "A,B"}, "add --trees FILE"),
        (run / "sites.sitelh", {"trees": run / "best.nwk"}, "which --trees lacks"),
        ([[-1, np.nan]], {}, "finite numbers up to 0"),
        ([-1, -2], {}, r"an array \[tree, site\]"),
    ]:
        with pytest.raises(InputError, match=message):
            treesweep.test(source, **options)
