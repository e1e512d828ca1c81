"""Mixtures, codons, stems, correlated rates, changing composition and partition schemes, in each command."""

import re

import numpy as np
import pytest

import treesweep
from phylo_core.formats.newick import parse_newick
from tests.support import spelled

TREE = "((a:.1,b:.25):.12,(c:.2,d:.1):.1,e:.3);"
ROOTED = "(((a:.1,b:.25):.12,(c:.2,d:.1):.1):.1,e:.2);"
QUICK = {"replicates": 0, "branch_tests": False}
STRUCTURE = "((..[[..))..]].." * 25
F = "+F{.1,.2,.3,.4}"
SETUPS = {
    "profiles": ("LG+C10+G2{1}", "LG+C10+G2", {}),
    "pmsf": ("LG+C10+G2{1}", "LG+C10+G2", {"pmsf": True}),
    "matrices": ("LG4M+G4{1}", "LG4X", {}),
    "codons": ("GY{0.3,3}+FQ", "MGK+F1X4", {"datatype": "codon"}),
    "stems": (f"JC;Muse95{{3,4}}{F}", "HKY;TC98", {"structure": STRUCTURE}),
    "neighbours": ("K80{3}+G4{0.5}+AC{0.8}", "K80+G4+AC", {}),
    "unlinked": (
        "K80{3}",
        "K80",
        {"partitions": {"x": "1-150", "y": "151-300"}, "partition_lengths": "unlinked"},
    ),
}


def simulated(name):
    model, _, options = SETUPS[name]
    return treesweep.simulate(TREE, model=model, sites=300, structure=options.get("structure"))


def splits(newick):
    return parse_newick(newick).with_taxa(tuple("abcde")).splits(rooted=False)


@pytest.mark.parametrize("name", SETUPS)
def test_every_search_finds_the_true_tree_and_evaluate_agrees(name, tmp_path):
    alignment, (_, model, options) = simulated(name), SETUPS[name]
    options = {"model": model, "replicates": 200, **options}
    found = treesweep.search(alignment, tmp_path, method="exhaustive", **options)
    assert splits(found.best) == splits(TREE)
    assert found.complete
    assert (
        treesweep.search(alignment, tmp_path, method="exhaustive", **options).lnl.tolist()
        == found.lnl.tolist()
    )
    for method in ("families", "stepwise", "star"):
        assert treesweep.search(alignment, method=method, **options).lnl[0] == pytest.approx(
            found.lnl[0], abs=0.02
        )
    assert treesweep.evaluate(alignment, TREE, **options).lnl[0] == pytest.approx(found.lnl[0], abs=0.02)


@pytest.mark.parametrize("name", ["profiles", "pmsf", "matrices", "codons"])
def test_ancestors_have_the_likelihood_of_evaluate(name):
    alignment, (_, model, options) = simulated(name), SETUPS[name]
    found = treesweep.ancestors(alignment, TREE, model=model, **options)
    assert found.lnl == pytest.approx(
        treesweep.evaluate(alignment, TREE, model=model, **options, **QUICK).lnl[0], abs=0.02
    )
    assert found.probabilities.sum(axis=2) == pytest.approx(1)
    assert (found.joint == found.marginal).mean() > 0.9


@pytest.mark.parametrize(
    ("true", "model", "values", "options"),
    [
        ("GY{0.3,4}+FQ", "GY+FQ", [0.3, 4], {}),
        ("MG{1.5}+FQ", "MG+FQ", [1.5], {}),
        ("Muse95{3,5}+FQ", "Muse95+FQ", [3, 5], {"structure": "()" * 6000}),
        ("TC98{4,0.5,2}+FQ", "TC98+FQ", [4, 0.5, 2], {"structure": "()" * 6000}),
        ("JC+G4{0.5}+AC{0.7}", "JC+G4+AC", [0.5, 0.7], {}),
        ("JC+G4{0.5}+PATCH{0.8}", "JC+G4+PATCH", [0.5, 0.8], {}),
    ],
)
def test_a_model_recovers_its_parameters(true, model, values, options):
    alignment = treesweep.simulate(TREE, model=true, sites=6000, **options)
    found = treesweep.evaluate(alignment, TREE, model=model, **options, **QUICK)
    assert numbers(found.model) == pytest.approx(values, rel=0.2)
    assert found.trees[0].lengths[:-1].sum() == pytest.approx(1.17, rel=0.1)


