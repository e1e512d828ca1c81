"""The content of result.json."""

from typing import Any

from phylo_core.formats.newick import write_newick
from treesweep.report import rivals, sentences
from treesweep.results.result import Result


def record(result: Result) -> dict[str, Any]:
    findings, questions, mcb = result.findings, result.questions, result.mcb
    return {
        "partial": result.partial,
        "answer": sentences.answer(result),
        "method": findings.method,
        "model": result.model or None,
        "rooted": findings.rooted,
        "sites": result.sites.alignment_sites,
        "patterns": len(result.sites.weights),
        "topologies": result.topologies,
        "fitted": findings.fitted,
        "kept": len(result.ids),
        "sampled": len(findings.sample.lnl) if findings.sample else 0,
        "space": findings.space,
        "constraint": _constraint(result),
        "screening": findings.screening,
        "families": _families(result),
        "best": {"id": result.ids[0], "lnl": result.lnl[0], "newick": result.best or None},
        "alpha": questions.alpha,
        "replicates": questions.replicates,
        "seed": questions.seed,
        "confidence_set": _confidence_set(result),
        "lineages": dict(zip(result.lineages.names, result.lineages.taxa, strict=True))
        if result.lineages
        else None,
        "lead": rivals.lead(result) or None,
        "twins": result.twins,
        "homogeneity": result.homogeneity,
        "mcb": {"u": mcb.u, "z": mcb.z, "d": mcb.d} if mcb else None,
        "supports": [
            {"taxa": s.taxa, "bp": s.bp, "p_au": s.p_au, "status": s.status} for s in result.supports
        ],
        "clades": result.clades,
        "contrasts": result.contrasts,
        "partitions": _partitions(result),
        "levels": findings.levels,
        "branches": findings.branches,
        "clock": findings.clock,
        "composition": findings.composition,
        "histogram": findings.histogram,
        "scope": sentences.scope(result),
        "warnings": sentences.warnings(result) + ([sentences.BRANCH_WARNING] if findings.branches else []),
        "notes": result.notes,
        "run": result.run,
    }


def _constraint(result: Result) -> dict[str, object] | None:
    if (constraint := result.findings.constraint) is None:
        return None
    newick = write_newick(constraint.tree, lengths=False)
    return {"file": constraint.name or None, "lineages": constraint.lineages, "newick": newick}


def _families(result: Result) -> dict[str, object] | None:
    if (families := result.findings.families) is None or result.findings.space is None:
        return None
    unseen = result.findings.space - result.topologies
    return {**vars(families), "closest": sentences.closest_call(result), "dropped_unseen": unseen}


def _confidence_set(result: Result) -> dict[str, object] | None:
    if result.assessment is None:
        return None
    return {
        "test": "au" if result.questions.replicates else "smcb",
        "size": len(ids := result.confidence_set),
        "complete": result.complete,
        "cut_short": result.cut_short,
        "in_doubt": result.in_doubt,
        "consensus": result.consensus or None,
        "ids": ids,
    }


def _partitions(result: Result) -> list[dict[str, object]]:
    support = result.assessment.partitions if result.assessment else None
    if support is None:
        return []
    ids, sites = [result.ids[row] for row in support.rows], result.sites
    return [
        {"name": name, "sites": round(sites.weights[own].sum()), "ids": ids, "lead": lead, "se": se}
        for name, own, lead, se in zip(
            sites.partition_names, sites.slices, support.lead.T, support.se.T, strict=True
        )
    ]
