"""Each option either changes a run's identity, or reuses its search, or changes no result."""

import dataclasses
from dataclasses import dataclass
from typing import Annotated

import pytest

import treesweep
from search.strategies.sweep import Sweep
from tests.stored_runs import SITE_LNL, STUDY, TREES, primates
from tests.support import EXAMPLES
from treesweep import pipeline
from treesweep.options.commands import COMMANDS, SearchOptions
from treesweep.options.declaration import Role
from treesweep.options.groups import RunOptions, count
from treesweep.runs import schema

DATA = primates(5, 120)
SUPPORTED = "((human,chimpanzee)60,gorilla,(orang-utan,gibbon)90);"
LENGTHS = "((human:.1,chimpanzee:.1):.1,gorilla:.1,(orang-utan:.1,gibbon:.1):.1);"
OTHER_LENGTHS = "((human:.1,gorilla:.1):.1,chimpanzee:.1,(orang-utan:.1,gibbon:.1):.1);"
MODEL_FILE = "#nexus\nbegin models;\nmodel mine = K80{{{}}};\nend;"
BASES = {
    "search": {
        "alignment": DATA,
        "model": "JC",
        "constraint": SUPPORTED,
        "collapse_below": 95,
        "replicates": 100,
    },
    "evaluate": {"alignment": DATA, "trees": [LENGTHS, OTHER_LENGTHS], "model": "JC", "replicates": 100},
    "test": {"source": SITE_LNL, "trees": [*TREES, SUPPORTED], "replicates": 100},
    "models": {"alignment": DATA, "candidates": ["JC"]},
    "robustness": {"alignment": DATA, "analyses": "fast-sites", "drop_sites": 10, "replicates": 100},
    "parsimony": {"alignment": DATA},
    "study": {"source": STUDY | {"replicates": 2}},
}
OTHER = {
    "alignment": primates(5, 121),
    "source": {"test": SITE_LNL[::-1], "study": STUDY | {"replicates": 2, "sites": 101}},
    "trees": {"evaluate": TREES, "test": [SUPPORTED, *TREES], "parsimony": TREES},
    "tree": TREES[1],
    "method": "stepwise",
    "constraint": "((human,gorilla)99,chimpanzee,orang-utan,gibbon);",
    "collapse_below": 70,
    "keep": 1,
    "max_keep": 3,
    "max_families": 2,
    "screen": False,
    "starts": 5,
    "beam": 2,
    "branch_tests": {"search": True, "evaluate": False},
    "fixed_lengths": True,
    "model": "JC+G4",
    "refit_model": True,
    "clock": True,
    "partitions": {"one": "1-60", "two": "61-120"},
    "outgroup": "gibbon",
    "datatype": "protein",
    "replicates": 300,
    "alpha": 0.3,
    "seed": 2,
    "clades": ["human,gibbon"],
    "contrasts": ["1,-1"],
    "sitelh": True,
    "candidates": ["K80"],
    "adequacy": 2,
    "criterion": "dynamic",
    "costs": 2,
    "genes": {"one": "1-30", "two": "31-120"},
    "pmsf": True,
    "guide_tree": TREES[1],
    "genetic_code": 5,
    "structure": "((" + "." * 116 + "))",
    "model_file": MODEL_FILE.format(3),
    "site_freqs": "".join(f"{site + 1}{' 0.05' * 20}\n" for site in range(120)),
    "fit_weights": True,
    "partition_lengths": "equal",
    "analyses": "recoding",
    "drop_genes": 3,
    "drop_sites": 5,
    "without": ["human"],
    "models": "K80",
    "recodings": "RY",
    "rivals": 3,
    "search": True,
}
"""Another value for each option, or for each of its commands."""
AS_PROTEIN = {"datatype": "protein", "model": "LG+CF4{1,1,1,1,1}+G1{1}"}
NEEDS = {
    "pmsf": AS_PROTEIN,
    "guide_tree": AS_PROTEIN | {"guide_tree": TREES[0]},
    "site_freqs": AS_PROTEIN | {"model": "LG"},
    "fit_weights": {"model": "MIX{JC:1:0.5,JC:3:0.5}"},
    "model_file": {"model": "mine", "model_file": MODEL_FILE.format(2)},
    "genetic_code": {"alignment": dict.fromkeys(DATA, "AAACCCGGG"), "model": "GY{1,1}+FQ"},
    "partition_lengths": {"partitions": OTHER["partitions"]},
    "structure": {"model": "JC"},
}
"""What an option needs beside it, in both runs."""
ONLY_READ = ("format", "prune")
"""They can only fail or read the same."""
OF_THE_RUN = ("alignment", "run", "datatype", "pmsf", "guide_tree", "model_file")
"""These options of `robustness` must suit its run, and have tests of their own."""
CASES = [
    pytest.param(command, each, id=f"{command}-{each.name}")
    for command, options in COMMANDS.items()
    if issubclass(options, RunOptions)
    for each in options.declared()
    if each.option.role is not Role.EXECUTION
    and each.name not in ONLY_READ
    and not (command == "robustness" and each.name in OF_THE_RUN)
]


