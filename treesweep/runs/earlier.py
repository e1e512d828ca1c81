"""Carries the work that the release of format 1 left in a folder over to a search of today."""

from dataclasses import replace

import numpy as np

from phylo_core.errors import InputError
from search.fitting.model import has_free_parameters
from search.problem import Problem
from search.space.topologies import Space
from search.strategies.settings import Settings
from treesweep.runs import format_1
from treesweep.runs.run import Run


def resumed_settings(settings: Settings, problem: Problem, space: Space, run: Run) -> Settings:
    """Add the part of an exhaustive search that an earlier release finished in the run's folder."""
    if run.replayable or not run.folder or not (earlier := format_1.earlier_sweep(run.folder)):
        return settings
    if not has_free_parameters(problem) and np.isfinite(earlier.best_score):
        # The journal does not name the frequencies of a model that needed no fit, but its scores do.
        tree = space.unrank(earlier.ranks[:1]).with_lengths(earlier.lengths[:1])
        if abs(problem.scorer.pattern_lnl(tree)[0] @ problem.data.weights - earlier.best_score) > 0.01:
            raise InputError(
                f"{run.folder.url} holds a run under another model; choose another folder, or add --force"
            )
    return replace(settings, earlier=earlier)
