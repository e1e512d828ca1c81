"""From findings to a result and its files, and back from the files."""

from typing import Any

from cluster.storage import Folder
from phylo_core.patterns import Patterns
from phylo_core.stats.sites import Sites
from search.findings import Findings
from search.protocol import Executor
from treesweep.assessment import Questions, assess
from treesweep.output.files import write_files
from treesweep.output.store import load_result
from treesweep.results import Result

__all__ = ["conclude", "load_result"]


def conclude(
    findings: Findings,
    patterns: Patterns | Sites,
    questions: Questions,
    *,
    executor: Executor,
    folder: Folder | None,
    run: dict[str, Any],
    sitelh: bool = False,
) -> Result:
    """Test the kept trees, unless the run is partial, and write the files if there is a folder.

    `sitelh` asks for sites.sitelh whatever its size.
    """
    sites = Sites.of(patterns) if isinstance(patterns, Patterns) else patterns
    assessment = None if findings.partial else assess(findings, sites, questions, executor)
    result = Result(findings, sites, questions, assessment, run, folder.url if folder else None)
    if folder is not None:
        write_files(result, folder, sitelh=sitelh)
    return result
