"""Every kind of folder that the first release wrote still opens whole, or resumes."""

import json
import shutil
import tarfile
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
import pytest

import treesweep
from phylo_core.trees.batch import TreeBatch
from phylo_core.trees.tree import Tree
from search.fitting.lengths import fit_trees
from search.strategies.sweep import Sweep
from tests import stored_runs
from tests.support import PROJECT
from treesweep import pipeline
from treesweep.options.commands import SearchOptions
from treesweep.options.groups import switch

EXHAUSTIVE = [
    "defaults",
    "exhaustive",
    "unscreened",
    "constrained",
    "clock",
    "partitioned",
    "clade",
    "parsimony",
]
SEARCHES = [name for name, command in stored_runs.COMMANDS.items() if command[0] == "search"]


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("format-1")
    with tarfile.open(PROJECT / "tests" / "fixtures" / "format-1.tar.xz") as stored:
        stored.extractall(folder, filter="data")
    return folder


@pytest.fixture
def stored(archive, tmp_path):
    return lambda name, state: shutil.copytree(archive / name / state, tmp_path / name / state)


@pytest.fixture
def swept(monkeypatch):
    """Holds the rank of every topology that a sweep has scored."""
    ranks, run = set(), Sweep.run

    def counting(sweep, data, blocks):
        if sweep.space.side is None:
            size = sweep.space.size // sweep.blocks
            ranks.update((blocks.array()[:, None] * size + np.arange(size)).ravel().tolist())
        return run(sweep, data, blocks)

    counting.__annotations__ = run.__annotations__
    monkeypatch.setattr(Sweep, "run", counting)
    return ranks


def expected(archive, name):
    return json.loads((archive / name / "expected.json").read_text())


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_whole(result, facts):
    found = stored_runs.facts(result)
    for path, fact in facts.items():
        if isinstance(fact, list):
            assert found[path] == [fact[0], pytest.approx(fact[1], rel=1e-9, abs=1e-6)], path
        else:
            assert found[path] == fact, path


def assert_same_answer(result, earlier):
    """The model is fitted anew, which moves scores a little and may swap trees that all but tie."""
    if isinstance(result, treesweep.Result):
        assert result.partial is None
        assert result.lnl == pytest.approx(earlier.lnl, abs=0.02)
        assert result.questions == earlier.questions
    elif isinstance(result, treesweep.ModelChoice):
        (fits, before) = (
            [(fit.name, round(fit.lnl, 2)) for fit in c.rankings[0].fits] for c in (result, earlier)
        )
        assert fits == before
    elif isinstance(result, treesweep.ParsimonyResult):
        assert (result.steps.tolist(), result.ids[0]) == (earlier.steps.tolist(), earlier.ids[0])
    else:
        assert [cell.correct for cell in result.cells] == pytest.approx(
            [c.correct for c in earlier.cells], abs=0.01
        )


@pytest.mark.parametrize("name", stored_runs.COMMANDS)
def test_a_finished_folder_opens_whole_and_is_left_alone(name, stored, archive):
    folder = stored(name, "finished")
    before = contents(folder)
    result = stored_runs.run(name, folder)
    assert_whole(result, expected(archive, name)["facts"])
    assert str(result)
    assert treesweep.status(folder).state == "finished"
    assert contents(folder) == before


@pytest.mark.parametrize("name", stored_runs.COMMANDS)
def test_a_stopped_folder_resumes(name, stored, archive, swept, capsys):
    folder = stored(name, "stopped")
    assert treesweep.status(folder).state == "stopped"
    result = stored_runs.run(name, folder)
    assert "Resuming the work of an earlier release" in capsys.readouterr().err
    if name in EXHAUSTIVE:
        assert swept == set(range(expected(archive, name)["done"], result.topologies))
    assert_same_answer(result, stored_runs.run(name, stored(name, "finished")))
    assert str(stored_runs.run(name, folder)) == str(result)


