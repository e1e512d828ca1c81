import csv
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from phylo_core.data.patterns import compress
from phylo_core.formats.newick import write_newick
from phylo_core.likelihood.any_model import gradient
from phylo_core.likelihood.estimation import FitOptions, estimate, fit_steps
from phylo_core.likelihood.likelihood import Likelihood
from phylo_core.likelihood.newton import newton_step
from phylo_core.models import format_models, parse_model, parse_models
from phylo_core.models.parameters import free_parameters
from phylo_core.trees.batch import TreeBatch
from phylo_core.trees.joining import starting_tree
from tests.reference import dataset, expected_patterns, random_patterns, random_tree, read_dataset
from tests.support import EXAMPLES, shared
from treesweep import simulate
from treesweep.inputs.trees import load_trees


def fit(data, newick):
    (tree,) = load_trees(newick, data.taxa)
    return estimate(data, TreeBatch.of([tree.unrooted()]).with_lengths(0.1))


@pytest.mark.parametrize("name", ["hominoids5", "primates9"])
def test_every_model_reaches_baseml_and_iqtree(name):
    with shared("reference/models.tsv").open() as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if row["data"] == name]
    assert len(rows) == 20
    for row in rows:
        best = max(float(row[peer]) for peer in ("baseml_lnl", "iqtree_lnl") if row[peer])
        assert (
            best - 0.01
            <= fit(read_dataset(EXAMPLES / f"{name}.fasta", row["model"]), row["newick"]).lnl
            < best + 1
        ), row["model"]


@pytest.mark.parametrize(
    ("truth", "model", "rooted"),
    [
        ("GTR{2,7,0.6,1.3,11}+F{0.35,0.15,0.2,0.3}+G4{0.6}", "GTR+FO+G4", False),
        ("K80{5}+I{0.3}", "K80+I", False),
        ("RN8{6,2,9,3,0.4,2.5,0.7}", "RN8", True),
    ],
)
def test_exact_frequencies_give_back_the_parameters(truth, model, rooted):
    rng = np.random.default_rng(1)
    tree, true = random_tree(rng, 5, rooted=rooted, scale=0.2), parse_model(truth, random_patterns(rng, 5, 9))
    patterns = expected_patterns(tree, true, 1e6)
    (found,) = estimate(dataset(patterns, model), TreeBatch.of([tree]).with_lengths(0.1)).models
    for name, parameter in free_parameters(found).items():
        owner = true.matrix if name in ("rates", "frequencies") else true.site_rates
        assert parameter.values == pytest.approx(getattr(owner, name).values, rel=2e-3)


def test_partition_rates_average_one_and_the_written_model_repeats_the_score():
    apes, newick = EXAMPLES / "hominoids5.fasta", "((Human,Chimpanzee),Gorilla,(Orangutan,Gibbon));"
    data = read_dataset(apes, "HKY+G4", {"third": "3-895\\3", "rest": "1-895\\3, 2-895\\3"})
    found, sizes = fit(data, newick), [patterns.sites for patterns in data.patterns]
    assert np.average([m.partition_rate.values[0] for m in found.models], weights=sizes) == pytest.approx(1)
    assert found.lnl > fit(read_dataset(apes, "HKY+G4"), newick).lnl + 1
    written = data.with_models(parse_models(format_models(found.models), data.patterns))
    assert Likelihood(written).lnl(found.tree)[0] == pytest.approx(found.lnl, abs=1e-5)


def genes_at_rates(seed, rates, sizes, model):
    tree = random_tree(np.random.default_rng(seed), 12, rooted=True)
    trees = (write_newick(tree.with_lengths(tree.lengths * rate)) for rate in rates)
    genes = (simulate(own, model="JC", sites=size, seed=seed) for own, size in zip(trees, sizes, strict=True))
    return dataset(list(map(compress, genes)), model)


@pytest.mark.parametrize("seed", range(3))
def test_a_large_partition_without_variation_does_not_hold_the_others_back(seed):
    data = genes_at_rates(seed, (0, 1), (1000, 200), "JC")
    start = starting_tree(data.taxa, data.distances, rooted=False)
    alone = Likelihood(dataset(data.patterns[1], "JC")).fit(start).scores[0]
    assert estimate(data, start).lnl == pytest.approx(alone + 1000 * np.log(0.25), abs=0.1)


