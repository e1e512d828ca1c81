"""Starts a private Ray or joins a cluster."""

import socket

from search.protocol import RefusedError

_CONNECT_SECONDS = 5.0


def check_reachable(address: str) -> None:
    """Refuse an address where nothing listens. Ray itself would keep trying for minutes."""
    if address in ("local", "auto"):
        return
    host, _, port = address.rpartition(":")
    if not host or "/" in host or not port.isdecimal() or int(port) > 65535:
        raise RefusedError(
            f"--ray is {address!r}; give local, auto or the head's HOST:PORT, such as head:6379"
        )
    try:
        socket.create_connection((host.strip("[]"), int(port)), _CONNECT_SECONDS).close()
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise RefusedError(
            f"cannot reach a Ray cluster at {address}: {cause}; check the address and that its head is running"
        ) from error