def test_a_folder_that_was_stopped_after_its_sweep_scores_no_topology_again(stored, swept):
    result = stored_runs.run("exhaustive", stored("exhaustive", "swept"))
    assert not swept
    assert_same_answer(result, treesweep.load_result(stored("exhaustive", "finished")))


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name == "defaults")) for name in SEARCHES]
)
def test_an_inserted_phase_and_an_added_setting_lock_no_folder_out(
    name, stored, archive, tmp_path, monkeypatch
):
    @dataclass(frozen=True, kw_only=True)
    class LaterOptions(SearchOptions):
        grow: Annotated[bool, switch("A setting of a later release.")] = False

    def with_another_phase(problem, tree, original=pipeline.fit_starting_tree):
        star = Tree.from_clades(problem.taxa, [])
        fit_trees(problem, "A phase of a later release", TreeBatch.of([star]).with_lengths(0.1))
        return original(problem, tree)

    _, (alignment,), keywords = stored_runs.COMMANDS[name]
    today = tmp_path / "today"
    made_today = stored_runs.run(name, today)
    monkeypatch.setattr(pipeline, "fit_starting_tree", with_another_phase)
    finished = pipeline.run_search(LaterOptions(alignment, stored(name, "finished"), **keywords))
    assert_whole(finished, expected(archive, name)["facts"])
    assert_same_answer(
        pipeline.run_search(LaterOptions(alignment, stored(name, "stopped"), **keywords)), finished
    )
    (today / "report.html").unlink()
    assert pipeline.run_search(LaterOptions(alignment, today, **keywords)).newick == made_today.newick
    with pytest.raises(treesweep.RefusedError, match="grow was not set and is now True"):
        pipeline.run_search(LaterOptions(alignment, today, grow=True, **keywords))


def test_other_settings_of_the_tests_reuse_an_old_search(stored, swept):
    folder = stored("defaults", "finished")
    earlier = treesweep.load_result(folder)
    for alpha in (0.3, 0.01):
        result = stored_runs.run("defaults", folder, alpha=alpha)
        assert (result.newick, result.questions) == (earlier.newick, replace(earlier.questions, alpha=alpha))
        assert len(result.confidence_set) == np.sum(result.p_au >= alpha)
    assert not swept
    assert treesweep.load_result(folder).questions.alpha == 0.01


@pytest.mark.parametrize("state", ["finished", "stopped"])
@pytest.mark.parametrize("model", ["HKY+F{.25,.25,.25,.25}", "HKY+F"])
def test_an_old_folder_of_other_frequencies_is_refused(stored, state, model):
    with pytest.raises(treesweep.RefusedError, match=r"model was HKY\+F\{0.1,0.4,0.4,0.1\} and is now"):
        stored_runs.run("frequencies", stored("frequencies", state), model=model)


def test_a_fetched_copy_of_an_old_folder_answers_the_same_command(stored, archive, tmp_path):
    treesweep.fetch(stored("frequencies", "finished"), tmp_path / "home")
    assert_whole(stored_runs.run("frequencies", tmp_path / "home"), expected(archive, "frequencies")["facts"])


@pytest.mark.parametrize("name", ["frequencies", "partitioned", "clock"])
def test_robustness_fits_an_old_run_under_its_own_model(name, stored):
    folder, (alignment,) = stored(name, "finished"), stored_runs.COMMANDS[name][1]
    found = treesweep.robustness(alignment, folder, analyses="recoding", rivals=2, replicates=100)
    assert found.original.lnl[0] == pytest.approx(treesweep.load_result(folder).lnl[0], abs=0.05)


def test_genes_do_not_stick_to_an_old_folder(stored):
    folder = stored("exhaustive", "finished")
    before = stored_runs.run("exhaustive", folder, alpha=0.1)
    thirds = {f"gene{k}": f"{k}-.\\3" for k in (1, 2, 3)}
    assert stored_runs.run("exhaustive", folder, alpha=0.1, genes=thirds).sites.partition_names == tuple(
        thirds
    )
    assert stored_runs.run("exhaustive", folder, alpha=0.1).p_au.tolist() == before.p_au.tolist()


def test_the_site_values_of_an_old_evaluation_are_paired_with_their_trees(stored):
    folder, (_, trees) = stored("evaluate", "finished"), stored_runs.COMMANDS["evaluate"][1]
    then, now = (
        treesweep.load_result(folder),
        treesweep.test(folder / "sites.sitelh", trees=trees[::-1], replicates=0),
    )
    assert [tree.topology_id() for tree in now.trees] == [tree.topology_id() for tree in then.trees]