@pytest.mark.parametrize("clock", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_saturated_partition_leaves_an_estimate_that_has_the_score_it_claims(seed, clock):
    data = genes_at_rates(seed, (1, 200), (200, 300), "JC")
    found = estimate(data, starting_tree(data.taxa, data.distances, rooted=clock), FitOptions(clock=clock))
    refitted = Likelihood(data.with_models(found.models), clock=clock).fit(found.tree)
    assert refitted.scores[0] == pytest.approx(found.lnl, abs=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_rates_that_lie_far_apart_reach_a_maximum_that_a_second_fit_does_not_better(seed):
    data = genes_at_rates(seed, (0.01, 1, 60), (1000, 100, 30), "JC")
    found = estimate(data, starting_tree(data.taxa, data.distances, rooted=False))
    assert estimate(data.with_models(found.models), found.tree).lnl < found.lnl + 0.01


@given(st.integers(0, 2**32), st.integers(0, 4), st.lists(st.integers(0, 3), min_size=1, max_size=6))
def test_a_step_of_many_terms_is_that_of_their_sum(seed, shared, sizes):
    """The variables that are held have no room, and the slope is too small for a ridge to matter."""
    rng, edges = np.random.default_rng(seed), np.cumsum([shared, *sizes]).tolist()
    places, count = [slice(*pair) for pair in pairwise(edges)], edges[-1]
    roots = [rng.normal(size=(shared + size, 20)) for size in sizes]
    informations, whole = [own @ own.T for own in roots], np.zeros((count, count))
    for information, own in zip(informations, places, strict=True):
        variables = np.r_[:shared, own]
        whole[np.ix_(variables, variables)] += information
    slope, free, expected = 1e-6 * rng.normal(size=count), rng.random(count) < 0.8, np.zeros(count)
    expected[free] = np.linalg.solve(whole[free][:, free], slope[free])
    assume(count)
    step, gain = newton_step(informations, places, slope, -1.0 * free, 1.0 * free)
    assert step == pytest.approx(expected, rel=1e-4, abs=1e-12)
    assert gain == pytest.approx(slope @ expected / 2, rel=1e-4, abs=1e-20)


def test_partitions_that_rest_in_the_last_steps_still_reach_their_maximum():
    genes = {f"gene{k}": f"{k + 1}-888\\22" for k in range(22)}
    data = read_dataset(EXAMPLES / "primates9.fasta", "GTR+G4", genes)
    tree, asked = starting_tree(data.taxa, data.distances, rooted=False), []
    steps = fit_steps(data, tree, FitOptions())
    request = next(steps)
    with pytest.raises(StopIteration) as done:
        while True:
            asked.append(len(request.models))
            own = ((data.patterns[k], model) for k, model in request.models.items())
            request = steps.send(
                [gradient(p, model, request.tree, range(len(p)), request.information) for p, model in own]
            )
    found = done.value.value
    assert min(asked) < len(genes)
    assert Likelihood(data.with_models(found.models)).lnl(found.tree)[0] == pytest.approx(found.lnl, abs=1e-6)
    again = estimate(data.with_models(found.models), found.tree, FitOptions(restarts=False, tolerance=1e-9))
    assert again.lnl == pytest.approx(found.lnl, abs=0.01)


def test_many_branches_of_no_length_do_not_slow_a_fit_to_one_variable_a_step(monkeypatch):
    rng = np.random.default_rng(0)
    tree = random_tree(rng, 60)
    tree = tree.with_lengths(0.02 * rng.exponential(1, len(tree.parents)) ** 2)
    alignment = simulate(write_newick(tree), model="HKY{4}+F{0.3,0.2,0.2,0.3}+G4{0.1}", sites=600)
    data = dataset(compress(alignment), "GTR+F+G4")
    start = starting_tree(data.taxa, data.distances, rooted=False)
    top = estimate(data, start)
    assert Likelihood(data.with_models(top.models)).fit(top.tree).scores[0] < top.lnl + 1e-4
    monkeypatch.setattr("phylo_core.likelihood.estimation._MAX_STEPS", 40)
    assert estimate(data, start).lnl == pytest.approx(top.lnl, abs=0.01)


def test_a_variable_at_one_side_of_the_box_may_cross_to_the_other():
    information = np.array([[1, 0.999, 0], [0.999, 1, 0], [0, 0, 1]])
    slope, high = np.array([0.2, 0.1, 2]), np.array([1, 1, 0.1])
    step, _ = newton_step([information], [slice(3, 3)], slope, np.zeros(3), high)
    assert step == pytest.approx([0.2, 0, 0.1])
