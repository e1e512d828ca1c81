"""The analytic gradient of a model against differences of the likelihood."""

import numpy as np
import pytest

from phylo_core.data.alignment import Alignment
from phylo_core.data.alphabet import DNA, PROTEIN
from phylo_core.data.compound import PAIRS, codon_alphabet
from phylo_core.data.patterns import compress
from phylo_core.likelihood.any_model import gradient
from phylo_core.likelihood.gradients import add_gradients
from phylo_core.likelihood.likelihood import Likelihood
from phylo_core.models.parameters import Coordinates
from phylo_core.trees.batch import TreeBatch
from tests.phylo_core.test_likelihood import on_every_path
from tests.reference import dataset, names, random_patterns, random_tree

CASES = [
    (DNA, "GTR+FO+I+G4"),
    (DNA, "TIM2+R3"),
    (DNA, "F84+FO+I"),
    (DNA, "RN8+G2"),
    (DNA, "HKY+G3+ASC"),
    (PROTEIN, "LG+FO+G2"),
    (DNA, "MIX{HKY+FO,TNe:2}+I+G2"),
    (DNA, "MIX{K80,F81+FO}*R2+I"),
    (DNA, "HKY+FMIX{F{.4,.3,.2,.1},optimize}"),
    (PROTEIN, "LG+CF4+G2"),
    (codon_alphabet(2), "MGK+F3X4"),
    (PAIRS, "Muse95+G2"),
    (PAIRS, "TC98+FO"),
]


@on_every_path
@pytest.mark.parametrize(("alphabet", "model"), CASES)
def test_the_gradient_matches_finite_differences(path, alphabet, model, monkeypatch):
    monkeypatch.setenv("TREESWEEP_CPU", path)
    rng = np.random.default_rng(1)
    patterns = random_patterns(rng, 9, 400, alphabet)
    if "ASC" in model:
        codes = patterns.codes[:, ((patterns.codes == 0).any(axis=0) & (patterns.codes == 1).any(axis=0))]
        patterns = compress(Alignment(names(9), codes, alphabet))
    data, tree = dataset(patterns, model), TreeBatch.of([random_tree(rng, 9, rooted=True)])
    coordinates = Coordinates(data.models[0])
    point = coordinates.start + rng.uniform(0, 0.3, len(coordinates.start))

    def lnl(at):
        return Likelihood(data.with_models([coordinates.model(at)])).lnl(tree)[0]

    spans = [range(first, min(first + 128, len(patterns))) for first in range(0, len(patterns), 128)]
    found = add_gradients([gradient(patterns, coordinates.model(point), tree, span, True) for span in spans])
    expected = [(lnl(point + nudge) - lnl(point - nudge)) / 2e-5 for nudge in 1e-5 * np.eye(len(point))]
    assert found.lnl == pytest.approx(lnl(point), abs=1e-8)
    assert found.slope[16:] == pytest.approx(expected, rel=1e-5, abs=1e-5)
    by_length = Likelihood(data.with_models([coordinates.model(point)])).derivatives(tree)[0]
    assert found.slope[:16] == pytest.approx(by_length[0, :16])
