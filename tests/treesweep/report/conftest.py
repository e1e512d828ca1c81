from dataclasses import replace

import numpy as np
import pytest

from cluster.checkpoint.storage import open_folder
from search.findings import BranchTest, ClockTest, Histogram, Screening, StarLevel
from tests.findings import concluded, make_sites, random_findings

AWKWARD = ("<script>alert(1)</script>", "=1+1", "@SUM(A1)", 'O\'Brien & "Sons"', "</svg></template>é")


@pytest.fixture(scope="session")
def full(tmp_path_factory):
    """A result with every optional part, whose users' text would run as markup or as a formula."""
    findings, pooled = random_findings(taxa=AWKWARD, method="exhaustive", topologies=15)
    sites = make_sites(pooled.weights, (0, 20, 40), ("=gene", "<img src=x onerror=alert(1)>"))
    best, lnl = findings.kept.trees[0], float(findings.kept.lnl[0])
    lengths = np.linspace(0, 0.2, 9)
    findings = replace(
        findings,
        model="JC;K80{2}",
        sample=findings.kept,
        histogram=Histogram(np.linspace(lnl - 30, lnl, 4), np.array([9, 0, 6]), lnl - 15),
        screening=Screening(20.0, 3, 1),
        levels=(StarLevel(best, lnl - 9, 1), StarLevel(best, lnl, 10, AWKWARD[1:3], 9.0, 1e-4)),
        branches=(BranchTest(AWKWARD[1:3], 0.1, None, 8, 0.007, lengths, lnl - 400 * (lengths - 0.1) ** 2),),
        clock=ClockTest(lnl, lnl + 1, 2.0, 3, 0.57),
        tree_models=("JC",) * 12,
        notes=(f"{AWKWARD[0]} is all gaps.",),
    )
    folder = open_folder(tmp_path_factory.mktemp("full"))
    return concluded(findings, sites, folder=folder, clades=(AWKWARD[:2],), contrasts=((-1, 1),))