def numbers(model):
    return [float(value) for braces in re.findall(r"\{([^{}]*)\}", model) for value in braces.split(",")]


def test_changing_composition_is_recovered_and_tested():
    sets = [0.4, 0.1, 0.1, 0.4] + [0.25] * 24
    alignment = treesweep.simulate(ROOTED, model=f"HKY{{3}}+N1{{{','.join(map(str, sets))}}}", sites=20_000)
    found = treesweep.evaluate(alignment, ROOTED, model="HKY+N1", **QUICK)
    assert numbers(found.model)[-28:-24] == pytest.approx(sets[:4], abs=0.05)
    assert found.findings.composition.p < 1e-6
    even = treesweep.simulate(ROOTED, model="K80{3}", sites=2000)
    assert treesweep.evaluate(even, ROOTED, model="HKY+N1", **QUICK).findings.composition.p > 0.05


def test_a_search_under_changing_composition_is_rooted_and_says_what_it_screened_under():
    found = treesweep.search(simulated("unlinked"), model="HKY+N1", keep=4, replicates=200)
    assert found.findings.rooted and not found.complete
    assert "chosen under the simpler model" in " ".join(found.notes)


def test_correlated_sites_are_resampled_in_blocks():
    found = treesweep.search(simulated("neighbours"), model="K80+G4+AC", replicates=200)
    assert found.site_lnl.shape[1] == 30
    assert found.site_lnl.sum(axis=1) == pytest.approx(found.lnl)
    assert "blocks of 10 neighbouring" in " ".join(found.notes)


def test_a_pair_is_one_unit_of_resampling():
    found = treesweep.evaluate(simulated("stems"), TREE, structure=STRUCTURE, **QUICK)
    assert found.site_lnl.shape[1] == STRUCTURE.count(".") + 100


def test_each_kind_of_partition_lengths_is_what_it_says():
    slow, fast = (spelled(treesweep.simulate(TREE, model=f"JC+B{{{rate}}}", sites=200)) for rate in (0.3, 2))
    both, halves = {name: slow[name] + fast[name] for name in slow}, {"x": "1-200", "y": "201-400"}

    def lnl(alignment, **options):
        return treesweep.evaluate(alignment, TREE, model="JC", **options, **QUICK).lnl[0]

    equal, proportional, unlinked = (
        lnl(both, partitions=halves, partition_lengths=kind) for kind in ("equal", "proportional", "unlinked")
    )
    assert equal == pytest.approx(lnl(both), abs=1e-3)
    assert unlinked == pytest.approx(lnl(slow) + lnl(fast), abs=1e-3)
    assert equal + 10 < proportional < unlinked


def test_partitions_of_three_data_types_each_have_their_own_states():
    parts = [spelled(treesweep.simulate(TREE, model=model, sites=90)) for model in ("JC", "WAG", "Mk")]
    joined = {name: "".join(part[name] for part in parts) for name in parts[0]}
    options = {"fixed_lengths": True, **QUICK}
    scheme = "DNA, x = 1-90\nWAG, y = 91-180\nBIN, z = 181-270\n"
    found = treesweep.evaluate(
        joined, TREE, partitions=scheme, model="JC;WAG;Mk", partition_lengths="equal", **options
    )
    alone = [
        treesweep.evaluate(part, TREE, model=model, **options).lnl[0]
        for part, model in zip(parts, ("JC", "WAG", "Mk"), strict=True)
    ]
    assert found.lnl[0] == pytest.approx(sum(alone), abs=1e-6)


