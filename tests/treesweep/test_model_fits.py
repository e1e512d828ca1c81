"""Fits that once failed or fell short, with their right values."""

from unittest.mock import Mock

import pytest

import treesweep
from tests.support import EXAMPLES, shared

HOMINOIDS = EXAMPLES / "hominoids5.fasta"


def fitted(model, tree="((Human:1,Chimpanzee:1):1,Gorilla:1,(Orangutan:1,Gibbon:1):1);", **options):
    return treesweep.evaluate(HOMINOIDS, tree, model=model, replicates=0, branch_tests=False, **options)


def test_a_model_never_scores_below_its_special_case():
    special, whole = (fitted(model).findings.kept.lnl[0] for model in ("GTR+G4", "GTR+I+G4"))
    assert special == pytest.approx(-2618.198, abs=0.001)
    assert whole >= special - 1e-6


def test_fixed_lengths_keep_their_scale_across_partitions(tmp_path):
    (tmp_path / "genes").write_text("DNA, one = 1-400\nDNA, two = 401-895\n")
    tree = "((Human:{0},Chimpanzee:{0}):{0},Gorilla:{0},(Orangutan:{1},Gibbon:{1}):{0});"
    short, long = (
        fitted("HKY", tree.format(0.04 * k, 0.12 * k), partitions=tmp_path / "genes", fixed_lengths=True)
        for k in (1, 10)
    )
    assert short.findings.kept.lnl[0] > long.findings.kept.lnl[0] + 100


def test_free_rates_are_fitted_where_a_class_loses_its_weight():
    fit = treesweep.models(shared("data/apes7.fasta"), candidates=["GTR+R4"]).rankings[0].best()
    assert fit.lnl == pytest.approx(-32722.562, abs=0.01)


def test_a_poor_start_does_not_end_in_saturation():
    found = treesweep.evaluate(shared("data/saitou4.fasta"), "(a,b,(c,d));", model="GTR+I+G4", replicates=0)
    assert found.findings.kept.lnl[0] > -1193.93


def test_a_stopped_search_keeps_its_model_though_the_optimiser_has_changed(tmp_path, monkeypatch):
    """Its saved work was all done under that model. Three partitions make the fit a shared one."""
    thirds = {f"p{k}": f"{k}-895\\3" for k in (1, 2, 3)}
    options = {"partitions": thirds, "model": "HKY+G4", "replicates": 0}
    whole = treesweep.search(HOMINOIDS, **options)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("treesweep.pipeline.test_and_write", Mock(side_effect=KeyboardInterrupt))
        treesweep.search(HOMINOIDS, tmp_path / "run", **options)
    monkeypatch.setattr("phylo_core.likelihood.newton._RIDGE", 1.0)
    assert treesweep.search(HOMINOIDS, **options).model != whole.model
    resumed = treesweep.search(HOMINOIDS, tmp_path / "run", **options)
    assert (resumed.model, resumed.lnl.tolist()) == (whole.model, whole.lnl.tolist())
