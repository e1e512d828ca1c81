"""Where the tests find their data, and how they run the command."""

import subprocess
import sys
from pathlib import Path

import pytest

PROJECT = Path(__file__).resolve().parents[1]
EXAMPLES = PROJECT / "examples"
SHARED = PROJECT.parent / "shared"
COMMAND = [sys.executable, "-m", "treesweep"]


def shared(name):
    """Return a file of the reference collection, or skip the test where the collection is absent."""
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"the reference collection is not beside the project: no shared/{name}")
    return path


def run_command(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, **options)


def spelled(alignment):
    """Return each sequence as text, by its name."""
    return dict(zip(alignment.taxa, map(alignment.alphabet.spell, alignment.codes), strict=True))