def test_the_profiles_that_a_run_writes_give_its_likelihood(tmp_path):
    alignment = simulated("pmsf")
    found = treesweep.search(alignment, tmp_path, model="LG+C10+G2", pmsf=True, replicates=0)
    again = treesweep.evaluate(
        alignment, found.best, model="LG+G2", site_freqs=tmp_path / "profiles.sitefreq", **QUICK
    )
    assert again.lnl[0] == pytest.approx(found.lnl[0], abs=0.02)
    assert splits((tmp_path / "guide.nwk").read_text()) == splits(TREE)
    assert "lean toward" in str(found)


def test_a_model_file_defines_profiles_and_mixtures():
    rows = np.random.default_rng(1).dirichlet([3] * 20, 2)
    lines = "".join(f"frequency P{k} = {' '.join(map(str, row))};\n" for k, row in enumerate(rows))
    text = f"#nexus\nbegin models;\n{lines}frequency BOTH = FMIX{{P0:1:0.3,P1:1:0.7}};\nend;\n"

    def values(model):
        options = {"model_file": text, "fixed_lengths": True, **QUICK}
        return treesweep.evaluate(simulated("profiles"), TREE, model=model, **options).site_lnl[0]

    first, second = (np.exp(values("Poisson+F{" + ",".join(map(str, row)) + "}")) for row in rows)
    assert np.exp(values("Poisson+BOTH")) == pytest.approx(0.3 * first + 0.7 * second, rel=1e-6)
    with pytest.raises(treesweep.InputError, match="P7"):
        values("Poisson+FMIX{P0,P7}")


@pytest.mark.parametrize(
    ("name", "candidates", "options"),
    [
        ("profiles", ["LG+C10+G2", "LG+G2", "Poisson"], {}),
        ("codons", ["GY+FQ", "MG+FQ"], {"datatype": "codon"}),
        ("neighbours", ["K80+G4+AC", "K80+G4", "K80"], {}),
    ],
)
def test_models_prefers_the_model_that_made_the_data(name, candidates, options):
    assert treesweep.models(simulated(name), candidates=candidates, **options).best == candidates[0]


def rows(count, first="0.05"):
    return "".join(f"{site + 1} {first}{' 0.05' * 19}\n" for site in range(count))


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("profiles", {"site_freqs": rows(299)}, "299"),
        ("profiles", {"site_freqs": rows(300, "0.5")}, "sum to 1.45"),
        ("profiles", {"model": "LG+G4", "pmsf": True}, "mixture"),
        ("unlinked", {"model": "GTR+C20"}, "protein"),
        ("unlinked", {"model": "HKY+AC"}, r"\+G"),
        ("unlinked", {"model": "HKY+G4+AC+N1"}, "N1"),
        ("stems", {"datatype": "codon"}, "400"),
        ("unlinked", {"datatype": "codon"}, "stop codon"),
        ("stems", {"structure": "(" + "." * 399}, "site 1"),
    ],
)
def test_what_has_no_meaning_gets_one_line_and_no_folder(name, options, words, tmp_path):
    with pytest.raises(treesweep.InputError, match=words) as caught:
        treesweep.search(simulated(name), tmp_path / "run", **options)
    assert "\n" not in str(caught.value)
    assert not (tmp_path / "run").exists()


def test_a_final_stop_codon_is_dropped_with_a_note():
    plain = spelled(simulated("codons"))
    ended = {name: text + "TAA" for name, text in plain.items()}
    one, other = (treesweep.evaluate(own, TREE, model="GY{.3,3}+FQ", **QUICK) for own in (plain, ended))
    assert other.lnl[0] == pytest.approx(one.lnl[0], abs=1e-6)
    assert "stop codon" in " ".join(other.notes)
