"""The tests against CONSEL's results, and against values recomputed from Bar-Hen & Kishino's formulas."""

import csv

import numpy as np
import pytest

import treesweep
from tests.support import shared

CONTRASTS = ["2,-1,-1", [4] * 3 + [-1] * 12]
CHECKS = {
    "apes5-fourfold": ([10.7101, 1.6064, 3.4685, 8.1322, 0.0094993, 2.91373, 0.027678], 9),
    "mam15": ([12.1316, 4.0304, 0.6323, 6.3145, 0.0036729, 2.91373, 0.010702], 15),
}


@pytest.mark.parametrize("name", CHECKS)
def test_homogeneity_contrasts_and_comparisons(name):
    result = treesweep.test(shared(f"reference/{name}.sitelh"), replicates=0, contrasts=CONTRASTS)
    contrasts = [answer.contrast.statistic for answer in result.contrasts]
    found = [result.homogeneity.statistic, result.homogeneity.df, *contrasts, result.mcb.u, result.mcb.z]
    expected, candidates = CHECKS[name]
    assert [*found, result.mcb.d] == pytest.approx(expected, rel=8e-5)
    assert sorted(np.array(result.ids, int)[result.in_mcb]) == list(range(1, candidates + 1))


def test_the_twins_of_the_apes():
    result = treesweep.test(shared("reference/apes5-fourfold.sitelh"), replicates=0)
    assert result.twins == (("2", "3"), ("4", "5"))


@pytest.mark.parametrize("name", ["mam15", pytest.param("apes5-fourfold", marks=pytest.mark.slow)])
def test_p_values_are_consels(name):
    result = treesweep.test(shared(f"reference/{name}.sitelh"), replicates=100_000)
    lines = shared(f"reference/{name}.consel.tsv").read_text().splitlines()[1:]
    twins = {tree for group in result.twins for tree in group}
    rows = [row for row in csv.DictReader(lines, delimiter="\t") if row["id"] not in twins]
    places = [result.ids.index(row["id"]) for row in rows]
    assert len(rows) >= 11
    for column in ("p_au", "bp", "p_kh", "p_sh", "p_wkh", "p_wsh"):
        error = abs(getattr(result, column)[places] - [float(row[column]) for row in rows]).max()
        assert error <= (0.02 if column == "p_au" else 0.01), column
