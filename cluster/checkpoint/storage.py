"""A folder on a disk or behind an fsspec URL. Its files appear whole or not at all."""

import errno
import io
import os
import re
import tempfile
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any, Literal

from search.tasks import RefusedError, RunError

_ANSWER_SECONDS, _RETRY_SECONDS = 20.0, 8.0
_LEAST_BYTES_PER_SECOND = 250_000
_UNFINISHED = re.compile(r"\..+\.[0-9a-f]{12}\.tmp")


class StorageError(RunError):
    """A folder could not be read or written."""


class Folder(ABC):
    """Names are relative, with "/" between their parts. Reading a missing file is FileNotFoundError."""

    def __init__(self, url: str) -> None:
        self.url = url
        self.written: set[str] = set()
        """The files written through `open` and not removed since."""
        self.fence: Callable[[], None] | None = None
        """Called at the last moment before any file is replaced or removed. It raises to forbid that."""
        self.note: Callable[[str], None] | None = None
        """Tells the user of a long wait."""

    @contextmanager
    def open(self, name: str, mode: Literal["rb", "wb"] = "rb") -> Iterator[IO[bytes]]:
        """Open a file. One that is written appears when the block ends, unless it ends by an error."""
        if mode == "rb":
            with self._reader(name) as file:
                yield file
        else:
            with self._writer(name) as file:
                yield file
            self.written.add(name)

    def read(self, name: str) -> bytes:
        with self._reader(name) as file:
            return file.read()

    def write(self, name: str, data: bytes) -> None:
        with self._writer(name) as file:
            file.write(data)

    def remove(self, name: str) -> None:
        """Remove a file, if it is there."""
        self._pass_fence()
        with suppress(FileNotFoundError):
            self._remove(name)
        self.written.discard(name)

    def is_same(self, other: "Folder") -> bool:
        if isinstance(self, LocalFolder) and isinstance(other, LocalFolder):
            return self.path.resolve() == other.path.resolve()
        return self.url == other.url

    def sweep(self, within: str = "") -> None:
        """Remove what killed writers left half done."""
        for name in self.names(within):
            if _UNFINISHED.fullmatch(name):
                self.remove(f"{within}/{name}" if within else name)

    def _pass_fence(self) -> None:
        if self.fence:
            self.fence()

    @abstractmethod
    def exists(self, name: str) -> bool: ...

    @abstractmethod
    def names(self, within: str = "") -> list[str]:
        """Return the files directly in a subfolder, sorted. A missing subfolder has none."""

    @abstractmethod
    def create(self, name: str, data: bytes) -> bool:
        """Write a file unless it exists, and say whether it was written. Of two rivals, one succeeds."""

    @abstractmethod
    def _reader(self, name: str) -> AbstractContextManager[IO[bytes]]: ...

    @abstractmethod
    def _writer(self, name: str) -> AbstractContextManager[IO[bytes]]: ...

    @abstractmethod
    def _remove(self, name: str) -> None: ...


class LocalFolder(Folder):
    def __init__(self, path: Path) -> None:
        super().__init__(str(path))
        self.path = path.absolute()

    def make(self, within: str = "") -> None:
        """Make a subfolder and its parents."""
        try:
            (self.path / within).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise self._failure("write", within, error) from error

    def exists(self, name: str) -> bool:
        with self._explained("read", name):
            return (self.path / name).exists()

    def names(self, within: str = "") -> list[str]:
        with suppress(FileNotFoundError), self._explained("read", within):
            return sorted(path.name for path in (self.path / within).iterdir() if path.is_file())
        return []

    def create(self, name: str, data: bytes) -> bool:
        path = self.path / name
        try:
            with path.open("xb") as file:
                file.write(data)
        except FileExistsError:
            return False
        except OSError as error:
            with suppress(OSError):
                path.unlink()
            raise self._failure("write", name, error) from error
        return True

    def _reader(self, name: str) -> IO[bytes]:
        with self._explained("read", name):
            return (self.path / name).open("rb")

    @contextmanager
    def _writer(self, name: str) -> Iterator[IO[bytes]]:
        path = self.path / name
        unfinished = path.with_name(f".{path.name}.{os.urandom(6).hex()}.tmp")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with unfinished.open("wb") as file:
                yield file
                # A text wrapper closes the file that it wraps.
                if not file.closed:
                    file.flush()
            with unfinished.open("rb") as file:
                os.fsync(file.fileno())
            self._pass_fence()
            unfinished.replace(path)
        except OSError as error:
            raise self._failure("write", name, error) from error
        finally:
            with suppress(OSError):
                unfinished.unlink()

    def _remove(self, name: str) -> None:
        with self._explained("remove", name):
            (self.path / name).unlink()

    @contextmanager
    def _explained(self, verb: str, name: str) -> Iterator[None]:
        try:
            yield
        except FileNotFoundError:
            raise
        except OSError as error:
            raise self._failure(verb, name, error) from error

    def _failure(self, verb: str, name: str, error: OSError) -> StorageError:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            remedy = "free some space, then repeat the command to resume"
        else:
            remedy = "check the path and its permissions"
        return StorageError(f"cannot {verb} {Path(self.url, name)}: {error.strerror or error}; {remedy}")


