"""A client of Ray's Jobs API, whose failures are one line each."""

import logging
import os
import secrets
import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from cluster.backends.ray_session import TOKEN_REMEDY, connect, first_line, forget_token
from cluster.scheduling.pool import environment
from search.tasks import RefusedError, RunError

ADDRESS_VARIABLE = "RAY_API_SERVER_ADDRESS"
FORMAT = "1"
"""The version of the metadata that marks a job as ours."""

MOST_UPLOAD_BYTES = 99 << 20
"""The server refuses more than 100 MiB."""

_PORT = 8265
_STOPPED = 3
"""The exit status of a run that has stopped and can be resumed."""
_STATES = {"SUCCEEDED": "finished", "STOPPED": "cancelled"}
_JOB_ENVIRONMENT = {
    # Ray kills a cancelled job after 3 s, which may be too soon to write the best trees so far.
    "RAY_JOB_STOP_WAIT_TIME_S": "30",
}


@dataclass(frozen=True)
class JobInfo:
    """A submitted job.

    `state` is pending, running, finished, cancelled, failed, or stopped at its time limit.
    """

    id: str
    state: str
    output: str
    command: str
    started: float | None
    """Seconds since the epoch."""
    message: str
    """Ray's last word on the job."""

    @property
    def ended(self) -> bool:
        return self.state not in ("pending", "running")


class JobServer:
    """The Jobs server at an address. By default, the one in RAY_API_SERVER_ADDRESS or on this machine."""

    def __init__(self, address: str | None = None) -> None:
        self.url, host, port = _locate(address or os.environ.get(ADDRESS_VARIABLE) or "127.0.0.1")
        if not (find_spec("requests") and find_spec("aiohttp")):
            raise RefusedError("jobs need Ray's client packages; install treesweep with its `jobs` extra")
        connect(host, port, f"a Ray Jobs server at {self.url}").close()
        # Ray prefers the variables to the address that it is given.
        with environment({ADDRESS_VARIABLE: self.url}), self._explained():
            from ray.job_submission import JobSubmissionClient

            forget_token()
            self._client = JobSubmissionClient(self.url)

    def submit(self, command: Sequence[str], inputs: Path, output: str) -> JobInfo:
        """Upload a folder, and run the command in it on the head."""
        name = f"treesweep-{secrets.token_hex(4)}"
        with self._explained():
            self._client.submit_job(
                # With exec, the signal that cancels the job is not also the end of a shell around it.
                entrypoint=f"exec {shlex.join(command)}",
                submission_id=name,
                runtime_env={"working_dir": str(inputs), "env_vars": _JOB_ENVIRONMENT},
                metadata={"treesweep": FORMAT, "output": output},
            )
        return self.job(name)

    def jobs(self) -> list[JobInfo]:
        """Return treesweep's jobs, oldest first."""
        with self._explained():
            found = self._client.list_jobs()
        ours = (_info(job) for job in found if job.submission_id and "treesweep" in (job.metadata or {}))
        return sorted(ours, key=lambda job: job.started or 0)

    def job(self, name: str) -> JobInfo:
        for job in self.jobs():
            if job.id == name:
                return job
        raise RefusedError(f"{self.url} has no job {name!r}; `treesweep job list` shows the ones that it has")

    def log(self, name: str) -> str:
        with self._explained():
            return self._client.get_job_logs(name)

    def stop(self, name: str) -> None:
        with self._explained():
            self._client.stop_job(name)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        from ray.exceptions import AuthenticationError

        # Ray's client tells of each upload, in loggers that set their own level.
        level = logging.root.manager.disable
        logging.disable(logging.INFO)
        try:
            yield
        except AuthenticationError as error:
            raise RefusedError(
                f"the authentication token for {self.url} is missing or wrong; {TOKEN_REMEDY}"
            ) from error
        except (OSError, RuntimeError, ValueError, KeyError) as error:
            raise RunError(
                f"the request to {self.url} failed: {first_line(error)}; "
                f"check that this is the port of Ray's dashboard, usually {_PORT}"
            ) from error
        finally:
            logging.disable(level)


def _locate(address: str) -> tuple[str, str, int]:
    """Return the server's URL, host and port."""
    bare = "://" not in address
    try:
        parts = urlsplit(f"http://{address}" if bare else address)
        usual = {"http": _PORT if bare else 80, "https": 443}.get(parts.scheme)
        if usual and parts.hostname:
            if bare and parts.port is None:
                parts = parts._replace(netloc=f"{parts.netloc}:{usual}")
            return parts.geturl().rstrip("/"), str(parts.hostname), parts.port or usual
    except ValueError:
        pass
    raise RefusedError(f"--address is {address!r}; give the Jobs server's URL, such as http://head:{_PORT}")


def _info(job: Any) -> JobInfo:
    at_limit = job.status.value == "FAILED" and job.driver_exit_code == _STOPPED
    return JobInfo(
        id=job.submission_id,
        state="stopped" if at_limit else _STATES.get(job.status.value, job.status.value.lower()),
        output=job.metadata.get("output", ""),
        command=job.entrypoint.removeprefix("exec "),
        started=job.start_time / 1000 if job.start_time else None,
        message=job.message or "",
    )
