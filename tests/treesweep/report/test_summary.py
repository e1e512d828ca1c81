from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from phylo_core.formats.newick import parse_newick
from tests.findings import concluded, random_findings, random_tree
from treesweep.report.tree_text import draw_tree


def test_a_tree_without_lengths_has_its_tips_in_line():
    assert draw_tree(parse_newick("((A,B),C,D);")).splitlines() == [
        "+------- C",
        "|",
        "+------- D",
        "|   +--- A",
        "+---|",
        "    +--- B",
    ]


@given(st.integers(3, 30), st.integers(0, 999), st.sampled_from([0, 1e-6, 1, 50]))
def test_every_taxon_is_drawn_once(count, seed, scale):
    taxa = [f"taxon{tip}" for tip in range(count)]
    tree = random_tree(taxa, np.random.default_rng(seed))
    words = draw_tree(tree.with_lengths(tree.lengths * scale)).split()
    assert sorted(word for word in words if word.startswith("taxon")) == sorted(taxa)


def test_the_summary_leads_with_the_answer_and_says_what_was_done(full):
    text = " ".join(full.summary(full=True).split())
    assert text.index("confidence set of the AU test") < text.index("15 topologies scored, 12 fitted in full")
    for words in ("AU (recommended)", "compare the 12 kept trees", "SH grows more cautious", "too liberal"):
        assert words in text


def test_control_characters_do_not_reach_the_terminal():
    findings, sites = random_findings(taxa=("\x1b[2J", "b", "c", "d"))
    text = str(concluded(replace(findings, notes=("\x07",)), sites, replicates=0))
    assert "\\x1b[2J" in text
    assert text.replace("\n", "").isprintable()


def test_a_result_shows_itself_briefly(full):
    assert repr(full).startswith("<Result of exhaustive: 12 of 15 topologies kept, best lnL -")
    view = full._repr_html_()
    assert "<svg" in view and "<table" in view
    assert "&lt;script&gt;" in view and "<script" not in view
