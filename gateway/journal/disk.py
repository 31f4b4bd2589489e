"""A data directory, behind the few operations that a journal needs. The simulator has a fake one."""

import fcntl
import os
import threading
from pathlib import Path
from typing import Protocol

from matchgate.gateway.journal.interface import JournalError

_MAX_OPEN_FILES = 8


class Disk(Protocol):
    def names(self) -> list[str]: ...

    def describe(self, name: str) -> str: ...

    def size(self, name: str) -> int: ...

    def read(self, name: str, offset: int, size: int) -> bytes: ...

    def append(self, name: str, data: bytes) -> None:
        """Add to a file, and return once the data is durable."""

    def create(self, name: str, data: bytes) -> None:
        """Make a durable file that a crash leaves whole or absent."""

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
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            _sync_directory(self.path.resolve().parent)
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
        return sorted(os.listdir(self.path))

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
        descriptor = os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_DSYNC, 0o600)
        try:
            _write_all(descriptor, data)
        finally:
            os.close(descriptor)
        self._forget(name)
        temporary.replace(self.path / name)
        _sync_directory(self.path)

    def seal(self, name: str, size: int) -> None:
        with (self.path / name).open("r+b") as file:
            if os.fstat(file.fileno()).st_size != size:
                file.truncate(size)
            os.fsync(file.fileno())
        _sync_directory(self.path)

    def remove(self, name: str) -> None:
        self._forget(name)
        (self.path / name).unlink(missing_ok=True)

    def _forget(self, name: str) -> None:
        with self._guard:
            if (name, os.O_RDONLY) in self._files:
                os.close(self._files.pop((name, os.O_RDONLY)))

    def _open(self, name: str, flags: int) -> int:
        descriptor = self._files.get((name, flags))
        if descriptor is None:
            with self._guard:
                if len(self._files) >= _MAX_OPEN_FILES:
                    os.close(self._files.pop(next(iter(self._files))))
                descriptor = self._files[name, flags] = os.open(self.path / name, flags)
        return descriptor


def _write_all(descriptor: int, data: bytes) -> None:
    view = memoryview(data)
    while view:
        view = view[os.write(descriptor, view) :]


def _sync_directory(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
