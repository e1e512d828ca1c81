"""Runs the examples of the README, the tutorial and the API page, and checks the manual's links."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import EXAMPLES, PROJECT

PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    ("page", "printed"),
    [
        ("README.md", "135,135 topologies scored"),
        pytest.param("docs/tutorial.md", "-5031.698", marks=pytest.mark.slow),
        ("docs/python.md", "('1', '2')"),
    ],
)
def test_the_examples_run(page, printed, tmp_path):
    (tmp_path / "examples").symlink_to(EXAMPLES)
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    output = ""
    for language, code in re.findall(r"```(sh|python)\n(.*?)```", (PROJECT / page).read_text(), re.DOTALL):
        # .ci/run tries the installs.
        command = (
            ["bash", "-ec", code.replace("pip install .\n", "")]
            if language == "sh"
            else [sys.executable, "-c", code]
        )
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, code + done.stderr
        output += done.stdout
    assert printed in output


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
