"""What `submit` sends with a job."""

import numpy as np
import pytest

import treesweep
from treesweep.api.uploads import gather_inputs
from treesweep.options.commands import COMMANDS

FASTA = ">a\nACGT\n>b\nACGA\n>c\nAGGA\n>d\nTGGA\n"


@pytest.mark.parametrize("command", ["search", "evaluate", "robustness", "models", "study"])
def test_every_file_option_is_sent(command, tmp_path):
    (tmp_path / "input").write_text(FASTA)
    given = {own.name: str(tmp_path / "input") for own in COMMANDS[command].declared() if own.option.is_file}
    moved = gather_inputs(command, given, tmp_path / "job")
    assert moved.keys() == given.keys() != set()
    assert {(tmp_path / "job" / name).read_text() for name in moved.values()} == {FASTA}


def test_a_large_alignment_is_compressed_and_still_reads(tmp_path):
    text = "".join(np.random.default_rng(1).choice(list("ACGT"), 400_000))
    (tmp_path / "input").write_text("".join(f">{name}\n{text}\n" for name in "abc"))
    moved = gather_inputs("search", {"alignment": str(tmp_path / "input")}, tmp_path / "job")
    sent = tmp_path / "job" / moved["alignment"]
    assert sent.stat().st_size < 600_000
    assert treesweep.check(sent).sites == 400_000


def test_the_files_that_charsets_name_go_along(tmp_path):
    (tmp_path / "gene.fasta").write_text(FASTA)
    (tmp_path / "scheme.nex").write_text("#nexus\nbegin sets;\ncharset one = gene.fasta: *;\nend;\n")
    moved = gather_inputs("search", {"alignment": str(tmp_path / "scheme.nex")}, tmp_path / "job")
    (tmp_path / "gene.fasta").unlink()
    assert treesweep.check(tmp_path / "job" / moved["alignment"]).sites == 4
