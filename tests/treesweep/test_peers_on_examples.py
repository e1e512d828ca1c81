"""Other programs' figures for the alignments in examples/, so that any clone is held to them."""

import numpy as np
import pytest

import treesweep
from tests.support import EXAMPLES

APES, PRIMATES = EXAMPLES / "hominoids5.fasta", EXAMPLES / "primates9.fasta"
APE_TREES = [
    "((Human,Chimpanzee),Gorilla,(Orangutan,Gibbon));",
    "((Human,Gorilla),Chimpanzee,(Orangutan,Gibbon));",
    "((Chimpanzee,Gorilla),Human,(Orangutan,Gibbon));",
    "((Human,Orangutan),Gorilla,(Chimpanzee,Gibbon));",
]
PRIMATE_TREE = "(human,chimpanzee,(gorilla,(orang-utan,(gibbon,(ce_macaque,(s_monkey,(tarsier,lemur)))))));"


def by_input(result, values):
    return np.array(values)[np.argsort([int(place) for place in result.ids])]


def test_all_fifteen_trees_of_the_apes_score_as_in_iqtree():
    model = "GTR{7.45,99.8,3.37,2.35,86.42}+F{0.312,0.329,0.106,0.253}+G4{0.251}"
    known = [18.5046, 22.2831, 22.3929, 24.7114, 24.7115, 29.5319, 29.6569, 29.8561]  # IQ-TREE 2.0.7
    known += [29.8952, 29.8953, 29.9018, 30.1368, 30.2380, 30.2381, 30.2627]
    assert -2600 - treesweep.search(APES, model=model, replicates=0).lnl == pytest.approx(known, abs=0.01)


def test_the_screen_finds_the_best_trees_that_iqtree_finds_by_fitting_all():
    model = "GTR{19.07,81.94,10.84,7.88,100}+F{0.322,0.304,0.108,0.266}+G4{0.462}"
    known = {1: 31.8207, 2: 35.9454, 3: 35.9497, 5: 37.7648, 10: 41.9360, 50: 56.6752, 100: 62.2075}  # 2.0.7
    lnl = treesweep.search(PRIMATES, model=model, method="exhaustive", keep=100, replicates=0).lnl
    assert [-5000 - lnl[rank - 1] for rank in known] == pytest.approx(list(known.values()), abs=0.01)


def test_rooted_trees_under_a_clock_score_as_in_baseml():
    known = [66.4292, 67.9176, 67.9176, 76.1974, 76.5355, 77.6477, 77.6477, 77.8968, 157.5170]  # PAML 4.9j
    lnl = treesweep.search(APES, model="HKY{10}+F", clock=True, keep="all", replicates=0).lnl
    assert -2600 - lnl[[*range(8), -1]] == pytest.approx(known, abs=0.01)


@pytest.mark.parametrize(
    ("model", "apes", "primates"),
    [  # by baseml of PAML 4.9j
        ("JC", -2914.1151, -5571.6925),
        ("K80", -2748.4110, -5382.2903),
        ("F84+F", -2667.0761, -5243.3542),
        ("TN93+F", -2665.3581, -5231.5313),
        ("HKY+F+G4", -2621.0458, -5042.8871),
        ("GTR+F+G4", -2618.1977, -5031.6980),
    ],
)
def test_fitted_models_reach_baseml(model, apes, primates):
    for alignment, tree, known in ((APES, APE_TREES[0], apes), (PRIMATES, PRIMATE_TREE, primates)):
        lnl = treesweep.evaluate(alignment, tree, model=model, replicates=0, branch_tests=False).lnl[0]
        assert known - 0.01 <= lnl < known + 0.2


def test_each_tree_gets_its_own_kappa_as_in_iqtree():
    """The figures are from IQ-TREE 2.0.7, run on each tree alone with -m HKY+F -me 0.00001."""
    result = treesweep.evaluate(APES, APE_TREES, model="HKY+F", refit_model=True, replicates=0)
    kappas = [float(text.split("{")[1].split("}")[0]) for text in result.findings.tree_models]
    assert by_input(result, result.lnl) == pytest.approx(
        [-2665.4229, -2673.4614, -2670.6333, -2711.6754], abs=1e-3
    )
    assert by_input(result, kappas) == pytest.approx([9.3910, 9.1995, 8.9301, 8.9907], rel=2e-3)


def test_the_resampling_tests_agree_with_iqtree():
    """From IQ-TREE 2.0.7 with -zb 100000 -zw -au. It defines SH otherwise for the best tree."""
    result = treesweep.evaluate(APES, APE_TREES, model="HKY{10}+F", replicates=50_000, branch_tests=False)
    known = {
        "bp": [0.72, 0.0567, 0.224, 0],
        "p_kh": [0.763, 0.128, 0.237, 0.00079],
        "p_wsh": [0.908, 0.326, 0.509, 0.00129],
        "elw": [0.712, 0.0627, 0.226, 0],
        "p_au": [0.811, 0.126, 0.28, 0],
    }
    for name, values in known.items():
        assert by_input(result, getattr(result, name)) == pytest.approx(values, abs=0.012), name
    assert by_input(result, result.p_sh)[1:] == pytest.approx([0.373, 0.518, 0.00085], abs=0.012)
