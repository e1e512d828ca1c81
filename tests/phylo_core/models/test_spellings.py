"""Models as other programs spell them."""

import numpy as np
import pytest

from phylo_core.data.alphabet import PROTEIN
from phylo_core.errors import InputError
from phylo_core.models import parse_model
from tests.reference import random_patterns

RNG = np.random.default_rng(1)
BASES, ACIDS = random_patterns(RNG, 5, 200), random_patterns(RNG, 5, 200, PROTEIN)


@pytest.mark.parametrize(
    ("theirs", "ours", "patterns"),
    [
        ("GTRGAMMAI", "GTR+I+G4", BASES),
        ("GTRGAMMAX", "GTR+FO+G4", BASES),
        ("GTR+FC+G4m+B", "GTR+F+G4", BASES),
        ("GTR{1/2/3/4/5/1}+FU{0.1/0.2/0.3/0.4}+IU{0.2}", "GTR{1,2,3,4,5}+F{.1,.2,.3,.4}+I{.2}", BASES),
        ("HKY+FE+IO", "HKY+FQ+I", BASES),
        ("TIM2+F+I+I+R3", "TIM2+F+I+R3", BASES),
        ("JC+R2{0.5/2.5}{0.75/0.25}", "JC+R2{0.75,0.5,0.25,2.5}", BASES),
        ("TrN+I+G+X", "TN93+FO+I+G4", BASES),
        ("PROTGAMMAWAGF", "WAG+F+G4", ACIDS),
        ("PROTGAMMAILGX", "LG+FO+I+G4", ACIDS),
        ("JTTF", "JTT+F", ACIDS),
    ],
)
def test_another_programs_name_gives_our_model(theirs, ours, patterns):
    assert parse_model(theirs, patterns) == parse_model(ours, patterns)


@pytest.mark.parametrize(
    ("model", "patterns", "advice"),
    [
        ("GTRCAT", BASES, "use GTRGAMMA"),
        ("GTR+GA", BASES, "takes each class's mean"),
        ("GTR+H4", BASES, "heterotachy"),
        ("NQ.pfam", ACIDS, "Q.pfam"),
        ("GRT+I+G4", BASES, "did you mean 'GTR'"),
        ("WGA+F+R3", ACIDS, "did you mean 'WAG'"),
    ],
)
def test_what_is_lacking_or_misspelt_gets_advice(model, patterns, advice):
    with pytest.raises(InputError, match=advice):
        parse_model(model, patterns)


def test_a_suggestion_is_never_for_another_data_type():
    with pytest.raises(InputError) as caught:
        parse_model("JTC", BASES)
    assert "JTT" not in str(caught.value)
