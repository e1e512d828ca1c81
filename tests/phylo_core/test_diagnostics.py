import numpy as np
import pytest
from scipy.stats import chisquare

from phylo_core.data import diagnostics
from tests.reference import load_partitions
from tests.support import EXAMPLES
from treesweep.inputs.sources import load_alignment

PLAIN = {"a": "ACGTACGTACGT", "b": "ACGTACGTACGA", "c": "ACGTACGTACCT"}


def warnings(sequences, partitions=None):
    alignment = load_alignment(sequences)
    return diagnostics.warnings(alignment, load_partitions(partitions, alignment) if partitions else ())


@pytest.mark.parametrize("source", [PLAIN, EXAMPLES / "hominoids5.fasta", EXAMPLES / "primates9.fasta"])
def test_ordinary_data_raise_no_warning(source):
    assert warnings(source) == []


@pytest.mark.parametrize(
    ("sequences", "expected"),
    [
        (PLAIN | {"d": PLAIN["b"]}, "Identical sequences: 'b', 'd'."),
        (PLAIN | {"d": "------NNN???"}, "Only gaps or missing data: 'd'."),
        (PLAIN | {"d": "ACGTRYKM----"}, "More than half missing or ambiguous: 'd'."),
        ({name: f"-{text}--" for name, text in PLAIN.items()}, "keep their numbers: 1, 14-15 (3 in all)."),
        ({name: text.replace("G", "A") for name, text in PLAIN.items()}, "States that never occur: G."),
        (PLAIN | {"d": "CATGCATGCATG"}, "Saturated, no more alike than by chance: 'a' and 'd';"),
        (PLAIN | {"d": "ACGTAC------", "e": "------GTACGT"}, "No site in common: 'd' and 'e'."),
        ({"a": "ACGT", "b": "ACG-"}, "No site varies"),
        ({f"t{k}": "ACGT" * 50 for k in range(20)} | {"odd": "ACGG" * 50}, "do not allow for: 'odd'."),
        ({"a": "----", "b": "????"}, "Only gaps or missing data: 'a', 'b'."),
    ],
)
def test_awkward_data_are_named(sequences, expected):
    assert expected in " ".join(warnings(sequences))


def test_partitions_without_data_are_named():
    sequences = {name: text + "--" + ("--" if name == "b" else "AC") for name, text in PLAIN.items()}
    said = warnings(sequences, {"full": "1-12", "blank": "13-14", "patchy": "15-16"})
    assert [sentence for sentence in said if "partition" in sentence] == [
        "Empty partitions, for which nothing is fitted: 'blank'. They hold only missing data.",
        "The partition 'patchy' has no data for 'b'.",
    ]


def test_many_warnings_of_one_kind_are_summed_up():
    twins = {f"{side}{k}": "ACGT" * 9 + "A" * k + "C" * (9 - k) for k in range(9) for side in "xy"}
    assert warnings(twins)[5:] == ["There are 4 more sets of identical sequences."]


@pytest.mark.parametrize("states", ["AC", "ACG", "ACGT", "ARNDCQEGHILKMFPSTWY", "ARNDCQEGHILKMFPSTWYV"])
def test_the_composition_test_is_pearsons(states):
    random = np.random.default_rng(1)
    mixes = random.dirichlet(np.full(len(states), 30), size=6)
    sequences = {f"t{k}": "".join(random.choice(list(states), 400, p=mix)) for k, mix in enumerate(mixes)}
    counts = np.array([[text.count(state) for state in states] for text in sequences.values()])
    expected = [chisquare(row, counts.mean(axis=0)).pvalue for row in counts]
    p_values = diagnostics.composition(load_alignment(sequences | {"blank": "-" * 400})).p_values()
    assert p_values == pytest.approx([*expected, np.nan], rel=1e-9, nan_ok=True)
