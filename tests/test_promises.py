"""What a release promises: its public interface keeps working, and its run folders keep opening."""

import dataclasses
import inspect
import json
import shutil
import subprocess
import sys
import tomllib
import typing

import pytest
from typer.main import get_command

import treesweep
from tests.support import EXAMPLES, PROJECT, run_command
from treesweep.cli.app import app

FIXTURES = PROJECT / "tests" / "fixtures"
RECORD = FIXTURES / "interface.json"
STORED = {"model": "HKY+G4", "method": "exhaustive", "keep": 3, "replicates": 200}
"""The settings of the stored runs, on examples/hominoids5.fasta."""
EARLIER_DEFAULTS = {
    "search(keep=100)",
    *(f"{name}(replicates=10000)" for name in ("search", "evaluate", "test")),
}
"""These gave incomplete or unstable sets. The values are still accepted, and old folders keep them."""


def members(kind, path):
    """Yield the path of each member of a class, and of the members of what those hold."""
    hints = typing.get_type_hints(kind)
    for name in {*dir(kind), *hints} - {*dir(Exception)}:
        if name.startswith("_"):
            continue
        yield f"{path}.{name}"
        member = getattr(kind, name, None)
        getter = getattr(member, "fget", None) or getattr(member, "func", None)
        hint = typing.get_type_hints(getter).get("return") if getter else hints.get(name)
        for inner in classes_in(hint):
            yield from members(inner, f"{path}.{name}")


def classes_in(hint):
    if dataclasses.is_dataclass(hint):
        yield hint
    for inner in typing.get_args(hint):
        yield from classes_in(inner)


def facts():
    """Yield one line for each thing that a program may rely on."""
    yield from members(type(treesweep.simulate("(a:1,b:1);", sites=1)), "simulate()")
    for name in treesweep.__all__:
        thing = getattr(treesweep, name)
        yield name
        if inspect.isclass(thing):
            yield from members(thing, name)
            continue
        for place, argument in enumerate(inspect.signature(thing).parameters.values()):
            where = "" if argument.kind is argument.KEYWORD_ONLY else f" at {place}"
            default = "" if argument.default is argument.empty else f"={argument.default!r}"
            yield f"{name}({argument.name}{default}){where}"
    commands = [("treesweep", get_command(app))]
    for words, command in commands:
        commands += [(f"{words} {name}", child) for name, child in getattr(command, "commands", {}).items()]
        yield words
        for option in command.params:
            yield from (f"{words} {flag}" for flag in (*option.opts, *option.secondary_opts))


def test_the_recorded_interface_is_still_there_and_nothing_is_unrecorded():
    recorded, present = set(json.loads(RECORD.read_text())), set(facts())
    assert recorded - present == EARLIER_DEFAULTS, "a promise is broken"
    assert present - recorded == set(), "record the additions: python -m tests.test_promises"


def test_the_version_is_the_same_everywhere():
    assert (
        tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]["version"] == treesweep.__version__
    )
    assert f"version: {treesweep.__version__}\n" in (PROJECT / "CITATION.cff").read_text()
    assert run_command("--version").stdout == f"treesweep {treesweep.__version__}\n"


def test_a_stored_finished_run_opens_whole(tmp_path):
    folder = shutil.copytree(FIXTURES / "finished-1", tmp_path / "run")
    rows = [line.split("\t") for line in (folder / "trees.tsv").read_text().splitlines()[1:]]
    for result in (
        treesweep.load_result(folder),
        treesweep.search(EXAMPLES / "hominoids5.fasta", folder, **STORED),
    ):
        assert [(row[1], row[-1]) for row in rows] == list(zip(result.ids, result.newick, strict=True))
        assert result.p_au == pytest.approx([float(row[-2]) for row in rows], abs=1e-4)
        assert result.site_lnl.sum(axis=1) == pytest.approx([float(row[2]) for row in rows], abs=1e-3)
    assert treesweep.status(folder).state == "finished"


def test_a_stored_half_finished_run_resumes(tmp_path):
    folder = shutil.copytree(FIXTURES / "stopped-1", tmp_path / "run")
    assert treesweep.status(folder).state == "stopped"
    resumed = treesweep.search(EXAMPLES / "hominoids5.fasta", folder, **STORED)
    finished = treesweep.load_result(FIXTURES / "finished-1")
    assert resumed.ids == finished.ids
    assert resumed.lnl == pytest.approx(finished.lnl, abs=1e-3)


@pytest.mark.parametrize("name", ["search", "cluster"])
def test_a_script_with_one_of_our_package_names_is_told_so(name, tmp_path):
    (tmp_path / f"{name}.py").write_text("import treesweep\ntreesweep.search\n")
    # -S leaves out the import hook of an editable install, which would find our package first.
    command, env = [sys.executable, "-S", f"{name}.py"], {"PYTHONPATH": str(PROJECT)}
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert f"{name}.py hides treesweep's own package" in done.stderr.splitlines()[-1]


def test_help_needs_no_heavy_library():
    code = "import sys, treesweep.cli; print(sorted({'numpy', 'scipy', 'ray', 'jinja2'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"


if __name__ == "__main__":
    known = json.loads(RECORD.read_text()) if RECORD.exists() else []
    RECORD.write_text(json.dumps(sorted({*known, *facts()}), indent=0) + "\n")
