"""Surveys a data directory that may be damaged, and copies what is sound into a new journal."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from matchgate.engine import state
from matchgate.engine.engine import Engine
from matchgate.gateway.journal import recovery
from matchgate.gateway.journal.disk import Disk
from matchgate.gateway.journal.files import first_offset, lost_end, numbered, segment_name, snapshot_name
from matchgate.gateway.journal.framing import HEADER_BYTES, BadBlock, find_block, is_torn_tail, read_block
from matchgate.gateway.journal.history import History
from matchgate.gateway.journal.interface import DamageError, Journal, JournalError
from matchgate.gateway.journal.marker import read_marker
from matchgate.protocol.codec import encode


@dataclass
class Run:
    """Sound records `first` to `last`, which start at `offset` in one segment."""

    name: str
    offset: int
    first: int
    last: int


@dataclass
class Survey:
    """Reads every byte, and changes none. It serves as a read-only journal of what is sound."""

    disk: Disk
    runs: list[Run] = field(default_factory=list)
    sound_snapshots: list[int] = field(default_factory=list)
    damage: list[str] = field(default_factory=list)
    torn: str | None = None
    last: int = 0  # The last record known to have been written, even if it is lost.

    def __post_init__(self) -> None:
        marker = read_marker(self.disk)
        firsts = numbered(self.disk, "journal")
        for first in firsts:
            if first > self.last + 1 and not self.damage:
                self.damage.append(f"records {self.last + 1} to {first - 1} are missing")
            self._scan(segment_name(first), first, newest=first == firsts[-1])
        if loss := lost_end(self.disk, marker, firsts, max(self.last, max(firsts, default=0) - 1)):
            self.damage.append(loss)
            self.torn = None  # What cut the segment short was no crash.
        self.last = max(self.last, marker.record)
        for number in numbered(self.disk, "snapshot"):
            try:
                recovery.parse_snapshot(self.load_snapshot(number), number)
                self.sound_snapshots.append(number)
            except DamageError as damage:
                self.damage.append(str(damage))
        if not self.damage and max(self.sound_snapshots, default=0) > self.last:
            self.damage.append(f"the journal ends at record {self.last}, before its newest snapshot")

    def _scan(self, name: str, number: int, newest: bool) -> None:
        self.disk.drop_cache(name)
        size, offset, run = self.disk.size(name), 0, None
        while offset < size:
            try:
                offset = offset or first_offset(self.disk, name)
                length = len(read_block(self.disk, name, offset, number)) if offset < size else None
            except DamageError as damage:
                if newest and offset and isinstance(damage, BadBlock) and is_torn_tail(self.disk, name, damage):
                    self.torn = str(damage)
                    return
                self.damage.append(str(damage))
                (offset, number), run = find_block(self.disk, name, offset + 1) or (size, 0), None
                continue
            if length is not None:
                if run is None:
                    self.runs.append(run := Run(name, offset, number, number))
                self.last = run.last = number
                offset, number = offset + HEADER_BYTES + length, number + 1

    def reach(self, start: int) -> int:
        """The last record of the unbroken line that follows record `start`."""
        for run in self.runs:
            if run.first <= start + 1:
                start = max(start, run.last)
        return start

    def read(self, start: int, end: int) -> Iterator[bytes]:
        for run in self.runs:
            offset = run.offset
            for number in range(run.first, min(run.last, end) + 1) if run.last >= start else ():
                payload = read_block(self.disk, run.name, offset, number)
                offset += HEADER_BYTES + len(payload)
                if number >= start:
                    yield payload

    def load_snapshot(self, number: int) -> bytes:
        return read_block(self.disk, snapshot_name(number), 0, number)


def salvage(survey: Survey, target: Journal) -> tuple[int, int, str]:
    """Copy the line of history that reaches furthest. Returns its start, its end and the final state hash.

    A start above 0 is a snapshot past the damage: the state is whole, but earlier events cannot be resumed.
    """
    starts = set(survey.sound_snapshots) | (set() if 0 in numbered(survey.disk, "snapshot") else {0})
    start = max(sorted(starts), key=survey.reach, default=0)
    if not starts or not survey.reach(start):
        raise JournalError("there is nothing to salvage: no sound first record, and no sound snapshot")
    engine = Engine()
    if start in survey.sound_snapshots:
        engine = state.load(recovery.parse_snapshot(survey.load_snapshot(start), start).engine)
        target.save_snapshot(0, recovery.snapshot_bytes(engine, History(target, {}, {}), 0))
    end = survey.reach(start)
    for number, payload in enumerate(survey.read(start + 1, end), start + 1):
        record = recovery.parse_record(payload, number)
        recovery.rerun(engine, record)
        record.number -= start
        target.append(encode(record))
    target.mark_end(sync=True)
    return start, end, state.state_hash(engine)
