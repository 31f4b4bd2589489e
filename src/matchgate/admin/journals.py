"""Checks, salvages and copies a venue's stored history. None of these changes its source."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from msgspec import Struct
from msgspec.structs import asdict

from matchgate.engine.state import state_hash
from matchgate.gateway.journal.disk import LocalDisk
from matchgate.gateway.journal.interface import DamageError, Journal
from matchgate.gateway.journal.ledger import Ledger
from matchgate.gateway.journal.salvage import Survey
from matchgate.gateway.journal.salvage import salvage as copy_sound_records
from matchgate.jobs import (
    Fields,
    FilePath,
    OnProgress,
    OnWarning,
    job,
    tracked,
    warner,
)
from matchgate.locations import Location, Place
from matchgate.protocol.errors import InputError
from matchgate.stores import new_journal, reading_journal


class Inspection(Fields, Struct, frozen=True, kw_only=True):
    """What is sound in a data directory, and what is not. It is whole if `damage` is empty."""

    records: list[dict[str, Any]]  # Each unbroken run of sound records: file, first, last.
    snapshots: list[int]  # The sound ones, by record number.
    damage: list[str]
    torn_tail: str | None  # A last record that a crash cut short. It is no damage: the next start drops it.

    def rows(self) -> list[dict[str, Any]]:
        """One row for each unbroken run of sound records."""
        return [dict(run) for run in self.records]


class Salvaged(Fields, Struct, frozen=True, kw_only=True):
    """The history that was saved, by the record numbers of the damaged directory."""

    start: int  # 0, or the snapshot that it starts from. Events before that cannot be resumed or replayed.
    end: int
    lost: int  # How many records after `end` it lacks, up to the last sound one. Clients were told of them.
    state_hash: str

    def rows(self) -> list[dict[str, Any]]:
        return [asdict(self)]


class Copied(Fields, Struct, frozen=True, kw_only=True):
    """How many records were copied, and the state hash with which the copy loads."""

    records: int
    state_hash: str

    def rows(self) -> list[dict[str, Any]]:
        return [asdict(self)]


@job
def inspect(data: FilePath) -> Inspection:
    """Check every byte of a data directory. Damage is listed in the result, and is not raised."""
    with _surveying(Path(data)) as survey:
        return _inspection(survey)


@job
def salvage(data: FilePath, target: Place, *, on_inspected: Callable[[Inspection], object] | None = None) -> Salvaged:
    """Copy the sound line of history that reaches furthest to a new directory or stream.

    It inspects `data` first, and gives what it found to `on_inspected`.
    """
    with _surveying(Path(data)) as survey:
        if on_inspected:
            on_inspected(_inspection(survey))
        with _new_target(Location(target)) as journal:
            start, end, final_hash = copy_sound_records(survey, journal)
    return Salvaged(start=start, end=end, lost=max(0, survey.last - end), state_hash=final_hash)


@job
def copy(
    source: Place, target: Place, *, on_progress: OnProgress | None = None, on_warning: OnWarning | None = None
) -> Copied:
    """Copy a data directory or stream to a new one.

    The source may be in use: the copy ends where its journal stood at the start.
    """
    warn = warner(on_warning)
    with reading_journal(source, warn) as old, _new_target(Location(target), warn) as new:
        snapshots = _snapshots_to_copy(old, warn)  # First, since a running gateway retires old ones.
        for payload in tracked(old.read(1), "copying", lambda count: count / old.last, on_progress):
            new.append(payload)
        for number, payload in snapshots.items():
            new.save_snapshot(number, payload)
        return Copied(records=new.last, state_hash=state_hash(Ledger(new).engine))


@contextmanager
def _new_target(location: Location, warn: OnWarning | None = None) -> Iterator[Journal]:
    """An empty journal. Work that is cut short leaves part of a history there, which must not pass for the whole."""
    if location.is_stream:
        location.address()  # A bad address has nothing to do with an earlier attempt.
    with ExitStack() as stack:
        try:
            journal = stack.enter_context(new_journal(location))
        except InputError as error:
            if not (location.is_stream or location.path().is_dir()):
                raise
            hint = "If a copy or salvage into it was cut short, it is incomplete: delete it and start again"
            raise InputError(f"{error}. {hint}") from None
        try:
            yield journal
        except BaseException:
            if warn:
                warn(f"the copy was cut short, so {location} is incomplete; delete it before you try again")
            raise


def _snapshots_to_copy(journal: Journal, warn: OnWarning) -> dict[int, bytes]:
    """The newest, which only makes a start quicker, and number 0, which a salvaged journal cannot do without."""
    numbers = journal.snapshots()
    payloads = {}
    for number in [number for number in numbers if number in (numbers[0], 0)]:
        try:
            payloads[number] = journal.load_snapshot(number)
        except DamageError as damage:
            if number == 0:
                raise
            warn(f"leaving out a snapshot: {damage}")
    return payloads


@contextmanager
def _surveying(data: Path) -> Iterator[Survey]:
    if not data.is_dir():
        raise InputError(f"{data} is not a directory")
    with closing(LocalDisk(data)) as disk:
        survey = Survey(disk)
        if not (survey.runs or survey.damage or survey.sound_snapshots):
            raise InputError(f"{data} holds no journal")
        yield survey


def _inspection(survey: Survey) -> Inspection:
    return Inspection(
        records=[{"file": run.name, "first": run.first, "last": run.last} for run in survey.runs],
        snapshots=list(survey.sound_snapshots),
        damage=list(survey.damage),
        torn_tail=survey.torn,
    )
