import numpy as np
import pytest

from phylo_core.data.alphabet import DNA, PROTEIN, Alphabet

IUPAC = "R=AG Y=CT S=CG W=AT K=GT M=AC B=CGT D=AGT H=ACT V=ACG -=ACGT A=A C=C G=G T=T"


def allowed(alphabet, symbol):
    row = alphabet.indicators()[alphabet.symbols.index(symbol)]
    return "".join(alphabet.states[state] for state in np.flatnonzero(row))


@pytest.mark.parametrize(("alphabet", "meanings"), [(DNA, IUPAC), (PROTEIN, "B=ND Z=QE J=IL W=W")])
def test_ambiguity_codes_allow_their_states(alphabet, meanings):
    expected = dict(meaning.split("=") for meaning in meanings.split())
    assert {symbol: allowed(alphabet, symbol) for symbol in expected} == expected


def test_only_new_sets_of_states_get_new_codes():
    plain = Alphabet.of("standard", "012", {})
    wider = plain.including([0b101, 0b001, 0b111, 0b101])
    assert wider.symbols == (*plain.symbols, "{02}")
    assert allowed(wider, "{02}") == "02"
    assert wider.spell(np.array([0, 4, 3], np.uint8)) == "0{02}-"
