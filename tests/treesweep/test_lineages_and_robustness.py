"""Answers in the user's own names, and whether they survive other genes, sites, taxa and models."""

import re
from pathlib import Path

import numpy as np
import pytest

import treesweep
from tests.support import spelled

BIRDS, CROCODILES, TURTLES = (
    "(hen:.05,finch:.05):.1",
    "(caiman:.05,gharial:.05):.1",
    "(emys:.05,caretta:.05):.1",
)
CONSTRAINT = "((hen,finch)Birds,(caiman,gharial)Crocodiles,(emys,caretta)Turtles,(anole,python)95,frog);"
GENES = {f"gene{k + 1}": f"{150 * k + 1}-{150 * k + 150}" for k in range(8)}
OPTIONS = {"model": "K80", "constraint": CONSTRAINT, "outgroup": "frog", "replicates": 1000}


def gene(first, second, third, length, seed):
    tree = f"((({first},{second}):{length},{third}):.1,(anole:.1,python:.1):.1,frog:.3);"
    return spelled(treesweep.simulate(tree, model="K80{3}", sites=150, seed=seed))


@pytest.fixture(scope="module")
def alignment():
    """Seven genes join birds with crocodiles, and a misleading one joins turtles with them."""
    genes = [gene(BIRDS, CROCODILES, TURTLES, 0.02, seed) for seed in range(7)]
    genes.append(gene(TURTLES, CROCODILES, BIRDS, 1.5, 7))
    return {name: "".join(own[name] for own in genes) for name in genes[0]}


@pytest.fixture(scope="module")
def run(alignment, tmp_path_factory):
    return treesweep.search(alignment, tmp_path_factory.mktemp("run"), genes=GENES, **OPTIONS)


def test_the_summary_is_short_and_names_the_contest(run):
    text = " ".join(str(run).split())
    assert set(run.lineages.names) == {"Birds", "Crocodiles", "Turtles", "anole&python", "frog"}
    assert re.search(r"Birds \+ \w+, in place of (Turtles \+ Crocodiles|Crocodiles \+ Turtles)", text)
    assert len(str(run).splitlines()) <= 50 < len(run.summary(full=True).splitlines())


def test_each_grouping_points_to_the_best_tree_that_has_it(run):
    taxa = dict(zip(run.lineages.names, run.lineages.taxa, strict=True))
    assert len(run.groupings) == 10
    for grouping in run.groupings:
        side = {taxon for name in grouping.lineages for taxon in taxa[name]}
        has = [
            any(
                {name for tip, name in enumerate(tree.taxa) if clade >> tip & 1} == side
                for clade in tree.clades()
            )
            for tree in run.trees
        ]
        assert grouping.row == has.index(True)
        assert grouping.set_trees == sum(has[run.ids.index(name)] for name in run.confidence_set)


def test_clades_and_the_outgroup_take_lineage_names(alignment):
    found = treesweep.search(alignment, **OPTIONS | {"clades": ["Birds,Crocodiles"], "outgroup": "Turtles"})
    assert set(found.clades[0].taxa) == {"hen", "finch", "caiman", "gharial"}
    assert set(found.findings.outgroup) == {"emys", "caretta"}


def test_a_forced_branch_has_no_support_value(run):
    labels = re.findall(r"\)([\d/.]+)", Path(run.folder, "support.nwk").read_text())
    assert len(labels) == 2


def test_robustness_finds_the_gene_that_carries_the_answer(alignment, run, tmp_path):
    found = treesweep.robustness(alignment, run.folder, tmp_path, models=["JC"], replicates=200)
    assert {own.analysis for own in found.variants} == {"genes", "fast-sites", "taxa", "models", "recoding"}
    differences = run.site_lnl[0] - run.site_lnl[run.ids.index(found.ids[1])]
    assert [own.lead[1] for own in found.genes] == pytest.approx(
        differences.reshape(8, 150).sum(axis=1), abs=0.01
    )
    first = next(own for own in found.variants if own.detail == "gene8")
    assert first.changed and "gene8" in str(found)
    trees = [run.newick[run.ids.index(name)] for name in found.ids]
    shorter = {name: text[:1050] for name, text in alignment.items()}
    alone = treesweep.evaluate(shorter, trees, model="K80", replicates=0)
    assert sorted(first.lnl, reverse=True) == pytest.approx(alone.lnl, abs=0.02)
    assert {"robustness.tsv", "genes.tsv", "report.html"} <= {path.name for path in tmp_path.iterdir()}
    assert str(treesweep.robustness(alignment, run.folder, tmp_path, models=["JC"], replicates=200)) == str(
        found
    )


