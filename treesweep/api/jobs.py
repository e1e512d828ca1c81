"""Commands that run on a cluster, through Ray's Jobs API, and go on when this machine is switched off."""

import os
import sys
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from typing import TextIO

from cluster.backends.jobs import JobInfo, JobServer
from cluster.checkpoint.storage import is_url
from phylo_core.errors import InputError
from search.tasks import RefusedError, RunError
from treesweep.api.uploads import gather_inputs
from treesweep.options.command_line import as_words, parse_words
from treesweep.options.commands import COMMANDS
from treesweep.options.groups import RunOptions

_POLL_SECONDS = 1.0
_CANCEL_SECONDS = 60.0


def submit(*arguments: str | os.PathLike[str], address: str | None = None, **options: object) -> JobInfo:
    """Upload the input files, start a search on the cluster, and return at once.

    `arguments` are the words after `treesweep search`, or a whole other command that takes `--ray`, such as
    `"evaluate", ALIGNMENT, TREES`. Options may also be keywords: `output="s3://bucket/run", max_time="2h"`.
    """
    name, words = _choose_command([os.fspath(argument) for argument in arguments])
    given = parse_words(name, [*words, *as_words(name, _as_flags(options))])
    output = given["output"] = _lasting(given.get("output"))
    given.setdefault("ray", "auto")
    with tempfile.TemporaryDirectory(prefix="treesweep-") as folder:
        given |= gather_inputs(name, given, Path(folder))
        server = JobServer(address)
        for job in server.jobs():
            if job.output == output and not job.ended:
                raise RefusedError(
                    f"the job {job.id} is writing {output} already; cancel it, or choose another folder"
                )
        return server.submit(["treesweep", name, *as_words(name, given)], Path(folder), output)


def list_jobs(*, address: str | None = None) -> list[JobInfo]:
    """Return the cluster's treesweep jobs, oldest first."""
    return JobServer(address).jobs()


def follow_job(job: str | JobInfo, *, address: str | None = None, file: TextIO | None = None) -> JobInfo:
    """Print a job's log as it grows, to `file` or standard output, and return the job once it has ended."""
    server, name, shown = JobServer(address), _name(job), 0
    while True:
        # The state is read first, so that the log of an ended job is whole.
        latest = server.job(name)
        log = server.log(name) if latest.state != "pending" else ""
        print(log[shown:], end="", file=file or sys.stdout, flush=True)
        shown = max(shown, len(log))
        if latest.ended:
            return latest
        time.sleep(_POLL_SECONDS)


def cancel_job(job: str | JobInfo, *, address: str | None = None) -> JobInfo:
    """Stop a job, and return it once it has saved its work. Submitting it again resumes it."""
    server, name = JobServer(address), _name(job)
    deadline = time.monotonic() + _CANCEL_SECONDS
    while not (latest := server.job(name)).ended:
        if time.monotonic() > deadline:
            raise RunError(f"the job {name} is still {latest.state}; check the cluster, and cancel it again")
        # A job that is still being started misses the request, so it is repeated.
        server.stop(name)
        time.sleep(_POLL_SECONDS)
    return latest


def _name(job: str | JobInfo) -> str:
    return job.id if isinstance(job, JobInfo) else job


def _choose_command(words: list[str]) -> tuple[str, list[str]]:
    if words and issubclass(COMMANDS.get(words[0], object), RunOptions):
        return words[0], words[1:]
    return "search", words


def _as_flags(options: Mapping[str, object]) -> dict[str, object]:
    """The flag of `progress` is its opposite, --quiet, which may be given by that name too."""
    flags = dict(options)
    if "progress" in flags:
        flags["progress"] = not flags["progress"]
    if "quiet" in flags:
        flags["progress"] = flags.pop("quiet")
    return flags


def _lasting(output: str | None) -> str:
    if output and (is_url(output) or PurePosixPath(output.removeprefix("file://")).is_absolute()):
        return output.rstrip("/")
    raise InputError(
        f"--output is {output!r}, which would vanish with the job; "
        "give a URL such as s3://bucket/run, or an absolute path on the cluster's head"
    )
