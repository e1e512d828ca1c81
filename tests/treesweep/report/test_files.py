import csv
import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import treesweep
from cluster.checkpoint.storage import open_folder
from phylo_core.errors import InputError
from phylo_core.formats.newick import parse_newick
from phylo_core.formats.sitelh import read_sitelh
from phylo_core.formats.text import read_document
from tests.findings import concluded, random_findings
from tests.support import PROJECT
from treesweep.report import files
from treesweep.report.cells import text_cell
from treesweep.runs import store

HEADER = "rank id lnl delta se p_kh_normal in_mcb in_smcb bp p_kh p_sh p_wkh p_wsh elw p_au newick"


def table(folder, name="trees.tsv"):
    with Path(folder, name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.name != store.STORE}


def test_the_table_holds_the_results_columns(full):
    rows = table(full.folder)
    assert list(rows[0]) == HEADER.split()
    assert [(row["id"], row["newick"]) for row in rows] == list(zip(full.ids, full.newick, strict=True))
    for name in set(HEADER.split()) - {"id", "newick"}:
        found = [json.loads(row[name]) for row in rows]
        np.testing.assert_allclose(found, getattr(full, name), rtol=1e-5, atol=1e-6, err_msg=name)


def test_the_intervals_are_written(full):
    found = [(float(row["mcb_lower"]), float(row["mcb_upper"])) for row in table(full.folder, "details.tsv")]
    np.testing.assert_allclose(found, np.column_stack([full.mcb.lower, full.mcb.upper]), rtol=1e-5)


@pytest.mark.parametrize("name", ["best.nwk", "support.nwk", "consensus.nwk"])
def test_tree_files_give_back_the_names(full, name):
    assert set(parse_newick(Path(full.folder, name).read_text("utf-8")).taxa) == set(full.trees[0].taxa)


def test_site_values_follow_the_rows(full):
    found, _ = read_sitelh(read_document(Path(full.folder, "sites.sitelh")))
    np.testing.assert_allclose(found, full.site_lnl, rtol=0, atol=5.1e-7)


def test_the_record(full):
    record = json.loads(Path(full.folder, "result.json").read_text())
    assert (record["format"], record["model"], record["topologies"]) == (1, "JC;K80{2}", 15)
    assert record["homogeneity"] == vars(full.homogeneity)
    assert record["mcb"] == {"u": full.mcb.u, "z": full.mcb.z, "d": full.mcb.d}
    assert record["confidence_set"]["ids"] == list(full.confidence_set)
    assert [part["name"] for part in record["partitions"]] == list(full.sites.partition_names)


def test_without_replicates_those_columns_are_na(tmp_path):
    result = concluded(*random_findings(), folder=open_folder(tmp_path), replicates=0)
    assert [name for name, cell in table(tmp_path)[1].items() if cell == "NA"] == HEADER.split()[8:15]
    assert result.confidence_set == tuple(np.array(result.ids)[result.in_smcb])


def test_a_large_sitelh_is_written_only_on_request(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "SIZE_LIMIT", 100)
    for asked in (True, False):
        concluded(*random_findings(), folder=open_folder(tmp_path), replicates=0, sitelh=asked)
        assert (tmp_path / "sites.sitelh").exists() == asked


def test_every_file_of_a_partial_run_says_so(tmp_path):
    result = concluded(*random_findings(partial="the time ran out"), folder=open_folder(tmp_path))
    assert result.assessment is None
    assert set(contents(tmp_path)) == {"best.nwk", "trees.tsv", "sites.sitelh", "result.json", "report.html"}
    assert all(b"partial" in text.lower() for text in contents(tmp_path).values())
    assert str(result).startswith("PARTIAL RESULT")
    with pytest.raises(InputError, match="not finished"):
        treesweep.test(tmp_path)


def test_a_loaded_result_writes_the_same_files(full, tmp_path):
    loaded = treesweep.load_result(full.folder)
    files.write_files(loaded, open_folder(tmp_path))
    assert contents(tmp_path) == contents(full.folder)
    assert str(loaded) == str(full)


def test_a_store_that_is_missing_damaged_or_newer_gets_a_message(full, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="name the folder of a finished run"):
        treesweep.load_result(tmp_path)
    whole = Path(full.folder, store.STORE).read_bytes()
    for damaged in (b"", b"text", whole[: len(whole) // 2]):
        (tmp_path / store.STORE).write_bytes(damaged)
        with pytest.raises(InputError, match="is damaged"):
            treesweep.load_result(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(store, "FORMAT", 99)
        store.write_store(replace(full, folder=None), open_folder(tmp_path))
    with pytest.raises(InputError, match="has format 99, not 2"):
        treesweep.load_result(tmp_path)


@given(st.text(" \t\r\n\"'=+-@a1", max_size=5))
def test_no_text_can_start_a_formula_or_leave_its_cell(text):
    cell = text_cell(text)
    assert not cell.lstrip(' "').startswith(("=", "+", "-", "@"))
    assert not set(cell) & set("\t\r\n")


def test_the_output_loads_no_slow_library(tmp_path):
    script = (
        "import sys, treesweep; str(treesweep.test([[-1, -2], [-2, -2]], sys.argv[1], replicates=100));"
        "print({'scipy.stats', 'scipy.optimize', 'ray'} & set(sys.modules))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, tmp_path], capture_output=True, text=True, cwd=PROJECT
    )
    assert done.stdout == "set()\n", done.stderr
