"""A run's progress in words."""

import time

from cluster.scheduling.executor import Progress
from treesweep.report.cells import duration
from treesweep.results.status import Status


def summary(result: Status) -> str:
    running = result.state == "running"
    progress = Progress(result.phase, result.noun, result.done, result.total, result.rate)
    age = None if result.updated is None else duration(max(time.time() - result.updated, 0))
    rows = {
        "State": result.state
        if running or result.state == "finished"
        else f"{result.state}; repeat the command to resume",
        "Error": result.error,
        "Stage": overall(result.stage, result.run_seconds_left),
        "Progress": f"{result.phase}: {figures(progress)}" if result.total else None,
        "Workers": (result.workers or "none yet") if running and result.total else None,
        "Driver": f"on {result.host}, last heard {age} ago" if result.host else None,
        "Best lnL": None if result.best_lnl is None else f"{result.best_lnl:.3f}",
        "Best tree": result.best_tree,
    }
    return "\n".join(f"{name:<10} {value}" for name, value in rows.items() if value)


def overall(stage: str, seconds_left: float | None) -> str:
    """Return the stage of the whole run, and the time left to its end."""
    if seconds_left is None:
        return stage
    # It is a forecast, so it is given to two figures.
    return f"{stage}; about {duration(float(f'{max(seconds_left, 1):.2g}'))} left in all"


def figures(progress: Progress) -> str:
    """Return the count, the rate, the time left and the best score, as far as they are known."""
    parts = [f"{progress.done:,} of {progress.total:,} {progress.noun}"]
    if progress.rate and progress.seconds_left is not None:
        rate = f"{progress.rate:,.0f}" if progress.rate >= 10 else f"{progress.rate:.2g}"
        parts += [f"{rate}/s", f"{duration(progress.seconds_left)} left"]
    if progress.best:
        parts.append(f"best lnL {progress.best.score:.3f}")
    return ", ".join(parts)
