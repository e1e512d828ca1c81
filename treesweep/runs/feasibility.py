"""Refuse a request that cannot fit in memory or on disk, before any work is done."""

import os
import shutil
from pathlib import Path

from cluster.scheduling.pool import usable_cores
from phylo_core.errors import InputError
from phylo_core.formats.sitelh import SIZE_LIMIT, sitelh_bytes
from phylo_core.stats import rell
from phylo_core.stats.sites import Sites
from search.inference.questions import Questions

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_feasible(
    trees: int,
    sites: Sites,
    taxa: tuple[str, ...],
    questions: Questions,
    output: str | os.PathLike[str] | None,
    *,
    sitelh: bool = False,
    workers: int | None = None,
) -> None:
    """Raise `InputError` unless this many kept trees can be held, tested as asked, and written.

    `workers` are those on this machine.
    """
    width = len(sites.weights)
    questions.clade_masks(taxa)
    questions.check_contrasts_fit(trees)
    text = sitelh_bytes(trees, len(sites.site_patterns))
    newicks = trees * (200 + sum(len(name) + 30 for name in taxa))
    values = 8 * trees * width
    # The values are held twice while their batches are joined, and are in the journal as well as the store.
    memory = 2 * values + 2 * newicks + 1000 * trees
    disk = 2 * values + 2 * newicks + (text if sitelh or text <= SIZE_LIMIT else 0)
    if questions.replicates:
        memory += max(usable_cores() if workers is None else workers, 1) * rell.working_bytes(trees, width)
    request = f"keeping {trees:,} trees of {width:,} patterns needs about"
    if memory > (installed := _memory_limit()):
        raise InputError(
            f"{request} {size_text(memory)} of memory, and there is {size_text(installed)}; lower --keep"
        )
    if output is not None and "://" not in os.fspath(output) and disk > (free := _free_disk(Path(output))):
        raise InputError(
            f"{request} {size_text(disk)} of disk, and {size_text(free)} is free; "
            "lower --keep, or choose another --output"
        )


def size_text(size: float) -> str:
    unit, name = (1e12, "TB") if size >= 1e12 else (1e9, "GB") if size >= 1e9 else (1e6, "MB")
    return f"{size / unit:,.1f} {name}"


def _memory_limit() -> int:
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for path in map(Path, _CONTAINER_LIMITS):
        if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    return min(limits)


def _free_disk(folder: Path) -> int:
    """Count what the folder already holds as free: a resumed run has written part of the estimate."""
    folder = folder.absolute()
    nearest = next(path for path in (folder, *folder.parents) if os.access(path, os.F_OK))
    held = [*folder.glob("*.*"), *folder.glob("journal/*")] if nearest == folder else []
    return shutil.disk_usage(nearest).free + sum(path.lstat().st_size for path in held)
