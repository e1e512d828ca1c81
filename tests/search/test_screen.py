"""The quick part of the screen's verification. benchmarks/screen.py is the whole."""

import pytest

from benchmarks.screen import KINDS, TOLERANCE, case

QUICK = [number for number, kind in enumerate(KINDS) if kind != "100,000 sites"]


@pytest.mark.parametrize(
    "number", [*QUICK, *(pytest.param(n, marks=pytest.mark.slow) for n in range(10, 30))]
)
def test_screened_and_unscreened_searches_agree(number):
    _, difference, findings = case(number)
    assert difference <= TOLERANCE
    assert findings.screening is not None