class RemoteFolder(Folder):
    """A prefix in an object store, where an upload is atomic."""

    def __init__(self, url: str) -> None:
        super().__init__(url.rstrip("/"))
        self._hung = False
        try:
            import fsspec

            # Other processes write here too, so no listing may be cached.
            self._store, self._root = fsspec.url_to_fs(self.url, use_listings_cache=False)
        except ImportError as error:
            ours = url.startswith("s3") or error.name == "fsspec"
            remedy = "install treesweep with its `s3` extra" if ours else error
            raise RefusedError(f"{url}: this kind of URL needs another package: {remedy}") from error
        except ValueError as error:
            raise RefusedError(f"{url}: {error}; give a folder, or a URL such as s3://bucket/run") from error

    def exists(self, name: str) -> bool:
        return bool(self._call("read", name, self._store.exists))

    def names(self, within: str = "") -> list[str]:
        try:
            entries = self._call("read", within, lambda path: self._store.ls(path, detail=True))
        except FileNotFoundError:
            return []
        return sorted(entry["name"].rpartition("/")[2] for entry in entries if entry["type"] == "file")

    def create(self, name: str, data: bytes) -> bool:
        try:
            self._call("write", name, lambda path: self._store.pipe_file(path, data, mode="create"))
        except FileExistsError:
            return False
        return True

    def write(self, name: str, data: bytes) -> None:
        self._pass_fence()
        self._call("write", name, lambda path: self._store.pipe_file(path, data), len(data))

    def _reader(self, name: str) -> IO[bytes]:
        size = self._call("read", name, self._store.size)
        return io.BytesIO(self._call("read", name, self._store.cat_file, size))

    @contextmanager
    def _writer(self, name: str) -> Iterator[IO[bytes]]:
        with tempfile.TemporaryDirectory(prefix="treesweep-") as scratch:
            with LocalFolder(Path(scratch)).open("upload", "wb") as file:
                yield file
            upload = Path(scratch, "upload")
            self._pass_fence()
            self._call(
                "write", name, lambda path: self._store.put_file(str(upload), path), upload.stat().st_size
            )

    def _remove(self, name: str) -> None:
        self._call("remove", name, self._store.rm_file)

    def _call(self, verb: str, name: str, action: Any, size: int = 0) -> Any:
        """After one request has hung, the next get less time, so that each does not hold up a stop."""
        seconds = (_RETRY_SECONDS if self._hung else _ANSWER_SECONDS) + size / _LEAST_BYTES_PER_SECOND
        answer = _in_background(partial(action, f"{self._root}/{name}".rstrip("/")))
        self._hung = not wait([answer], seconds).done
        if self._hung:
            if self.note:
                self.note(f"{self.url} has not answered for {seconds:.0f} s")
            raise StorageError(
                f"cannot {verb} {self.url}/{name}: the store does not answer; check it and the network"
            )
        try:
            return answer.result()
        except Exception as error:  # each store's client has exceptions of its own
            if isinstance(error, FileExistsError if verb == "write" else FileNotFoundError):
                raise
            cause = " ".join(str(error).split()) or type(error).__name__
            raise StorageError(
                f"cannot {verb} {self.url}/{name}: {cause}; check the URL, the credentials and the network"
            ) from error


def _in_background(action: Callable[[], Any]) -> Future[Any]:
    """The thread is a daemon, so that a request that never ends cannot hold up the process."""
    answer: Future[Any] = Future()

    def act() -> None:
        try:
            answer.set_result(action())
        except BaseException as error:
            answer.set_exception(error)

    threading.Thread(target=act, name="treesweep-store", daemon=True).start()
    return answer


def is_url(location: str | Path) -> bool:
    return "://" in str(location) and not str(location).startswith("file://")


def open_folder(location: str | Path) -> Folder:
    """Return the folder at a path or URL. Nothing is made until a file is written."""
    if is_url(location):
        return RemoteFolder(str(location))
    return LocalFolder(Path(str(location).removeprefix("file://")).expanduser())


@contextmanager
def storage_as_refusal() -> Iterator[None]:
    """A folder that cannot be used from the outset is bad input."""
    try:
        yield
    except StorageError as error:
        raise RefusedError(str(error)) from error
