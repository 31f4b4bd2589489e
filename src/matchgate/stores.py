"""Opens the journal that a user names: a data directory or a stream."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

from matchgate.gateway.journal.disk import LocalDisk
from matchgate.gateway.journal.files import FileJournal
from matchgate.gateway.journal.interface import Journal
from matchgate.locations import Location, Place
from matchgate.protocol.errors import InputError


def is_journal(place: Place) -> bool:
    """One segment's name counts too, so that `reading_journal` can say to name its directory instead."""
    location = Location(place)
    return location.is_stream or location.path().is_dir() or str(location).endswith(".journal")


@contextmanager
def reading_journal(place: Place, warn: Callable[[str], None]) -> Iterator[Journal]:
    """The journal as it stands now. It takes no lock, so a gateway may be running on it."""
    location = Location(place)
    if location.is_stream:
        with _stream(location, writing=False) as stream:
            yield stream
        return
    if not location.path().is_dir():
        raise InputError(f"{location} is not a data directory; name the directory that holds the .journal files")
    with closing(LocalDisk(location.path())) as disk:
        journal = FileJournal(disk)
        if not journal.last and not journal.snapshots():
            raise InputError(f"{location} holds no journal")
        if journal.torn:
            warn(f"leaving out the journal's torn tail: {journal.torn}")
        yield journal


@contextmanager
def new_journal(place: Place) -> Iterator[Journal]:
    """An empty journal to copy history into."""
    location = Location(place)
    if location.is_stream:
        with _stream(location, writing=True) as stream:
            yield stream
        return
    with closing(LocalDisk(location.path())) as disk:
        disk.lock()
        if disk.names():
            raise InputError(f"{location} is not empty; name a new directory")
        journal = FileJournal(disk)
        yield journal
        journal.mark_end(sync=True)


@contextmanager
def _stream(location: Location, writing: bool) -> Iterator[Journal]:
    from matchgate.gateway.cluster.jetstream import JetStream
    from matchgate.gateway.cluster.stream_journal import StreamJournal

    with closing(JetStream(location.address())) as stream:
        journal = StreamJournal(stream, create=writing)
        if writing and (journal.last or not journal.claim()):
            raise InputError(f"{stream.address!r} is not empty; name a new stream")
        yield journal
        if writing:
            journal.resign()
