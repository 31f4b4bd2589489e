"""A data directory, behind the few operations that a journal needs. The simulator has a fake one."""

import contextlib
import errno
import fcntl
import os
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Protocol, TypeVar

from matchgate.gateway.journal.interface import JournalError

_MAX_OPEN_FILES = 8
_DESCRIPTOR_WAIT_S = 10.0  # A burst of connections can take every descriptor, until the surplus has been hung up on.
_DESCRIPTOR_RETRY_S = 0.001

_T = TypeVar("_T")


class Disk(Protocol):
    def names(self) -> list[str]: ...

    def describe(self, name: str) -> str: ...

    def size(self, name: str) -> int: ...

    def read(self, name: str, offset: int, size: int) -> bytes: ...

    def append(self, name: str, data: bytes) -> None:
        """Add to a file, and return once the data is durable."""

    def create(self, name: str, data: bytes) -> None:
        """Make a durable file that a crash leaves whole or absent."""

    def overwrite(self, name: str, offset: int, data: bytes) -> None:
        """Write in place, making the file if need be. It is not durable before `seal`."""

    def drop_cache(self, name: str) -> None:
        """Ask that the next reads come from the disk, and not from memory. The system is free to ignore it."""

    def seal(self, name: str, size: int) -> None:
        """Cut a file to `size`, and make it and its name durable."""

    def remove(self, name: str) -> None: ...


class LocalDisk:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock: int | None = None
        self._files: dict[tuple[str, int], int] = {}
        self._guard = threading.Lock()

    def lock(self) -> None:
        """Create the directory if need be, and keep other writers out until this process ends."""
        try:
            make_directory(self.path)
            self._lock = os.open(self.path, os.O_RDONLY | os.O_DIRECTORY)
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.close()
            raise JournalError(f"{self.path} is in use by another gateway; stop it or choose another --data") from None
        except OSError as error:
            raise JournalError(f"cannot use {self.path} as a data directory: {error.strerror}") from None

    def close(self) -> None:
        for descriptor in [*self._files.values(), *([] if self._lock is None else [self._lock])]:
            os.close(descriptor)
        self._files, self._lock = {}, None

    def names(self) -> list[str]:
        return sorted(_patiently(lambda: os.listdir(self.path)))

    def describe(self, name: str) -> str:
        return str(self.path / name)

    def size(self, name: str) -> int:
        return (self.path / name).stat().st_size

    def read(self, name: str, offset: int, size: int) -> bytes:
        return os.pread(self._open(name, os.O_RDONLY), size, offset)

    def append(self, name: str, data: bytes) -> None:
        # O_DSYNC writes and syncs in one call, so a writer thread needs the interpreter only once.
        _write_all(self._open(name, os.O_WRONLY | os.O_APPEND | os.O_DSYNC), data)

    def create(self, name: str, data: bytes) -> None:
        temporary = self.path / f"{Path(name).suffix}.tmp"  # One per kind of file, so leftovers get reused.
        with _opened(temporary, os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_DSYNC) as descriptor:
            _write_all(descriptor, data)
        self._forget(name)
        temporary.replace(self.path / name)
        sync_directory(self.path)

    def overwrite(self, name: str, offset: int, data: bytes) -> None:
        with _opened(self.path / name, os.O_WRONLY | os.O_CREAT) as descriptor:
            os.lseek(descriptor, offset, os.SEEK_SET)
            _write_all(descriptor, data)

    def drop_cache(self, name: str) -> None:
        if hasattr(os, "posix_fadvise"):
            with contextlib.suppress(OSError):
                os.posix_fadvise(self._open(name, os.O_RDONLY), 0, 0, os.POSIX_FADV_DONTNEED)

    def seal(self, name: str, size: int) -> None:
        with _opened(self.path / name, os.O_WRONLY) as descriptor:
            if os.fstat(descriptor).st_size != size:
                os.ftruncate(descriptor, size)
            os.fsync(descriptor)
        sync_directory(self.path)

    def remove(self, name: str) -> None:
        self._forget(name)
        (self.path / name).unlink(missing_ok=True)

    def _forget(self, name: str) -> None:
        with self._guard:
            for key in [key for key in self._files if key[0] == name]:
                os.close(self._files.pop(key))

    def _open(self, name: str, flags: int) -> int:
        descriptor = self._files.get((name, flags))
        if descriptor is None:
            with self._guard:
                if len(self._files) >= _MAX_OPEN_FILES:
                    os.close(self._files.pop(next(iter(self._files))))
                descriptor = self._files[name, flags] = _patiently(lambda: os.open(self.path / name, flags))
        return descriptor


def _write_all(descriptor: int, data: bytes) -> None:
    view = memoryview(data)
    while view:
        view = view[os.write(descriptor, view) :]


def make_directory(path: Path) -> None:
    """Make a private directory if there is none, and make durable its name and those of the parents made for it."""
    real = path.resolve()
    named = [real, *(parent for parent in real.parents if not parent.exists())]
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    for directory in named:
        with contextlib.suppress(PermissionError):  # A parent that may be entered but not read cannot be synced.
            sync_directory(directory.parent)


def sync_directory(path: Path) -> None:
    with _opened(path, os.O_RDONLY) as descriptor:
        os.fsync(descriptor)


@contextlib.contextmanager
def _opened(path: Path, flags: int) -> Iterator[int]:
    descriptor = _patiently(lambda: os.open(path, flags, 0o600))
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _patiently(call: Callable[[], _T]) -> _T:
    """Make a call that needs a descriptor, and wait for one if there is none."""
    deadline = time.monotonic() + _DESCRIPTOR_WAIT_S
    while True:
        try:
            return call()
        except OSError as error:
            if error.errno not in (errno.EMFILE, errno.ENFILE) or time.monotonic() > deadline:
                raise
        time.sleep(_DESCRIPTOR_RETRY_S)
