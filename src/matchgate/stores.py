"""Opens the journal that a user names."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from matchgate.gateway.disk import LocalDisk
from matchgate.gateway.file_journal import FileJournal
from matchgate.gateway.journal import Journal
from matchgate.protocol.errors import InputError


def is_journal(location: str) -> bool:
    return Path(location).is_dir() or location.endswith(".journal")


@contextmanager
def reading_journal(location: str, warn: Callable[[str], None]) -> Iterator[Journal]:
    """The journal as it stands now. It takes no lock, so a gateway may be running on it."""
    if not Path(location).is_dir():
        raise InputError(f"{location} is not a data directory; name the directory that holds the .journal files")
    disk = LocalDisk(Path(location))
    try:
        journal = FileJournal(disk)
        if not journal.last and not journal.snapshots():
            raise InputError(f"{location} holds no journal")
        if journal.torn:
            warn(f"leaving out the journal's torn tail: {journal.torn}")
        yield journal
    finally:
        disk.close()


@contextmanager
def new_journal(location: str) -> Iterator[Journal]:
    """An empty journal to copy history into."""
    disk = LocalDisk(Path(location))
    disk.lock()
    try:
        if disk.names():
            raise InputError(f"{location} is not empty; name a new directory")
        yield FileJournal(disk)
    finally:
        disk.close()
