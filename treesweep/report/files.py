"""The files of a run folder."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import numpy as np

from cluster.checkpoint.storage import Folder
from phylo_core.arrays import Bools, Floats
from phylo_core.formats.model_files import write_site_profiles
from phylo_core.formats.newick import write_newick
from phylo_core.formats.sitelh import SIZE_LIMIT, sitelh_bytes, sitelh_lines
from search.findings import Findings
from search.inference.assess import RESAMPLED_COLUMNS
from treesweep.report.cells import comma_list, number, text_cell
from treesweep.report.page import report
from treesweep.report.record import record
from treesweep.report.sentences import support_labels
from treesweep.results.records import record_text
from treesweep.results.result import Result

_MAY_BE_THE_USERS = ("profiles.sitefreq", "guide.nwk", "partitions.nwk")
_PARTIAL_COMMENT = "[partial result: the run stopped early]"


def write_files(result: Result, folder: Folder, *, sitelh: bool = False) -> None:
    """Write every file that the result has, and remove those of an earlier attempt that it has not."""
    mark = _PARTIAL_COMMENT if result.partial else ""
    labels, setup, own_lengths = (
        support_labels(result),
        result.findings.setup,
        result.findings.partition_trees,
    )
    profiles = setup.profiles if setup and setup.guide else None
    contents: dict[str, Iterable[bytes] | None] = {
        "best.nwk": _line(mark + result.best) if result.trees else None,
        "support.nwk": _line(write_newick(result.trees[0], labels=labels)) if result.supports else None,
        "consensus.nwk": _line(result.consensus) if result.consensus else None,
        "trees.tsv": _tsv(_tree_columns(result)),
        "details.tsv": _tsv(_detail_columns(result)) if result.assessment else None,
        "groupings.tsv": _tsv(_grouping_columns(result)) if result.assessment and result.trees else None,
        "sites.sitelh": _sitelh(result) if sitelh or _sitelh_is_small(result) else None,
        "profiles.sitefreq": None if profiles is None else [write_site_profiles(profiles).encode()],
        "guide.nwk": _line(setup.guide) if setup and setup.guide else None,
        "partitions.nwk": _line("\n".join(map(write_newick, own_lengths))) if own_lengths else None,
        "report.html": _line(report(result)),
        "result.json": [record_text(record(result), indent=2).encode()],
    }
    for name, pieces in contents.items():
        if pieces is not None:
            with folder.open(name, "wb") as stream:
                stream.writelines(pieces)
        elif folder.exists(name) and name not in _MAY_BE_THE_USERS:
            folder.remove(name)


def _sitelh_is_small(result: Result) -> bool:
    return sitelh_bytes(len(result.ids), len(result.sites.site_patterns)) <= SIZE_LIMIT


def row_names(findings: Findings) -> list[str]:
    """Name each row of sites.sitelh by its tree's topology, and by its number if the user gave the tree."""
    names = list(findings.ids)
    if findings.method in ("evaluate", "test") and not findings.partial:
        shapes = [f"_{tree.topology_id(rooted=findings.rooted)}" for tree in findings.kept.trees]
        names = [f"Tree{name}{shape}" for name, shape in zip(names, shapes or [""] * len(names), strict=True)]
    # The layout has no comments, so the names are the only place for the mark.
    return ["Partial_" * bool(findings.partial) + name for name in names]


def _sitelh(result: Result) -> Iterator[bytes]:
    return sitelh_lines(result.pattern_lnl, result.sites.site_patterns, row_names(result.findings))


def _line(text: str) -> list[bytes]:
    return [(text + "\n").encode(errors="backslashreplace")]


def _tsv(columns: dict[str, Iterable[str]]) -> Iterator[bytes]:
    for cells in chain[Iterable[str]]([columns], zip(*columns.values(), strict=True)):
        yield ("\t".join(cells) + "\n").encode()


def _tree_columns(result: Result) -> dict[str, Iterable[str]]:
    trees = len(result.ids)
    columns = {
        **_key_columns(result),
        "lnl": _numbers(result.lnl, ".6f"),
        "delta": _numbers(result.delta, ".6f"),
        "se": _numbers(result.se, ".6f"),
        "p_kh_normal": _numbers(result.p_kh_normal, ".6g"),
        "in_mcb": _flags(result.in_mcb, trees),
        "in_smcb": _flags(result.in_smcb, trees),
        **{name: _numbers(getattr(result, name), ".6g") for name in RESAMPLED_COLUMNS},
        "newick": _texts(result.newick) if result.trees else ["NA"] * trees,
    }
    return columns | {"partial": ["true"] * trees} if result.partial else columns


def _detail_columns(result: Result) -> dict[str, Iterable[str]]:
    assessment, ids = result.assessment, result.ids
    assert assessment is not None
    models: Sequence[str] = result.findings.tree_models or ["NA"] * len(ids)
    has_twin = np.bincount(assessment.twin_of) > 1
    return {
        **_key_columns(result),
        "in_set": _flags(assessment.in_set, len(ids)),
        "twin_group": _texts(ids[first] if has_twin[first] else "NA" for first in assessment.twin_of),
        "mcb_lower": _numbers(assessment.comparisons.lower, ".6g"),
        "mcb_upper": _numbers(assessment.comparisons.upper, ".6g"),
        "model": _texts(models),
        "se_au": _numbers(result.se_au, ".3g"),
        "replicates_au": _numbers(result.replicates_au, ".0f"),
        "in_doubt": _flags(np.isin(ids, result.in_doubt), len(ids)),
        "lineages": _texts(result.lineage_newick) if result.trees else ["NA"] * len(ids),
    }


def _grouping_columns(result: Result) -> dict[str, Iterable[str]]:
    assert result.assessment is not None
    groupings = result.groupings
    rows = np.array([own.row for own in groupings], int)
    return {
        "lineages": _texts(comma_list(own.lineages) for own in groupings),
        "id": _texts(result.ids[row] for row in rows),
        "delta": _numbers(result.delta[rows], ".6f"),
        "se": _numbers(result.se[rows], ".6f"),
        "p_au": _numbers(result.p_au[rows], ".6g"),
        "in_set": _flags(result.assessment.in_set[rows], len(rows)),
        "set_trees": (str(own.set_trees) for own in groupings),
    }


def _key_columns(result: Result) -> dict[str, Iterable[str]]:
    return {"rank": map(str, result.rank.tolist()), "id": _texts(result.ids)}


def _numbers(values: Floats, layout: str) -> Iterable[str]:
    return (number(value, layout) for value in values.tolist())


def _flags(values: Bools | None, trees: int) -> Iterable[str]:
    return ["NA"] * trees if values is None else ("true" if value else "false" for value in values.tolist())


def _texts(values: Iterable[str]) -> Iterable[str]:
    return map(text_cell, values)
