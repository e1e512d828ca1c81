"""Damaged files give a sound result or one line of our own."""

import gzip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from phylo_core.data import diagnostics
from phylo_core.errors import InputError
from phylo_core.formats.detect import FORMATS
from phylo_core.formats.newick import parse_newick, write_newick
from tests.phylo_core.formats.samples import ALIGNMENTS, PARTITIONS, SEQUENCES, TREES, nexus
from tests.reference import load_partitions, read_dataset
from treesweep.inputs.sources import load_alignment
from treesweep.inputs.trees import load_trees

DISCRETE = {
    "discrete phylip": "3 4\nAlpha     0110\nBeta      1?P0\nGamma     1{01}00\n",
    "mixed nexus": nexus("a AC01\nb AG10", format="datatype=mixed(dna:1-2,standard:3-4)"),
    "discrete nexus": nexus(
        "a 01\nb 2?\n\na {01}2\nb (1,2)-",
        format='datatype=standard symbols="0~2" interleave',
        after="begin assumptions; exset * x (vector) = 0100; end;",
    ),
}
INSERTS = [
    *(bytes([byte]) for byte in b"()[]{}'\";,:=#!>*\\/-.?~ \t\n\r\x00\x0c\x1c\x81\xff019AEGP"),
    *(
        text.encode()
        for text in ["²", "ß", "ı", "\u2028", "\u2003", "''", "9" * 14, "9" * 5000, "1e999", "all"]
    ),
]
edits = st.lists(
    st.tuples(
        st.integers(0, 999),
        st.sampled_from([0, 0, 1, 1, 2, 7, 30, 999]),
        st.sampled_from([b"", None] * 9 + INSERTS),
    ),
    min_size=1,
    max_size=3,
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("mutations") / "damaged"


def mutated(data, changes):
    """Replace stretches of the data. With None for its replacement, a stretch is doubled."""
    for place, length, insert in changes:
        start = place * len(data) // 1000
        data = (
            data[:start]
            + (data[start : start + length] * 2 if insert is None else insert)
            + data[start + length :]
        )
    return data


def attempt(load, path, *arguments, **options):
    try:
        return load(path, *arguments, **options)
    except InputError as error:
        message = str(error)
    assert message.startswith((str(path), "the partition "))
    assert len(message.splitlines()) == 1
    return None


def check_alignment(path, **options):
    if alignment := attempt(load_alignment, path, **options):
        assert len(set(alignment.taxa)) == len(alignment.codes) >= 2
        assert alignment.sites > 0
        assert alignment.codes.max() < len(alignment.alphabet.masks)
        assert all(sentence.endswith(".") for sentence in diagnostics.warnings(alignment))


@pytest.mark.parametrize("format", ALIGNMENTS | DISCRETE)
@given(edits)
@settings(max_examples=60)
def test_alignments(path, format, changes):
    path.write_bytes(mutated((ALIGNMENTS | DISCRETE)[format].encode(), changes))
    check_alignment(path)


@given(
    st.sampled_from([*ALIGNMENTS.values(), *DISCRETE.values()]), edits, st.sampled_from(FORMATS), st.data()
)
@settings(max_examples=60)
def test_alignments_under_any_options(path, text, changes, format, data):
    path.write_bytes(mutated(text.encode(), changes))
    check_alignment(path, format=format, datatype=data.draw(st.sampled_from(["dna", "protein", "standard"])))


@given(st.sampled_from(["utf-16", "utf-16-be", "utf-32", "gzip"]), edits)
def test_encoded_files(path, encoding, changes):
    text = ALIGNMENTS["fasta"]
    data = gzip.compress(text.encode(), mtime=0) if encoding == "gzip" else text.encode(encoding)
    path.write_bytes(mutated(data, changes))
    check_alignment(path)


@pytest.mark.parametrize("format", TREES)
@given(edits)
@settings(max_examples=60)
def test_trees(path, format, changes):
    path.write_bytes(mutated(TREES[format].encode(), changes))
    for tree in attempt(load_trees, path) or []:
        assert parse_newick(write_newick(tree)).with_taxa(tree.taxa).parents.tolist() == tree.parents.tolist()


@pytest.mark.parametrize("format", PARTITIONS)
@given(edits)
@settings(max_examples=60)
def test_partitions(path, format, changes):
    path.write_bytes(mutated(PARTITIONS[format].encode(), changes))
    if partitions := attempt(load_partitions, path, load_alignment(SEQUENCES)):
        sites = np.concatenate([partition.sites for partition in partitions]).tolist()
        assert len(sites) == len(set(sites)) and set(sites) <= set(range(12))


PROFILE = " 0.05" * 20
MODEL_INPUTS = {
    "model_file": (
        f"#nexus\nbegin models;\nfrequency a ={PROFILE};\nfrequency m = FMIX{{a:1:0.4,empirical:2:0.6}};\n"
        "model own = LG+m+G2;\nend;\n",
        {"alignment": {"a": "MKL", "b": "MEL"}, "model": "own"},
    ),
    "site_freqs": (
        "".join(f"{site}{PROFILE}\n" for site in (1, 2, 3)),
        {"alignment": {"a": "MKL", "b": "MEL"}},
    ),
    "structure": (">name\n((.[[.))A]]a\n", {"alignment": SEQUENCES}),
}


@pytest.mark.parametrize("option", MODEL_INPUTS)
@given(edits)
@settings(max_examples=60)
def test_the_files_of_models(path, option, changes):
    text, given = MODEL_INPUTS[option]
    path.write_bytes(mutated(text.encode(), changes))
    try:
        data = read_dataset(**given, **{option: path})
    except InputError as error:
        assert len(str(error).splitlines()) == 1
    else:
        assert all(model.class_values()[1].sum() == pytest.approx(1) for model in data.models)
