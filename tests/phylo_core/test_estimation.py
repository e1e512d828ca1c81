import csv

import numpy as np
import pytest

from phylo_core.estimation import estimate
from phylo_core.likelihood import Likelihood
from phylo_core.models import parse_model, parse_models, spell
from phylo_core.scoring import Forest
from tests.reference import expected_patterns, random_patterns, random_tree
from tests.support import EXAMPLES, shared
from treesweep.dataset import load_dataset
from treesweep.inputs import load_trees


def fit(data, model, newick):
    (tree,) = load_trees(newick, data.patterns.taxa)
    return estimate(data.patterns, data.models(model), Forest.of([tree.unrooted()]).with_lengths(0.1))


@pytest.mark.parametrize("name", ["hominoids5", "primates9"])
def test_every_model_reaches_baseml_and_iqtree(name):
    data = load_dataset(EXAMPLES / f"{name}.fasta")
    with shared("reference/models.tsv").open() as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if row["data"] == name]
    assert len(rows) == 20
    for row in rows:
        best = max(float(row[peer]) for peer in ("baseml_lnl", "iqtree_lnl") if row[peer])
        assert best - 0.01 <= fit(data, row["model"], row["newick"]).lnl < best + 1, row["model"]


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
    (found,) = estimate(patterns, parse_models(model, patterns), Forest.of([tree]).with_lengths(0.1)).models
    for group in ("rates", "frequencies", "shape", "invariant"):
        assert getattr(found, group) == pytest.approx(getattr(true, group), rel=2e-3)


def test_partition_rates_average_one_and_the_written_model_repeats_the_score():
    data = load_dataset(EXAMPLES / "hominoids5.fasta", {"third": "3-895\\3", "rest": "1-895\\3, 2-895\\3"})
    newick = "((Human,Chimpanzee),Gorilla,(Orangutan,Gibbon));"
    found, patterns = fit(data, "HKY+G4", newick), data.patterns
    sizes = [patterns.weights[own].sum() for own in patterns.slices]
    assert np.average([model.speed[0] for model in found.models], weights=sizes) == pytest.approx(1)
    assert found.lnl > fit(load_dataset(EXAMPLES / "hominoids5.fasta"), "HKY+G4", newick).lnl + 1
    again = Likelihood(patterns, parse_models(spell(found.models), patterns)).lnl(found.tree)[0]
    assert again == pytest.approx(found.lnl, abs=1e-5)
