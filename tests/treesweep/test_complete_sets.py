"""What a search says of its own completeness and assumptions, and what it saves on the way."""

import json

import pytest

import treesweep
from cluster.scheduling.executor import PoolExecutor
from tests.support import EXAMPLES, shared

NEAR_STAR = "((a:.1,b:.1):.002,(c:.1,d:.1):.002,(e:.1,(f:.1,g:.1):.002):.002);"
RESOLVED = "(((a:.1,b:.1):.05,h:.1):.05,((c:.1,d:.1):.005,i:.1):.05,(e:.1,(f:.1,g:.1):.005):.05);"
STAR_DATA, DATA = (treesweep.simulate(tree, model="JC", sites=400) for tree in (NEAR_STAR, RESOLVED))
OPTIONS = {"model": "JC", "replicates": 1000}


@pytest.fixture
def phases(monkeypatch):
    """Lists each phase with the number of its items that had to be run."""
    found, run_batches = [], PoolExecutor._run_batches

    def watched(executor, tally, journal):
        found.append((tally.phase, len(tally.phase.items) - tally.done))
        run_batches(executor, tally, journal)

    monkeypatch.setattr(PoolExecutor, "_run_batches", watched)
    return found


def test_a_capped_set_says_so_first_and_a_higher_cap_reuses_the_sweep(tmp_path, phases):
    capped = treesweep.search(STAR_DATA, tmp_path, max_keep=120, **OPTIONS)
    assert not capped.complete and capped.cut_short
    assert "incomplete" in str(capped).splitlines()[0].lower() and "--max-keep" in str(capped)
    assert json.loads((tmp_path / "result.json").read_text())["confidence_set"]["complete"] is False
    assert any("sweep" in phase.task.name for phase, _ in phases)
    phases.clear()
    whole = treesweep.search(STAR_DATA, tmp_path, max_keep=1000, **OPTIONS)
    assert whole.complete and len(whole.confidence_set) > 120
    assert not any("sweep" in phase.task.name for phase, _ in phases)


def test_progress_has_four_stages_and_knows_of_the_fits_that_are_still_to_come(phases):
    treesweep.search(STAR_DATA, **OPTIONS)
    stages = [(phase.stage, len(phase.items)) for phase, _ in phases]
    numbers = [stage.number for stage, _ in stages]
    assert numbers == sorted(numbers) and {(own, 4) for own in (1, 2, 3, 4)} == {
        (stage.number, stage.count) for stage, _ in stages
    }
    fits = [(items, stage.later_items) for stage, items in stages if stage.number == 3]
    first = next(place for place, (_, later) in enumerate(fits) if later)
    assert fits[first][1] > 500 and sum(fits[first]) <= 945


def test_a_score_does_not_depend_on_how_many_trees_are_kept():
    few, many = (treesweep.search(DATA, model="K80", keep=keep, replicates=0) for keep in (5, 300))
    assert few.model == many.model
    assert few.lnl == pytest.approx(many.lnl[:5], abs=1e-3)


def test_resampling_thousands_of_trees_is_saved(tmp_path, phases):
    found = treesweep.search(DATA, tmp_path, model="JC", keep=2100, replicates=100)
    assert len(found.ids) == 2100
    assert [phase.journaled for phase, _ in phases if phase.task.name == "resample"] == [True]


def test_remote_workers_are_not_charged_to_the_driver():
    options = {"model": "JC", "keep": "all", "workers": 10**6, "dry_run": True}
    assert treesweep.search(STAR_DATA, ray="auto", **options).topologies == 945


def test_after_a_stepwise_search_every_branch_has_faced_its_two_rivals():
    found = treesweep.search(DATA, method="stepwise", **OPTIONS)
    best, others = found.trees[0].splits(), [tree.splits() for tree in found.trees[1:]]
    assert not found.complete
    assert all(sum(best - own == {split} for own in others) == 2 for split in best)


@pytest.mark.parametrize(
    "constraint", [None, "((a,b,h),(c,d,i),e,f,g);", "(((a,b,h),c,d),i,(e,f,g));", "((a,b),c,(e,f));"]
)
def test_families_give_the_exhaustive_set_under_any_constraint(constraint):
    quick, slow = (
        treesweep.search(
            DATA, method=method, constraint=constraint, clades=["c,g"] * (not constraint), **OPTIONS
        )
        for method in ("families", "exhaustive")
    )
    assert quick.complete and slow.complete
    assert set(quick.confidence_set) == set(slow.confidence_set)
    assert "exhaustive" not in quick.summary(full=True).lower()
    if not constraint:
        assert quick.topologies < slow.topologies / 10
        assert quick.findings.clades[0].best_with.lnl == pytest.approx(
            slow.findings.clades[0].best_with.lnl, abs=0.01
        )


def test_families_stop_at_their_bound_with_the_best_tree():
    found = treesweep.search(DATA, method="families", max_families=2, **OPTIONS)
    assert not found.complete and "--max-families" in str(found)
    assert found.lnl[0] == pytest.approx(treesweep.search(DATA, model="JC", replicates=0).lnl[0], abs=1e-3)


def test_auto_chooses_by_the_size_of_the_space():
    many = "(" + ",".join(f"(s{k}:.1,t{k}:.1):.05" for k in range(13)) + ");"
    twelve = "(" + ",".join(f"(s{k}:.1,t{k}:.1):.05" for k in range(6)) + ");"
    sets = EXAMPLES / "hominoids5.fasta", *(treesweep.simulate(tree, sites=200) for tree in (twelve, many))
    assert [treesweep.search(own, model="JC", dry_run=True).method for own in sets] == [
        "exhaustive",
        "families",
        "stepwise",
    ]


@pytest.mark.slow
def test_primates12_is_complete_without_a_constraint():
    found = treesweep.search(shared("data/primates12.fasta"))
    assert (found.findings.method, found.findings.space, found.complete) == ("families", 654_729_075, True)


def test_trees_with_hopeless_fixed_lengths_do_not_count_as_near_the_set():
    """A fit would lift them to the best tree's score, but they get none."""
    trees = [RESOLVED, *(RESOLVED.replace(":.1", f":{length}") for length in (0.102, 0.25, 0.3))]
    result = treesweep.evaluate(DATA, "\n".join(trees), fixed_lengths=True, keep=2, **OPTIONS)
    assert sorted(result.ids) == ["1", "2"]
    assert not result.cut_short


def test_a_long_run_surveys_its_node_on_the_workers_and_finds_the_same(phases, monkeypatch):
    def surveyed():
        return any(phase.label == "Surveying the disputed node" for phase, _ in phases)

    short = treesweep.search(DATA, method="families", **OPTIONS)
    assert not surveyed()
    monkeypatch.setattr("treesweep.pipeline._SHORT_SECONDS", 0)
    long = treesweep.search(DATA, method="families", **OPTIONS)
    assert surveyed()
    assert (long.ids, long.lnl.tolist()) == (short.ids, short.lnl.tolist())
