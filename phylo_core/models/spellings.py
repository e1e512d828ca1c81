"""Models as IQ-TREE, RAxML 8, RAxML-NG and PartitionFinder spell them, put into treesweep's terms."""

import re

from phylo_core.models.published import MATRICES
from phylo_core.models.terms import Mistake, Term, braced, numbers, read_terms

_AUTOMATIC = re.compile(r"AUTO|MFP?|TEST(?:NEW)?(?:ONLY)?|PROT(?:GAMMA|CAT)I?AUTO", re.IGNORECASE)
_RAXML = re.compile(r"(ASC_)?(GTR|BIN|MULTI|PROT)(GAMMA|CAT)(I?)(\w*)", re.IGNORECASE)
_RAXML_MATRICES = {"GTR": "GTR", "BIN": "GTR2", "MULTI": "Mk"}
_SAME_TERMS = {
    **{"FC": "F", "FU": "F", "FE": "FQ", "X": "FO"},
    **{"IO": "I", "IU": "I", "BU": "B", "ASC_LEWIS": "ASC"},
}
_PROTEIN = {name.upper() for name in (*MATRICES, "LG4M", "LG4X")}
_LACKING_MODELS = {
    r"NQ\..*|NONREV": "non-reversible protein model; use a reversible one, such as Q.pfam",
    r"UNREST|STRSYM|(?:RY|WS|MK)?\d\d?\.\d\d?[abc]?": "Lie Markov model; the one non-reversible model is RN8",
    r"ORDERED": "reversible model of ordered characters; use Mk, or IRR for steps in one direction",
    r"GTRX": "GTR for any number of states; name the number, as in GTR3",
    r"ECM\w*|KOSI07\w*|SCHN05\w*|(?:GY|MG)[012]K\w*": "such codon model; use GY, MG or MGK",
    r"STMTREV|Q\.LG|GCPREV|DEN": "such matrix built in; give -m the name of a file in PAML's layout",
    r"S(?:6|7|16)[A-F]?": "such model of stems; use SH94, Muse95 or TC98",
    r"MFP?MERGE\w*|TEST\w*MERGE\w*": "merging of partitions; -m auto chooses a model for each",
}
_LACKING_TERMS = {
    r"G\d*A": "gamma by medians; use +G4, which takes each class's mean",
    r"H\d*": "model of heterotachy; use +R4, or --partition-lengths unlinked",
    r"IC": "counted share of invariable sites; use +I, which fits it",
    r"ASC_\w+": "such correction; +ASC is Lewis's, for data without constant sites",
    r"MERGE": "merging of partitions; -m auto chooses a model for each",
}


def is_automatic(text: str | None) -> bool:
    """Say whether the text asks for the model to be chosen."""
    return bool(_AUTOMATIC.fullmatch((text or "").strip()))


def is_known_elsewhere(name: str) -> bool:
    return is_automatic(name) or any(re.fullmatch(own, name.upper()) for own in _LACKING_MODELS)


def respelled(text: str) -> list[Term]:
    """Return the terms of a model. Raises `Mistake` for what another program has and treesweep lacks."""
    text = re.sub(r"(?i)(\+R\d*)\{([^{}]*)\}\{([^{}]*)\}", _free_rates, "".join(text.split()))
    first, *rest = read_terms(text)
    terms = _first_terms(first)
    for term in rest:
        name = re.sub(r"^(G\d*)M$", r"\1", term.name.upper())
        name = _SAME_TERMS.get(name, name)
        _refuse(name, "+", _LACKING_TERMS)
        term = term._replace(name=name) if name != term.name.upper() else term
        # IQ-TREE 2.2 writes +I twice. RAxML-NG's bare +B asks for the rate that a partition has anyway.
        if name == "I" and terms[-1].name.upper() == "I" and None in (term.braces, terms[-1].braces):
            terms[-1] = term if term.braces else terms[-1]
        elif name != "B" or term.braces is not None:
            terms.append(term)
    return terms


def _first_terms(first: Term) -> list[Term]:
    name = first.name.upper()
    if (raxml := _RAXML.fullmatch(name)) and first.braces is None:
        corrected, kind, rates, invariant, rest = raxml.groups()
        if rates == "CAT":
            raise Mistake(
                f"RAxML's CAT is an approximation with no likelihood; use {name.replace('CAT', 'GAMMA')}"
            )
        matrix = _first_terms(Term(rest.replace("GTR", "GTR20") if kind == "PROT" else _RAXML_MATRICES[kind]))
        fitted = [Term("FO")] if kind != "PROT" and rest == "X" else matrix[1:]
        gamma = [] if matrix[0].name == "LG4X" else [Term("G4")]
        return [matrix[0], *fitted, *[Term("I")] * bool(invariant), *gamma, *[Term("ASC")] * bool(corrected)]
    if name not in _PROTEIN and name[:-1] in _PROTEIN and name[-1] in "FX":
        return [Term(name[:-1]), Term("F" if name[-1] == "F" else "FO")]
    if name in ("BIN", "BINX") or re.fullmatch(r"MULTI\d+_GTR", name):
        return [first._replace(name="GTR" + (name[5:-4] or "2"))]
    if name in ("DNA", "DNAF", "DNAX"):
        return [first._replace(name="GTR"), *[Term("FO")] * (name == "DNAX")]
    if re.fullmatch(r"MULTI\d*_MK", name):
        return [Term("Mk")]
    if name != "S7D":
        _refuse(name, "", _LACKING_MODELS)
    return [first._replace(name=name[3:]) if re.fullmatch(r"DNA[0-5]{6}", name) else first]


def _free_rates(found: re.Match[str]) -> str:
    """RAxML-NG lists the rates and then the weights."""
    rates, weights = numbers(found[2]), numbers(found[3])
    if len(rates) != len(weights):
        raise Mistake(
            f"{found[1]} has {len(rates)} rates and {len(weights)} weights; give one of each for a class"
        )
    return found[1] + braced(tuple(value for pair in zip(weights, rates, strict=True) for value in pair))


def _refuse(name: str, sign: str, lacking: dict[str, str]) -> None:
    for pattern, words in lacking.items():
        if re.fullmatch(pattern, name):
            raise Mistake(f"{sign}{name} is not available, as there is no {words}")
