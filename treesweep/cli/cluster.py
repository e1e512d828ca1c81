"""`treesweep submit`, `job`, `status` and `fetch`."""

import json
import sys
import time
from dataclasses import asdict
from typing import Annotated

from typer import Argument, Context, Exit, Option, Typer

import treesweep
from search.tasks import RunError, Stopped
from treesweep.cli.app import Json, app, show

Address = Annotated[
    str | None,
    Option(
        metavar="URL",
        help="The cluster's Jobs server. Default: $RAY_API_SERVER_ADDRESS, or http://127.0.0.1:8265.",
    ),
]
JobName = Annotated[str, Argument(metavar="JOB", help="The name that `submit` printed.")]
RunFolder = Annotated[str, Argument(metavar="DIR_OR_URL", help="A run's folder.")]

jobs = Typer(no_args_is_help=True, rich_markup_mode=None, help="List, follow and cancel submitted jobs.")
app.add_typer(jobs, name="job")


@app.command(
    context_settings={"allow_extra_args": True, "ignore_unknown_options": True},
    options_metavar="[OPTIONS] [COMMAND] ALIGNMENT -o URL [ITS OPTIONS]",
)
def submit(
    context: Context,
    address: Address = None,
    follow: Annotated[bool, Option("--follow", help="Stay, and print the job's log.")] = False,
) -> None:
    """Start a search on a cluster.

    Takes the arguments and options of `treesweep search`, or of the command that is named first. Uploads the
    input files and prints the job's name. Submitting the same command again resumes it.
    """
    job = treesweep.submit(*context.args, address=address)
    print(job.id, flush=True)
    if follow:
        follow_job(job.id, address)
    else:
        print(f"Submitted. `treesweep status {job.output}` shows its progress.", file=sys.stderr)


@jobs.command("list")
def list_jobs(address: Address = None, as_json: Json = False) -> None:
    """List the cluster's jobs, oldest first."""
    found = treesweep.list_jobs(address=address)
    if as_json:
        print(json.dumps({"format": 1, "jobs": [asdict(job) for job in found]}, indent=2))
        return
    print(f"{'JOB':<20}{'STATE':<11}{'STARTED':<18}OUTPUT")
    for job in found:
        started = time.strftime("%Y-%m-%d %H:%M", time.localtime(job.started)) if job.started else ""
        print(f"{job.id:<20}{job.state:<11}{started:<18}{job.output}")


@jobs.command("follow")
def follow_job(name: JobName, address: Address = None) -> None:
    """Print a job's log until it ends. Ctrl-C leaves the job running."""
    try:
        job = treesweep.follow_job(name, address=address)
    except KeyboardInterrupt:
        print(f"\nThe job goes on; `treesweep job cancel {name}` stops it.", file=sys.stderr)
        raise Exit(130) from None
    if job.state == "cancelled":
        raise RunError(f"the job {name} was cancelled; submit it again to resume")
    if job.state == "stopped":
        raise Stopped(
            f"the job {name} stopped in good order, and its work is saved; submit it again to resume"
        )
    if job.state != "finished":
        # Past its first clause, Ray's message repeats the log.
        cause = job.message.partition("\n")[0].partition(", last available logs")[0].rstrip(".")
        raise RunError(f"the job {name} failed ({cause}); once that is mended, submit it again to resume")


@jobs.command("cancel")
def cancel_job(name: JobName, address: Address = None) -> None:
    """Stop a job. It saves its work and writes the best trees so far."""
    job = treesweep.cancel_job(name, address=address)
    print(f"{job.id}: {job.state}" + ("" if job.state == "finished" else "; submit it again to resume"))


@app.command()
def status(run: RunFolder, as_json: Json = False) -> None:
    """Show a run's progress and its best tree so far."""
    found = treesweep.status(run)
    show(found.to_json() if as_json else found)


@app.command()
def fetch(
    run: RunFolder,
    output: Annotated[str, Option("-o", "--output", metavar="DIR", help="The folder to copy them to.")],
    force: Annotated[bool, Option("--force", help="Replace the results of another run.")] = False,
) -> None:
    """Copy a run's results to this machine."""
    names = treesweep.fetch(run, output, force=force)
    print(f"{output}: {', '.join(names)}")
    if treesweep.status(output).state != "finished":
        print("These results are partial: the run has not finished.", file=sys.stderr)
