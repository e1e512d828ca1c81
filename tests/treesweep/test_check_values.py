"""The likelihoods of IQ-TREE, PAML, MrBayes and PHYLIP under the larger models."""

import pytest

import treesweep
from tests.support import EXAMPLES, shared

QUICK = {"replicates": 0, "branch_tests": False}
DATA = {
    "proteins": ("data/mam6.fasta", "reference/trees/mam6.tree"),
    "codons": ("data/large/birds12-codon.fasta.gz", "reference/trees/birds12.tree"),
    "apes": ("data/hominoids5.fasta", "reference/trees/hom5.tree"),
}


def lnl(name, model, **options):
    return treesweep.evaluate(*map(shared, DATA[name]), model=model, **QUICK, **options).lnl[0]


@pytest.mark.parametrize(
    ("name", "model", "theirs"),
    [
        ("proteins", "Q.pfam+G4{0.5}", -23079.0159),
        ("proteins", "C10+G4{0.5}", -23441.6494),
        ("proteins", "LG+C20+G4{0.5}", -23325.0956),
        ("proteins", "LG+C60+G4{0.5}", -23251.4932),
        ("proteins", "LG4M+G4{0.5}", -23394.5633),
        ("proteins", "LG4X+R4{.4,.25,.3,.5,.2,1.75,.1,4}", -23070.1664),
        ("proteins", "Poisson+UDM0004LCLR+G4{0.5}", -23647.3606),
        ("codons", "GY{.3,4}+FQ", -57096.7617),
        ("codons", "GY{.3,4}+F1X4", -57192.3532),
        ("codons", "GY{.3,4}+F3X4", -57390.3127),
        ("codons", "GY{.3,4}+F", -57392.8383),
        ("codons", "MGK{.3,4}+F1X4", -56940.5017),
        ("codons", "MGK{.3,4}+F3X4", -56707.2005),
        ("apes", "HKY{10}+F+G4{0.5}+AC{0}", -2629.7274),
        ("apes", "HKY{10}+F+G4{0.5}+AC{0.4}", -2633.9777),
        ("apes", "K80{10}+R2{.6,1,.4,5}+PATCH{.75}", -2736.2048),
    ],
)
def test_fixed_values_are_matched(name, model, theirs):
    assert lnl(name, model, fixed_lengths=True) == pytest.approx(theirs, abs=0.01)


def test_site_profiles_are_iqtrees_whether_found_or_read():
    found = {"pmsf": True, "guide_tree": shared(DATA["proteins"][1])}
    for options in (found, {"site_freqs": shared("reference/mam6.LG+C20.sitefreq.gz")}):
        ours = lnl("proteins", "LG+C20+G4{0.5}", fixed_lengths=True, **options)
        assert ours == pytest.approx(-18115.002, abs=0.01)


def test_stems_are_those_of_mrbayes():
    files = shared("reference/stems6.fasta"), shared("reference/trees/stems6.tree")
    structure = "()" * (treesweep.check(files[0]).sites // 2)
    found = treesweep.evaluate(*files, model="SH94+FQ", structure=structure, fixed_lengths=True, **QUICK)
    assert found.lnl[0] == pytest.approx(-7392.913, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "model", "options", "theirs"),
    [
        ("proteins", "LG+C20+G4", {}, -23134.99),
        ("proteins", "LG+C20+G4", {"fit_weights": True}, -22428.42),
        ("proteins", "LG+C20+F+G4", {}, -22028.51),
        ("proteins", "LG4M", {}, -23358.28),
        ("proteins", "LG4X", {}, -22828.37),
        ("codons", "GY+F3X4", {}, -53960.384),
    ],
)
def test_fitted_values_are_reached(name, model, options, theirs):
    assert theirs - 0.01 < lnl(name, model, **options) < theirs + 0.5


@pytest.mark.parametrize(
    ("model", "theirs", "df"),
    [("HKY+F+G4+AC", -2620.9010, None), ("HKY+N1", -2626.2422, 19), ("HKY+N2", -2611.2922, 25)],
)
def test_the_fits_of_baseml_are_reached(model, theirs, df):
    tree = "((((Human,Chimpanzee),Gorilla),Orangutan),Gibbon);"
    found = treesweep.evaluate(EXAMPLES / "hominoids5.fasta", tree, model=model, **QUICK)
    assert found.lnl[0] > theirs - 0.01
    if test := found.findings.composition:
        assert test.lnl_homogeneous == pytest.approx(-2664.9256, abs=0.01)
    assert (test and test.df) == df
