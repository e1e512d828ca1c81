"""Commands that run on a cluster, through Ray's Jobs API, and go on when this machine is switched off."""

import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import Any, TextIO

import typer

from cluster.storage import is_url
from cluster.submission import JobInfo, JobServer
from phylo_core.errors import InputError
from phylo_core.formats.text import read_document
from search.protocol import RefusedError, RunError
from treesweep.cli.app import app
from treesweep.inputs import load_alignment

_FILE_METAVARS = {"ALIGNMENT", "FILE", "SITE_LNL_FILE", "TREE", "TREES"}
_POLL_SECONDS = 1.0
_CANCEL_SECONDS = 60.0


def submit(*arguments: str | os.PathLike[str], address: str | None = None, **options: object) -> JobInfo:
    """Upload the input files, start a search on the cluster, and return at once.

    `arguments` are the words after `treesweep search`, or a whole other command that takes `--ray`, such as
    `"evaluate", ALIGNMENT, TREES`. Options may also be keywords: `output="s3://bucket/run", max_time="2h"`.
    """
    name, command, words = _choose_command([os.fspath(argument) for argument in arguments])
    given = _parse(name, command, [*words, *_spell_keywords(command, options)])
    output = given["output"] = _lasting(given.get("output"))
    given.setdefault("ray", "auto")
    with tempfile.TemporaryDirectory(prefix="treesweep-") as folder:
        given |= _gather_inputs(command, given, Path(folder))
        server = JobServer(address)
        for job in server.jobs():
            if job.output == output and not job.ended:
                raise RefusedError(
                    f"the job {job.id} is writing {output} already; cancel it, or choose another folder"
                )
        return server.submit(["treesweep", name, *_spell(command, given)], Path(folder), output)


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


def _choose_command(words: list[str]) -> tuple[str, Any, list[str]]:
    group: Any = typer.main.get_command(app)
    named = group.commands.get(words[0]) if words else None
    if named and any(parameter.name == "ray" for parameter in named.params):
        return words[0], named, words[1:]
    return "search", group.commands["search"], words


def _parse(name: str, command: Any, words: list[str]) -> dict[str, Any]:
    """Return the parameters that the words set, as the command itself would read them."""
    try:
        context = command.make_context(name, words)
    except Exception as error:  # Typer does not export the class of its usage errors
        if not hasattr(error, "format_message"):
            raise
        raise InputError(f"{error.format_message().rstrip('.')}; see `treesweep {name} --help`") from None
    return {
        key: value
        for key, value in context.params.items()
        if context.get_parameter_source(key).name == "COMMANDLINE"
    }


def _spell_keywords(command: Any, options: Mapping[str, object]) -> Iterator[str]:
    known = {parameter.name: parameter for parameter in command.params}
    for key, value in options.items():
        if key not in known:
            raise InputError(f"`treesweep {command.name}` has no option {key!r}; see its --help")
        if value is not None:
            yield from _words(known[key], value)


def _spell(command: Any, given: Mapping[str, object]) -> Iterator[str]:
    for parameter in command.params:
        if parameter.name in given:
            yield from _words(parameter, given[parameter.name])


def _words(parameter: Any, value: object) -> list[str]:
    values = value if isinstance(value, Sequence) and not isinstance(value, str) else [value]
    if parameter.param_type_name == "argument":
        return [str(item) for item in values]
    if parameter.is_flag:
        return list(parameter.opts[-1:] if value else parameter.secondary_opts[-1:])
    return [f"{max(parameter.opts, key=len)}={item}" for item in values]


def _lasting(output: str | None) -> str:
    if output and (is_url(output) or PurePosixPath(output.removeprefix("file://")).is_absolute()):
        return output.rstrip("/")
    raise InputError(
        f"--output is {output!r}, which would vanish with the job; "
        "give a URL such as s3://bucket/run, or an absolute path on the cluster's head"
    )


def _gather_inputs(command: Any, given: Mapping[str, Any], folder: Path) -> dict[str, str]:
    """Copy the files that the parameters name into the folder, and return their new paths."""
    moved = {}
    for parameter in command.params:
        value = given.get(parameter.name)
        if parameter.metavar not in _FILE_METAVARS or value is None or is_url(value):
            continue
        regular = os.path.isfile(value)  # noqa: PTH113 (Path.is_file raises on a long text)
        if not regular and value.lstrip().startswith("("):
            continue
        # The folder is on the workers' import path, so nothing at its top may be named like a module.
        copy = Path(f"{parameter.name}.input", Path(value).name if regular else "text")
        (folder / copy).parent.mkdir()
        text = read_document(value).text
        if regular:
            shutil.copyfile(value, folder / copy)
        else:
            (folder / copy).write_text(text, encoding="utf-8")
        if parameter.metavar == "ALIGNMENT":
            source = value if regular else folder / copy
            load_alignment(source, format=given.get("format"), datatype=given.get("datatype"))
        moved[parameter.name] = copy.as_posix()
    return moved
