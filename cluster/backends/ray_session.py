"""Starts a private Ray or joins a cluster. Ray is imported only then."""

import logging
import os
import secrets
import site
import socket
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from cluster.scheduling.pool import environment, usable_cores
from cluster.stopping import handlers_restored
from search.tasks import RefusedError, RunError, Stopped

TOKEN_REMEDY = "set RAY_AUTH_TOKEN to the cluster's token, or put it in ~/.ray/auth_token"

_CONNECT_SECONDS = 5.0
_LONGEST_TEMP_PATH = 20
"""Ray puts sockets deep in its temporary folder, and a socket's whole path may have 103 bytes."""
_SETTINGS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # Under `uv run`, Ray would upload the working folder and start each worker through uv.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}


def check_reachable(address: str) -> None:
    """Refuse an address where nothing listens. Ray itself would keep trying for minutes."""
    if address in ("local", "auto"):
        return
    host, _, port = address.rpartition(":")
    if not host or "/" in host or not port.isdecimal() or int(port) > 65535:
        raise RefusedError(
            f"--ray is {address!r}; give local, auto or the head's HOST:PORT, such as head:6379"
        )
    with connect(host.strip("[]"), int(port), f"a Ray cluster at {address}") as connection:
        if os.environ.get("RAY_USE_TLS", "0").lower() in ("0", "false") and not _speaks_grpc(connection):
            raise RefusedError(
                f"what listens at {address} is not a Ray head; give the port of `ray start --head`, "
                "usually 6379, or use `treesweep submit` for the dashboard's"
            )


def connect(host: str, port: int, what: str) -> socket.socket:
    try:
        return socket.create_connection((host, port), _CONNECT_SECONDS)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise RefusedError(
            f"cannot reach {what}: {cause}; check the address and that the head is running"
        ) from error


def _speaks_grpc(connection: socket.socket) -> bool:
    """Open HTTP/2, to which a server's first answer is a frame of type 4 (RFC 9113, section 3.4)."""
    try:
        connection.sendall(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n")
        with connection.makefile("rb") as answer:
            return answer.read(4)[3:] == b"\x04"
    except TimeoutError:  # a busy head gets the benefit of the doubt
        return True
    except OSError:
        return False


@contextmanager
def session(address: str, workers: int | None) -> Iterator[None]:
    """Be connected to Ray for the length of a block. "auto" shares a connection that the caller has made."""
    with environment(_SETTINGS), ExitStack() as stack:
        import ray

        if ray.is_initialized():
            if address != "auto":
                raise RefusedError('this process is connected to Ray already; pass ray="auto" to use that')
        elif address == "local":
            _start_private(stack, workers or usable_cores())
        else:
            _join(stack, address)
        yield


def _start_private(stack: ExitStack, cpus: int) -> None:
    """Start a Ray that listens on loopback only and connects to nothing else."""
    from ray._private import ray_constants

    parent = tempfile.gettempdir() if len(tempfile.gettempdir()) <= _LONGEST_TEMP_PATH else "/tmp"
    home = stack.enter_context(
        tempfile.TemporaryDirectory(prefix="ts", dir=parent, ignore_cleanup_errors=True)
    )
    # Ray asks the cloud's metadata service where it is, unless it finds this file in the home folder.
    Path(home, "ray_bootstrap_config.yaml").write_text("{}\n")
    # Where clusters are enabled, Ray swaps loopback for a routable address. It read the variable on import.
    stack.callback(setattr, ray_constants, "ENABLE_RAY_CLUSTER", ray_constants.ENABLE_RAY_CLUSTER)
    ray_constants.ENABLE_RAY_CLUSTER = False
    private = {
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        # At Ray's usual priority, workers starve beside any other program, as threads would not.
        "RAY_worker_niceness": "0",
    }
    stack.enter_context(environment(private))
    # Packages installed with `pip install --user` must stay in sight of the workers.
    with environment({"HOME": home, "PYTHONUSERBASE": site.getuserbase()}):
        try:
            _init(
                stack,
                "local",
                num_cpus=cpus,
                include_dashboard=False,
                _node_ip_address="127.0.0.1",
                _temp_dir=home,
            )
        except (OSError, RuntimeError, ValueError) as error:
            raise RunError(
                f"Ray did not start: {first_line(error)}; leave out --ray to use threads"
            ) from error


def _join(stack: ExitStack, address: str) -> None:
    from ray._private.services import get_ray_address_from_environment
    from ray.exceptions import AuthenticationError, RayError

    if address == "auto":
        try:
            address = get_ray_address_from_environment("auto", None)
        except ConnectionError as error:
            raise RefusedError(
                "no Ray is running on this machine; start one with `ray start`, or use --ray local"
            ) from error
        check_reachable(address)
    try:
        _greet(address)
        _init(stack, address)
    except AuthenticationError as error:
        raise RefusedError(
            f"the Ray cluster at {address} needs its authentication token; {TOKEN_REMEDY}"
        ) from error
    except (OSError, RayError, RuntimeError, ValueError) as error:
        raise RefusedError(
            f"cannot join the Ray cluster at {address}: {first_line(error.__cause__ or error)}; "
            "run treesweep on one of its nodes, with the same Ray and Python, or use `treesweep submit`"
        ) from error


def _greet(address: str) -> None:
    """Ask the head once. `ray.init` would ask twenty times, and its C++ would print each failure."""
    from ray._raylet import GcsClient  # type: ignore[attr-defined]

    forget_token()
    stderr = os.dup(2)
    try:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        GcsClient(address=address)
    finally:
        os.dup2(stderr, 2)
        os.close(stderr)


def _init(stack: ExitStack, address: str, **options: Any) -> None:
    import ray
    from ray._private import worker

    forget_token()
    stack.callback(forget_token)
    # Despite `log_to_driver`, Ray would print the nodes' warnings on standard output, among the results.
    stack.callback(setattr, worker, "_worker_logs_enabled", True)
    worker._worker_logs_enabled = False
    stack.callback(ray.shutdown)
    try:
        with handlers_restored():
            ray.init(address, logging_level=logging.ERROR, log_to_driver=False, **options)
    except SystemExit as error:  # from the handler that Ray puts in place of ours
        raise Stopped("stopped by SIGTERM") from error


def forget_token() -> None:
    """Make Ray read its token anew. It remembers the first that it sees, which may be another cluster's."""
    from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

    AuthenticationTokenLoader.instance().reset_cache()


def first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0].rstrip(".:") or type(error).__name__
