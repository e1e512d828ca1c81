"""Holds the manual to the program: its examples, its links, and its references of options and results.

`python -m tests.test_docs` writes docs/options.md.
"""

import json
import os
import re
import subprocess
import sys
from dataclasses import MISSING
from pathlib import Path

import pytest

import treesweep
from tests.support import EXAMPLES, PROJECT
from treesweep.options.commands import COMMANDS

PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").glob("*.md"))]
OPTIONS = PROJECT / "docs" / "options.md"
OPENING = """# Options

This page is generated from the code. Each option is also a keyword of the [Python function](python.md).
`treesweep COMMAND --help` shows the same.
[Clusters](clusters.md) has `status`, `fetch`, `submit` and `job`.
"""


def options_page():
    """List an option that several commands share only once."""
    users = {}
    for command, options in COMMANDS.items():
        for each in options.declared():
            users.setdefault(option_row(each), []).append(command)
    sections = {(command,): [] for command in COMMANDS}
    for row, commands in users.items():
        sections.setdefault(tuple(commands[:1]) if len(commands) == 1 else (), []).append((row, commands))
    parts = [OPENING]
    for key, rows in sections.items():
        if key:
            arguments = (own.option.metavar for own in COMMANDS[key[0]].declared() if own.default is MISSING)
            usage = f"    treesweep {key[0]} {' '.join(arguments)}\n\n{COMMANDS[key[0]].__doc__}"
            parts.append(f"## {key[0]}\n\n{usage} It also takes [shared options](#shared-options).\n")
        else:
            parts.append("## Shared options\n")
        header = "| Option | In Python | Meaning |" + " Commands |" * (not key)
        lines = [row + f" {', '.join(commands)} |" * (not key) for row, commands in rows]
        parts += ["\n".join([header, "|---" * (3 + (not key)) + "|", *lines]) + "\n"] * bool(rows)
    return "\n".join(parts)


def option_row(each):
    option = each.option
    usage = option.metavar if each.default is MISSING else f"{', '.join(each.flags)} {option.metavar or ''}"
    silent = each.default in (MISSING, None) or option.kind is bool
    cells = (
        f"`{usage.strip()}`",
        f"`{each.name}`",
        option.help + f" Default: {each.default}." * (not silent),
    )
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def test_the_reference_of_options_is_current():
    assert OPTIONS.read_text() == options_page(), "write it again: python -m tests.test_docs"


def test_every_file_column_and_key_of_a_run_is_in_the_manual(tmp_path):
    treesweep.search(EXAMPLES / "hominoids5.fasta", tmp_path, model="JC", replicates=100)
    record = json.loads((tmp_path / "result.json").read_text())
    names = {path.name for path in tmp_path.iterdir()} | {*record, *record["confidence_set"]}
    names |= {name for path in tmp_path.glob("*.tsv") for name in path.read_text().split("\n")[0].split("\t")}
    assert names <= set(re.findall(r"`([\w.]+)/?`", (PROJECT / "docs" / "output.md").read_text()))


@pytest.mark.parametrize(
    "page", ["README.md", pytest.param("docs/tutorial.md", marks=pytest.mark.slow), "docs/python.md"]
)
def test_the_examples_run_and_print_what_the_page_shows(page, tmp_path):
    (tmp_path / "examples").symlink_to(EXAMPLES)
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    blocks = re.findall(r"```(sh|python|text)\n(.*?)```", (PROJECT / page).read_text(), re.DOTALL)
    assert "text" in dict(blocks)
    output = ""
    for language, code in blocks:
        if language == "text":
            for piece in code.split("...\n"):
                assert_shown(piece, output)
            continue
        code = code.replace("pip install .\n", "")  # .ci/run tries the installs
        command = ["bash", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, code + done.stderr
        output = done.stdout


def assert_shown(shown, output):
    """The words must be the same. A fitted or resampled number may differ a little between kinds of CPU."""
    number = r"-?\d+\.\d+|\d+(?=/\d)|(?<=\d/)\d+"
    shown, output = " ".join(shown.split()), " ".join(output.split())
    found = re.search(r"(-?[\d.]*\d)".join(map(re.escape, re.split(number, shown))), output)
    assert found, f"{shown}\nis not in\n{output}"
    for theirs, ours in zip(re.findall(number, shown), found.groups(), strict=True):
        last_digit = 10.0 ** -len(theirs.partition(".")[2])
        assert float(ours) == pytest.approx(float(theirs), abs=max(0.02, 1.01 * last_digit)), shown


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in {
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            }


if __name__ == "__main__":
    OPTIONS.write_text(options_page())
