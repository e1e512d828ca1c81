import gzip
import json
import os
import subprocess
import sys

import pytest

import treesweep
from tests.support import EXAMPLES, PROJECT, run_command

AWKWARD = {"a": "AACC-A", "b": "AACG-R", "c": "ATTG-?", "Ødd": "ATTG-A", "blank": "------"}


def test_the_summary_counts_sites_and_missing_data():
    result = treesweep.check(AWKWARD, partitions={"gene": "1-4", "spacer": "5-6"})
    assert (result.taxa, result.sites, result.patterns) == (tuple(AWKWARD), 6, 6)
    assert (result.constant_sites, result.informative_sites) == (3, 2)
    assert result.frequencies == pytest.approx({"A": 8 / 18, "C": 3 / 18, "G": 3 / 18, "T": 4 / 18})
    assert result.missing * 6 == pytest.approx([1, 1, 2, 1, 6])
    assert result.ambiguous * 6 == pytest.approx([0, 1, 0, 0, 0])
    assert [(part.name, part.sites, part.missing) for part in result.partitions] == [
        ("gene", 4, 0.2),
        ("spacer", 2, 0.7),
    ]
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["composition_p"][-1] is None


def test_json_from_gzipped_standard_input(tmp_path):
    (tmp_path / "data").write_bytes(gzip.compress((EXAMPLES / "hominoids5.fasta").read_bytes()))
    with (tmp_path / "data").open("rb") as stream:
        summary = json.loads(run_command("check", "-", "--json", stdin=stream).stdout)
    assert summary["taxa"] == ["Human", "Chimpanzee", "Gorilla", "Orangutan", "Gibbon"]
    assert (summary["sites"], summary["patterns"], summary["datatype"]) == (895, 85, "dna")


def test_the_command_shows_tables_and_warnings_on_any_terminal(tmp_path):
    (tmp_path / "data").write_text(
        "".join(f">{name}\n{text}\n" for name, text in AWKWARD.items()), encoding="utf-8"
    )
    (tmp_path / "parts").write_text("HKY, gene = 1-4\nDNA, spacer = 5-6\n")
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = run_command("check", tmp_path / "data", "--partitions", tmp_path / "parts", env=ascii_only)
    lines = [" ".join(line.split()) for line in done.stdout.splitlines()]
    assert lines[0] == "5 taxa, 6 sites of DNA"
    assert {"blank 100.0% 0.0% NA", "gene 4 4 20.0% HKY"} <= set(lines)
    assert "Warning: Only gaps or missing data: 'blank'." in done.stdout


def test_bad_input_gets_one_line_and_status_2():
    done = run_command("check", "-", input=">a\nACGT\n>b\nACG\n")
    assert (done.returncode, done.stdout) == (2, "")
    (line,) = done.stderr.splitlines()
    assert line.startswith("treesweep: error: standard input, line 3: 'b' has 3 sites")


def test_checking_loads_no_library_that_it_does_not_use():
    script = (
        "import sys, treesweep; treesweep.check('examples/primates9.fasta');"
        "print({'scipy.stats', 'ray', 'matplotlib', 'fsspec', 'jinja2'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=PROJECT, text=True) == "set()\n"
