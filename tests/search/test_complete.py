"""The quick part of benchmarks/complete.py: each short cut against the complete answer, on hard data."""

import pytest

from benchmarks.alignments import KINDS, case
from benchmarks.complete import check_families, check_screen, check_set

HARDEST = ("short", "disliked constraint", "large fixed clades")


def kinds(quick):
    return [
        pytest.param(number, id=kind, marks=() if kind in quick else pytest.mark.slow)
        for number, kind in enumerate(KINDS)
    ]


@pytest.mark.parametrize("number", kinds(HARDEST[2:]))
def test_the_default_set_is_that_of_all_trees(number):
    outcome = check_set(case(number, list(KINDS)[number], 7))
    assert outcome.complete and not outcome.failed, outcome


@pytest.mark.parametrize("number", [list(KINDS).index(kind) for kind in HARDEST[:2]])
def test_the_screen_loses_none_of_the_best(number):
    assert not check_screen(case(len(KINDS) + number, list(KINDS)[number], 7)).failed


@pytest.mark.parametrize("kind", ["long branches", "under a clock", "partitioned"])
def test_families_give_the_set_of_an_exhaustive_search(kind):
    outcome = check_families(case(list(KINDS).index(kind), kind, 7))
    assert outcome.complete and not outcome.failed, outcome