@pytest.mark.parametrize(("command", "declared"), CASES)
def test_a_changed_option_never_returns_the_old_answer(command, declared, tmp_path):
    function, base, value = getattr(treesweep, command), BASES[command], OTHER[declared.name]
    base = base | NEEDS.get(declared.name, {})
    if command == "models" and "model" in base:
        base["candidates"] = [base.pop("model")]
    if command == "robustness":
        base["run"] = treesweep.search(DATA, model="JC", replicates=0)
    changed = base | {declared.name: value.get(command, value) if isinstance(value, dict) else value}
    if declared.name == "datatype" and command != "parsimony":
        changed |= {"candidates": ["LG"]} if command == "models" else {"model": "LG"}
    function(**base, output=tmp_path / "run")
    if declared.option.role is not Role.TESTS:
        with pytest.raises(treesweep.RefusedError, match="holds another run"):
            function(**changed, output=tmp_path / "run")
        return
    function(**changed, output=tmp_path / "run")
    function(**changed, output=tmp_path / "fresh")
    for name in ("trees.tsv", "details.tsv", "report.html"):
        assert (tmp_path / "run" / name).read_bytes() == (tmp_path / "fresh" / name).read_bytes()


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("HKY+F{.25,.25,.25,.25}", "HKY+F{.1,.4,.4,.1}"),
        ("HKY+F", "HKY+FO"),
        ("HKY+F", "HKY+FQ"),
        ("HKY{2}", "HKY{3}"),
        ("JC+G4{1}", "JC+G4{2}"),
        ("JC+G4", "JC+G5"),
        ("JC+I{.1}", "JC+I{.2}"),
        ("JC+R2{1,1,1,2}", "JC+R2{1,1,1,3}"),
        ("JC+B{1}", "JC+B{2}"),
    ],
)
def test_every_value_of_a_model_counts(one, other, tmp_path):
    treesweep.search(DATA, tmp_path, model=one, keep=1, replicates=0)
    with pytest.raises(treesweep.RefusedError, match="model was"):
        treesweep.search(DATA, tmp_path, model=other, keep=1, replicates=0)


def test_given_frequencies_get_their_own_answer(tmp_path):
    def best(model):
        return treesweep.search(
            EXAMPLES / "hominoids5.fasta", tmp_path, model=model, replicates=0, force=True
        ).lnl[0]

    assert (best("HKY+F{.25,.25,.25,.25}"), best("HKY+F{.1,.4,.4,.1}")) == pytest.approx(
        (-2748.411, -3138.895), abs=1e-3
    )


def test_a_changed_matrix_file_is_another_candidate(tmp_path):
    matrix, proteins = tmp_path / "mine.dat", {"a": "ARNDC", "b": "ARNDQ", "c": "AENDQ"}
    matrix.write_text("1 " * 190 + "0.05 " * 20)
    treesweep.models(proteins, tmp_path / "run", candidates=str(matrix), datatype="protein")
    matrix.write_text("9 " + "1 " * 189 + "0.05 " * 20)
    with pytest.raises(treesweep.RefusedError, match="matrices differs"):
        treesweep.models(proteins, tmp_path / "run", candidates=str(matrix), datatype="protein")


def test_other_tests_reuse_the_search_and_a_stop_keeps_the_finished_results(tmp_path, monkeypatch):
    options = {"model": "HKY", "method": "exhaustive", "keep": 10}
    first = treesweep.search(primates(7), tmp_path, replicates=100, **options)
    monkeypatch.setattr(Sweep, "_sweep", None)
    with pytest.raises(treesweep.Stopped):
        treesweep.search(primates(7), tmp_path, replicates=10**8, max_time=0.5, **options)
    assert str(treesweep.load_result(tmp_path)) == str(first)
    again = treesweep.search(primates(7), tmp_path, replicates=200, alpha=0.2, **options)
    assert (again.newick, again.questions.replicates) == (first.newick, 200)


def test_a_changed_default_returns_the_folder_that_the_same_command_made(tmp_path):
    @dataclass(frozen=True, kw_only=True)
    class LaterOptions(SearchOptions):
        beam: Annotated[int, count("It had another default.")] = 7

    first = treesweep.search(DATA, tmp_path / "default", model="JC", replicates=0)
    assert str(
        pipeline.run_search(LaterOptions(DATA, tmp_path / "default", model="JC", replicates=0))
    ) == str(first)
    treesweep.search(DATA, tmp_path / "chosen", model="JC", replicates=0, beam=4)
    with pytest.raises(treesweep.RefusedError, match="beam was 4 and is now 7"):
        pipeline.run_search(LaterOptions(DATA, tmp_path / "chosen", model="JC", replicates=0))


def records(layout):
    layout = layout.record if isinstance(layout, schema.Each) else layout
    if isinstance(layout, schema.Record):
        yield layout
        for part in layout.others.values():
            yield from records(part)


def test_the_stored_schema_leaves_no_field_out():
    for record in (record for part in schema.RESULT.values() for record in records(part)):
        stored = {record.attributes.get(name, name) for name in record.layout}
        assert stored == {field.name for field in dataclasses.fields(record.kind)}, record.kind


def test_a_model_that_its_own_fit_takes_to_an_extreme_is_searched_and_written_validly():
    result = treesweep.search(EXAMPLES / "hominoids5.fasta", model="GTR+R6", replicates=0)
    again = treesweep.evaluate(EXAMPLES / "hominoids5.fasta", result.best, model=result.model, replicates=0)
    assert again.lnl[0] == pytest.approx(result.lnl[0], abs=1e-3)


@pytest.mark.slow
def test_it_counts_which_partition_has_its_model_chosen(tmp_path):
    options = {"partitions": OTHER["partitions"], "replicates": 0}
    treesweep.evaluate(DATA, TREES, tmp_path, model="auto;GTR+F+G4", **options)
    with pytest.raises(treesweep.RefusedError, match="holds another run"):
        treesweep.evaluate(DATA, TREES, tmp_path, model="GTR+F+G4;auto", **options)