def test_recoding_is_the_analysis_of_the_recoded_data(alignment, run):
    found = treesweep.robustness(alignment, run, analyses="recoding", replicates=200)
    binary = {name: text.translate(str.maketrans("AGCT", "0011")) for name, text in alignment.items()}
    alone = treesweep.evaluate(binary, run.best, model="GTR2", replicates=0)
    assert found.variants[0].lnl[0] == pytest.approx(alone.lnl[0], abs=0.1)


def test_rivals_that_become_one_tree_are_merged(alignment, run):
    found = treesweep.robustness(alignment, run, analyses="taxa", without=["frog,anole"], replicates=200)
    (without,) = (own for own in found.variants if own.name.endswith("frog"))
    assert len(set(without.lnl)) < len(without.lnl) and not without.changed
    assert len(found.variants) == 6


def test_a_repeated_search_gives_each_variants_set(alignment, run):
    found = treesweep.robustness(
        alignment, run, analyses="genes", drop_genes=[1], search=True, replicates=1000
    )
    alone = treesweep.search({name: text[:1050] for name, text in alignment.items()}, **OPTIONS)
    (variant,) = (own for own in found.variants if own.detail == "gene8")
    assert max(variant.lnl) == pytest.approx(alone.lnl[0], abs=0.02)
    assert (variant.set_size, variant.complete) == (len(alone.confidence_set), True)


def test_another_alignment_is_refused(alignment, run):
    changed = alignment | {"hen": alignment["finch"]}
    with pytest.raises(treesweep.InputError, match="alignment"):
        treesweep.robustness(changed, run.folder)


@pytest.mark.parametrize(
    ("simulated", "options", "more"),
    [
        ("GY{0.3,3}+FQ", {"model": "GY+F1X4"}, {"models": ["MG"]}),
        ("LG+C10+G2{1}", {"model": "LG+G2"}, {"models": ["LG+C10+G2"], "pmsf": True}),
        ("LG+C10+G2{1}", {"model": "LG+C10", "pmsf": True, "partitions": {"x": "1-60", "y": "61-120"}}, {}),
    ],
)
def test_robustness_follows_a_search_under_a_larger_model(simulated, options, more):
    data = treesweep.simulate("((a:.1,b:.2):.1,(c:.2,d:.1):.1,e:.3);", model=simulated, sites=120)
    run = treesweep.search(data, replicates=200, **options)
    found = treesweep.robustness(data, run, drop_sites=[30], replicates=200, **more)
    assert found.original.lnl[0] == pytest.approx(run.lnl[0], abs=0.02)
    assert all(np.isfinite(own.lnl).all() for own in found.variants)
    assert ("models" in {own.analysis for own in found.variants}) == bool(more)


def test_a_folder_refuses_the_robustness_of_another_run(alignment, tmp_path):
    options, quick = {"partitions": GENES, **OPTIONS}, {"analyses": "recoding", "replicates": 100}
    one, other = (
        treesweep.search(alignment, partition_lengths=own, **options) for own in ("equal", "proportional")
    )
    treesweep.robustness(alignment, one, tmp_path, **quick)
    with pytest.raises(treesweep.RefusedError, match="another run"):
        treesweep.robustness(alignment, other, tmp_path, **quick)


def test_a_run_with_fixed_lengths_is_refused(alignment, run):
    fixed = treesweep.evaluate(alignment, run.newick[:2], model="JC", fixed_lengths=True, replicates=0)
    with pytest.raises(treesweep.InputError, match="fixed branch lengths"):
        treesweep.robustness(alignment, fixed)


def test_a_bootstrap_over_few_genes_gives_the_share_of_wins(alignment, run):
    found = treesweep.robustness(alignment, run, analyses="genes", drop_genes=[9], replicates=4000)
    leads = np.array([gene.lead for gene in found.genes])
    drawn = np.random.default_rng(1).multinomial(8, [1 / 8] * 8, 20_000)
    assert found.variants[0].p_au[0] == pytest.approx(((drawn @ leads).min(axis=1) >= 0).mean(), abs=0.03)
