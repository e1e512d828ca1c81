"""A relay between two ports of loopback, which can refuse or hold up all that passes through it."""

import socket
import threading
import time
from contextlib import suppress


class Relay:
    """`state` is "open", "down" (connections are closed) or "hung" (they are never answered)."""

    def __init__(self, url):
        self.state, self._port = "open", int(url.rpartition(":")[2])
        self._server = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self._server.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.state = "down"
        self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                ends = self._server.accept()[0], socket.create_connection(("127.0.0.1", self._port))
                for pair in (ends, ends[::-1]):
                    threading.Thread(target=self._copy, args=pair, daemon=True).start()

    def _copy(self, source, target):
        with source, suppress(OSError):
            while data := source.recv(1 << 16):
                while self.state == "hung":
                    time.sleep(0.05)
                if self.state == "down":
                    break
                target.sendall(data)
        with suppress(OSError):
            target.shutdown(socket.SHUT_RDWR)
