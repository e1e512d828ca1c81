"""Test trees from their site log-likelihoods, with no refitting."""

import hashlib
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from cluster.checkpoint.storage import is_url, open_folder
from phylo_core.arrays import Floats
from phylo_core.errors import InputError
from phylo_core.formats.sitelh import is_log_likelihood, read_sitelh
from phylo_core.formats.text import Source, read_document
from phylo_core.stats.sites import Sites, compress_site_lnl
from phylo_core.trees.tree import stack
from search.findings import Findings, FittedTrees
from treesweep.inputs.constraints import named_clades
from treesweep.inputs.rows import RowName, pair_rows
from treesweep.inputs.trees import TreeSource
from treesweep.options.commands import SiteTestOptions
from treesweep.options.declaration import takes
from treesweep.pipeline import stored_result, test_and_write
from treesweep.plans import questions_of, with_defaults_of_folder
from treesweep.report.files import row_names
from treesweep.results.result import Result
from treesweep.runs.feasibility import check_feasible
from treesweep.runs.identity import Identity
from treesweep.runs.run import open_run
from treesweep.runs.store import load_result


@takes(SiteTestOptions)
def test(options: SiteTestOptions) -> Result:
    """Run the topology tests, and write a run folder if `output` is given.

    `source` is a file of site log-likelihoods, an array `[tree, site]`, a finished run's folder, or a result.
    `trees` gives the trees of a file or an array, in its order, for supports, the consensus and `clades`.
    """
    options = with_defaults_of_folder(options, options.output, force=options.force)[0]
    output = options.output
    findings, sites = _load(options.source, options.trees, output)
    questions = questions_of(options, dict(findings.named_clades))
    if questions.clades and not findings.kept.trees:
        raise InputError("--clade needs the trees, which site log-likelihoods do not hold; add --trees FILE")
    taxa = findings.kept.trees[0].taxa if findings.kept.trees else ()
    check_feasible(
        len(findings.ids),
        sites,
        taxa,
        questions,
        output,
        sitelh=options.sitelh,
        workers=options.workers if options.ray in (None, "local") else 0,
    )
    hypotheses = {"clades": questions.clades, "contrasts": questions.contrasts}
    identity = Identity.of("test", options, {"input": _fingerprint(findings, sites)}, (), **hypotheses)
    with open_run(output, identity, options) as run:
        return stored_result(run, questions) or test_and_write(run, findings, sites, questions)


def _load(
    source: Source | Result | ArrayLike, trees: TreeSource | None, output: str | Path | None
) -> tuple[Findings, Sites]:
    if isinstance(source, str | os.PathLike):
        path = os.fspath(source)
        if not (is_url(path) or os.path.isdir(path)):  # noqa: PTH112 (Path.is_dir raises on a long name)
            site_lnl, names = read_sitelh(read_document(path))
            return _from_sites(site_lnl, trees, _row_names(path, site_lnl, names))
        if output is not None and _place(output) == _place(path):
            raise InputError(f"{path} is both the input and the output; give another folder to --output")
        source = load_result(path)
    if not isinstance(source, Result):
        return _from_sites(_as_site_lnl(source), trees)
    if source.partial:
        raise InputError(f"{source.folder or 'the result'}: this run is not finished; resume it first")
    if trees is not None:
        raise InputError("--trees is for a file of site log-likelihoods, and a run has its own; leave it out")
    return source.findings, source.sites


def _place(location: str | Path) -> object:
    url = open_folder(location).url
    return url if is_url(url) else Path(url).resolve()


def _as_site_lnl(values: object) -> Floats:
    try:
        site_lnl = np.array(values, float)
    except (TypeError, ValueError):
        site_lnl = np.empty(0)
    if site_lnl.ndim != 2 or not site_lnl.size or not is_log_likelihood(site_lnl).all():
        raise InputError("the site log-likelihoods must be an array [tree, site] of finite numbers up to 0")
    return site_lnl


def _from_sites(
    site_lnl: Floats, tree_source: TreeSource | None, rows: Sequence[RowName] = ()
) -> tuple[Findings, Sites]:
    notes: list[str] = []
    ids, trees = pair_rows(rows or [RowName(None, None)] * len(site_lnl), tree_source, notes)
    pattern_lnl, sites = compress_site_lnl(site_lnl)
    lnl = (pattern_lnl * sites.weights).sum(axis=1)
    order = np.argsort(-lnl, kind="stable").tolist()
    named = named_clades(trees, trees[0].taxa, notes) if trees else {}
    ranked = tuple(replace(trees[row], labels=()) for row in order) if trees else ()
    kept, ranked_ids = FittedTrees(ranked, lnl[order], pattern_lnl[order]), tuple(ids[row] for row in order)
    findings = Findings("test", kept, ranked_ids, rooted=False, model="", topologies=len(ids), fitted=0)
    return replace(findings, notes=tuple(notes), named_clades=tuple(named.items())), sites


def _row_names(path: str, site_lnl: Floats, names: list[str]) -> list[RowName]:
    """The first release named its rows by rank, so the run beside such a file says what they are."""
    with suppress(InputError):
        if Path(path).name == "sites.sitelh" and names[:1] == ["Tree1"]:
            run = load_result(Path(path).parent)
            if run.site_lnl.shape == site_lnl.shape and np.allclose(
                run.site_lnl, site_lnl, rtol=0, atol=1e-5
            ):
                names = row_names(run.findings)
    return list(map(RowName.read, names))


def _fingerprint(findings: Findings, sites: Sites) -> str:
    kept = findings.kept
    words = (
        findings.ids,
        findings.model,
        findings.topologies,
        sites.bounds,
        [t.taxa for t in kept.trees[:1]],
    )
    digest = hashlib.sha256(repr(words).encode())
    for array in (kept.pattern_lnl, sites.site_patterns, *stack(kept.trees)):
        digest.update(np.ascontiguousarray(array).ravel().data)
    return digest.hexdigest()
