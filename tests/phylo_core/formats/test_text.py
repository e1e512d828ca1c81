import gzip

import pytest

from phylo_core.formats import text
from phylo_core.formats.newick import write_newick
from tests.phylo_core.formats.samples import ALIGNMENTS, PARTITIONS, SEQUENCES, TREES, refusal
from tests.reference import load_partitions
from tests.support import spelled
from treesweep.inputs.sources import load_alignment
from treesweep.inputs.trees import load_trees

SAVED = {
    "utf-8": str.encode,
    "byte-order mark": lambda clean: clean.encode("utf-8-sig"),
    "utf-16": lambda clean: clean.encode("utf-16"),
    "utf-16 without a mark": lambda clean: clean.encode("utf-16-be"),
    "utf-32": lambda clean: clean.encode("utf-32"),
    "windows-1252": lambda clean: clean.encode("cp1252"),
    "crlf": lambda clean: clean.replace("\n", "\r\n").encode(),
    "cr": lambda clean: clean.replace("\n", "\r").encode(),
    "blank lines": lambda clean: ("\n" + clean.replace("\n", " \n\n")).encode(),
    "no last line end": lambda clean: clean.rstrip().encode(),
    "no-break spaces": lambda clean: clean.replace(" ", "\xa0").encode(),
    "gzipped utf-16": lambda clean: gzip.compress(clean.encode("utf-16")),
}


@pytest.fixture
def save(tmp_path):
    def write(data):
        (tmp_path / "data").write_bytes(data)
        return tmp_path / "data"

    return write


@pytest.mark.parametrize("way", SAVED)
def test_every_reader_gives_the_clean_files_result(way, save):
    for clean in ALIGNMENTS.values():
        assert spelled(load_alignment(save(SAVED[way](clean)))) == SEQUENCES
    for clean in TREES.values():
        found = load_trees(save(SAVED[way](clean)))
        assert list(map(write_newick, found)) == list(map(write_newick, load_trees(clean)))
    alignment = load_alignment(SEQUENCES)
    for clean in PARTITIONS.values():
        found, expected = (
            [(part.name, part.model, part.sites.tolist()) for part in load_partitions(source, alignment)]
            for source in (save(SAVED[way](clean)), clean)
        )
        assert found == expected


def test_a_guessed_code_page_is_reported(save):
    (note,) = load_alignment(save(ALIGNMENTS["fasta"].encode("cp1252"))).notes
    assert note.startswith("Line 4 is not UTF-8 and was read as Windows-1252")


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "there is no text"),
        (b" \r\n\n", "there is no text"),
        (b"PK\x03\x04rest", "a zip archive"),
        (b"{\\rtf1 >a", "a rich-text document"),
        (bytes(range(256)), "binary data"),
        (gzip.compress(b">a\nACGT\n" * 9, mtime=0)[:-9], "damaged or cut short"),
        (b">a\nAC\n>\x81\n", "line 3: the text is in an unknown encoding"),
        (">a\n".encode("utf-16")[:-1], "UTF-16 text is damaged"),
    ],
)
def test_what_is_not_text_is_refused(data, cause, save):
    assert cause in refusal(text.read_text, save(data))


def test_a_wrong_path_is_explained(save, tmp_path):
    save(b"text")
    assert "no such file (did you mean 'data'?)" in refusal(text.read_text, tmp_path / "dta")
    assert "this is a folder" in refusal(text.read_text, tmp_path)
    assert "cannot be read" in refusal(text.read_text, tmp_path / "data" / "below")
