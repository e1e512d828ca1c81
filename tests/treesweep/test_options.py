import shutil
from types import SimpleNamespace

import pytest

from phylo_core.errors import InputError
from phylo_core.stats.sites import Sites
from search.inference.questions import Questions
from tests.reference import read_dataset
from tests.support import EXAMPLES
from treesweep.options import groups
from treesweep.runs import feasibility


@pytest.fixture(scope="module")
def patterns():
    return read_dataset(EXAMPLES / "primates9.fasta")


def check_feasible(trees, data, questions, output):
    feasibility.check_feasible(trees, Sites.of(data), data.taxa, questions, output)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"replicates": -1}, "--replicates is -1"),
        ({"replicates": 1.5}, "whole number"),
        ({"alpha": 0.95}, "--alpha is 0.95"),
        ({"alpha": float("nan")}, "--alpha is nan"),
        ({"seed": -1}, "--seed is -1"),
        ({"clades": (("A", "A"),)}, "two or more different taxa"),
        ({"contrasts": ((1, 1),)}, "sum to 2"),
        ({"contrasts": ((0, 0),)}, "not all 0"),
        ({"contrasts": ((float("inf"), -1),)}, "ordinary size"),
    ],
)
def test_bad_settings(given, message):
    with pytest.raises(InputError, match=message):
        groups.TestOptions(**given)


def test_clades_and_contrasts_as_text_or_lists():
    assert groups.TestOptions(clades=['A, "B, the second"', ["C", "D"]]).clades == (
        ("A", "B, the second"),
        ("C", "D"),
    )
    assert groups.TestOptions(clades="A,B").clades == (("A", "B"),)
    assert groups.TestOptions(contrasts=["1,-1/2,-0.5", [1, -1]]).contrasts == ((1, -0.5, -0.5), (1, -1))
    for text in ("1,x", "1/0,1"):
        with pytest.raises(InputError, match="is not a number"):
            groups.TestOptions(contrasts=text)


def test_hypotheses_are_checked_before_any_work(patterns):
    first, second = patterns.taxa[:2]
    for questions, message in (
        (Questions(clades=((first, second + "x"),)), f"did you mean '{second}'"),
        (Questions(clades=(patterns.taxa,)), "names every taxon"),
        (Questions(contrasts=((1, 0, -1),)), "only 2 trees are kept"),
    ):
        with pytest.raises(InputError, match=message):
            check_feasible(2, patterns, questions, None)


def test_a_request_too_large_for_memory_is_refused_with_the_estimate(patterns):
    with pytest.raises(InputError, match=r"10,000,000,000 trees .* about [\d,.]+ TB of memory.*lower --keep"):
        check_feasible(10**10, patterns, Questions(), None)


def test_a_request_too_large_for_the_disk_is_refused_with_the_estimate(patterns, tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10**7))
    check_feasible(100, patterns, Questions(), tmp_path / "new" / "run")
    with pytest.raises(InputError, match=r"about [\d.]+ MB of disk, and 10.0 MB is free"):
        check_feasible(10_000, patterns, Questions(), tmp_path / "new" / "run")
