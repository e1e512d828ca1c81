import gzip

import numpy as np
import pytest

from phylo_core.formats import text
from phylo_core.formats.comments import MAX_NESTING
from phylo_core.formats.names import MAX_TAXA
from phylo_core.formats.newick import parse_newick, write_newick
from tests.phylo_core.formats.samples import nexus, read, refusal
from treesweep.inputs.trees import load_trees


def test_a_large_file_is_refused_unread(tmp_path):
    with (tmp_path / "large").open("wb") as stream:
        stream.truncate(text.MAX_BYTES + 1)
    assert "more than the limit of 1,073,741,824 bytes" in refusal(text.read_text, tmp_path / "large")


def test_decompression_stops_at_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 1 << 20)
    damage_beyond_the_limit = b"\x1f\x8b never reached"
    (tmp_path / "large").write_bytes(gzip.compress(b"A" * (1 << 20)) * 20 + damage_beyond_the_limit)
    assert "more than the limit" in refusal(text.read_text, tmp_path / "large")


def test_a_gzip_file_that_announces_too_much_is_refused_unread(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 1 << 20)
    (tmp_path / "large").write_bytes(gzip.compress(b"ACGT" * (1 << 19)))
    assert "decompresses to more than the limit" in refusal(text.read_text, tmp_path / "large")


@pytest.mark.parametrize(
    "data",
    [
        ">a\nA\n" * (MAX_TAXA + 1),
        f"{MAX_TAXA + 1} 4\na ACGT\n",
        nexus("a ACGT", dimensions=f"ntax={MAX_TAXA + 1} nchar=4"),
        "CLUSTAL\n" + "".join(f"t{k} A\n" for k in range(MAX_TAXA + 1)),
    ],
    ids=["fasta", "phylip", "nexus", "clustal"],
)
def test_too_many_sequences_are_refused(data):
    assert "limit of 100,000 taxa" in refusal(read, data)


@pytest.mark.parametrize(
    ("tree", "cause"),
    [
        ("(" * (MAX_NESTING + 1), "parentheses nest deeper"),
        ("[" * (MAX_NESTING + 1), "comments nest deeper"),
        ("(" + "a," * (MAX_TAXA + 1), "limit of 100,000 taxa"),
    ],
    ids=["parentheses", "comments", "tips"],
)
def test_trees_past_the_limits_are_refused(tree, cause):
    assert cause in refusal(parse_newick, tree)


@pytest.mark.parametrize(
    "data",
    [
        "2 999999999999999\na ACGT\nb ACGT\n",
        nexus(
            "a ACGT\nb ACGT", dimensions="nchar=999999999999999", after="begin assumptions; exset * x = all;"
        ),
    ],
    ids=["phylip", "nexus"],
)
def test_a_declared_size_allocates_nothing(data):
    assert "'a' has 4 sites" in refusal(read, data)


def test_a_ladder_of_ten_thousand_tips_is_read_turned_and_written():
    taxa = [f"t{tip}" for tip in range(10_000)]
    ladder = "(" * 9_999 + taxa[0] + "".join(f",{name})" for name in taxa[1:]) + ";"
    assert write_newick(parse_newick(ladder)) == ladder
    (tree,) = load_trees(ladder, taxa[::-1])
    assert len(tree.unrooted().splits()) == 9_997
    assert np.isnan(tree.lengths[:-1]).all()
