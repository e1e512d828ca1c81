"""Random data with awkward names, written in each format and read back."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from phylo_core.errors import InputError
from phylo_core.formats.fasta import write_fasta
from phylo_core.formats.names import quote
from phylo_core.formats.newick import parse_newick, write_newick
from tests.phylo_core.formats.samples import nexus, read, read_trees
from tests.phylo_core.strategies import awkward_names, named_branches, sequence_sets, trees
from tests.support import spelled
from treesweep.inputs.sources import load_alignment

widths = st.integers(3, 50)
unquoted_names = awkward_names.filter(lambda name: name[0] not in "'\"")


def size(sequences):
    return len(sequences), len(next(iter(sequences.values())))


def body(sequences, head, width, *, interleaved, repeat=True):
    """Lay out the sequences in lines of this width, with `head(name)` before those that are named."""
    starts = range(0, size(sequences)[1], width)
    places = [(name, start) for name in sequences for start in starts]
    if interleaved:
        places.sort(key=lambda place: place[1])
    return "\n".join(
        (head(name) if not start or (interleaved and repeat) else "") + sequences[name][start : start + width]
        for name, start in places
    )


def assert_reads_back(text, sequences, **options):
    assert list(spelled(read(text, **options)).items()) == list(sequences.items())


@pytest.mark.parametrize(
    ("datatype", "symbols"),
    [("dna", "ACGTRYSWKMBDHV-"), ("protein", "ARNDCQEGHILKMFPSTWYVBZJ-"), ("standard", "0123-")],
)
@given(data=st.data())
def test_fasta(datatype, symbols, data):
    sequences = data.draw(sequence_sets(symbols=symbols))
    assert_reads_back(write_fasta(load_alignment(sequences, datatype=datatype)), sequences, datatype=datatype)


@given(sequence_sets(), widths, st.booleans())
def test_nexus(sequences, width, interleaved):
    text = nexus(
        body(sequences, lambda name: f"{quote(name)} ", width, interleaved=interleaved),
        dimensions="ntax={} nchar={}".format(*size(sequences)),
        format="datatype=dna" + " interleave" * interleaved,
    )
    assert_reads_back(text, sequences)


@given(sequence_sets(), widths)
def test_clustal(sequences, width):
    lines = body(sequences, lambda name: f"{quote(name)}   ", width, interleaved=True)
    assert_reads_back(f"CLUSTAL W\n\n{lines}", sequences)


@given(sequence_sets(), widths, st.booleans())
def test_mega(sequences, width, interleaved):
    lines = body(sequences, lambda name: f"#{quote(name)} ", width, interleaved=interleaved)
    assert_reads_back(f"#MEGA\n!Title x;\n{lines}", sequences)


@pytest.mark.parametrize(
    ("rule", "names", "head"),
    [
        ("phylip-relaxed", awkward_names, lambda name: f"{quote(name)} "),
        ("phylip-strict", unquoted_names.map(lambda name: name[:10].strip()), lambda name: name.ljust(10)),
        ("paml", unquoted_names, lambda name: f"{name}  "),
    ],
    ids=["relaxed", "strict", "paml"],
)
@pytest.mark.parametrize("order", ["sequential", "interleaved"])
@given(data=st.data(), width=widths)
def test_phylip_is_read_rightly_or_its_layout_is_asked_for(rule, names, head, order, data, width):
    sequences = data.draw(sequence_sets(names))
    lines = body(sequences, head, width, interleaved=order == "interleaved", repeat=False)
    text = "{} {}\n".format(*size(sequences)) + lines
    assert_reads_back(text, sequences, format=f"{rule}-{order}")
    try:
        assert_reads_back(text, sequences)
    except InputError as error:
        assert re.search("two ways.*--format", str(error))


@given(trees(awkward_names))
def test_newick(tree):
    assert named_branches(parse_newick(write_newick(tree))) == named_branches(tree)


@given(trees(awkward_names), st.data())
def test_newick_labels(tree, data):
    labels = [""] * len(tree.taxa) + [data.draw(awkward_names) for _ in tree.parents[len(tree.taxa) :]]
    assert list(parse_newick(write_newick(tree, labels=labels)).with_taxa(tree.taxa).labels) == labels


@given(trees(awkward_names), st.booleans())
def test_nexus_trees(tree, translated):
    numbers = {name: str(number) for number, name in enumerate(tree.taxa, 1)}
    table = f"translate {', '.join(f'{number} {quote(name)}' for name, number in numbers.items())};"
    written = write_newick(tree.with_taxa(tuple(numbers.values()), numbers) if translated else tree)
    (again,) = read_trees(f"#NEXUS\nbegin trees;\n{table * translated}\ntree one = [&R] {written}\nend;")
    assert named_branches(again) == named_branches(tree)
