"""The journal as local files: segments of records, and snapshots."""

import re
import threading
from array import array
from bisect import bisect_right
from collections.abc import Iterator

import msgspec
import structlog

from matchgate.engine.rules import RULES_VERSION
from matchgate.gateway.journal.disk import Disk
from matchgate.gateway.journal.framing import HEADER_BYTES, BadBlock, block, block_offsets, is_torn_tail, read_block
from matchgate.gateway.journal.interface import FORMAT_VERSION, KEPT_SNAPSHOTS, DamageError, JournalError, LostEndError
from matchgate.gateway.journal.marker import Marker, read_marker, write_marker
from matchgate.protocol.codec import DECODE_ERRORS

log = structlog.get_logger()

SEGMENT_BYTES = 32 << 20
_SEGMENT_RECORDS = 1 << 16
_KEPT_INDEXES = 4


class SegmentHeader(msgspec.Struct):
    """Block 0 of each segment."""

    format: str
    version: int
    rules: int


def segment_name(first: int) -> str:
    return f"{first:012d}.journal"


def snapshot_name(number: int) -> str:
    return f"{number:012d}.snapshot"


def numbered(disk: Disk, suffix: str) -> list[int]:
    return sorted(int(name[:12]) for name in disk.names() if re.fullmatch(rf"[0-9]{{12}}\.{suffix}", name))


def first_offset(disk: Disk, name: str) -> int:
    """Check a segment's header, and return where its records start."""
    payload = read_block(disk, name, 0, 0)
    try:
        header = msgspec.msgpack.decode(payload, type=SegmentHeader)
    except DECODE_ERRORS:
        raise DamageError(f"{disk.describe(name)}, offset 0: this is not a journal segment") from None
    if header.version > FORMAT_VERSION or header.rules > RULES_VERSION:
        raise JournalError(
            f"{disk.describe(name)} has format {header.version} and rules {header.rules}, and this release "
            f"knows format {FORMAT_VERSION} and rules {RULES_VERSION}; upgrade matchgate"
        )
    return HEADER_BYTES + len(payload)


def lost_end(disk: Disk, marker: Marker, firsts: list[int], last: int) -> str | None:
    """What is missing, if the segments `firsts`, which end at record `last`, fall short of the marker."""
    if marker.segment > max(firsts, default=0):
        return f"{disk.describe(segment_name(marker.segment))} is missing, and with it the journal's end"
    if marker.record > last and firsts:
        name = disk.describe(segment_name(firsts[-1]))
        return f"{name} ends at record {last}, but the journal had reached at least record {marker.record}"
    return None


class FileJournal:
    """Opening checks the newest segment and writes nothing. A writer calls `repair` before it appends."""

    def __init__(self, disk: Disk, segment_bytes: int = SEGMENT_BYTES) -> None:
        self._disk = disk
        self._segment_bytes = segment_bytes
        self._marker = read_marker(disk)
        self._marking = threading.Lock()
        self._marker_fails = False
        self._written: tuple[str, int] | None = None  # The segment last appended to, and its length then.
        self._firsts = numbered(disk, "journal")
        self._indexes: dict[int, array[int]] = {}
        self._offsets = array("Q")
        self._end = 0
        self.last = 0
        self.torn: BadBlock | None = None
        if self._firsts:
            self._scan_newest()
        if self._firsts[:1] != [1] and (self._firsts or any(self.snapshots())):
            raise DamageError(f"{disk.describe(segment_name(1))} is missing")
        if loss := lost_end(disk, self._marker, self._firsts, self.last):
            salvage = f"matchgate inspect {disk.describe('')} --salvage NEW_DIR"
            raise LostEndError(f"{loss}; restore it, or keep what is left with `{salvage}`")

    def _scan_newest(self) -> None:
        name = segment_name(self._firsts[-1])
        self._disk.drop_cache(name)
        self._end, self.last = first_offset(self._disk, name), self._firsts[-1] - 1
        size = self._disk.size(name)
        while self._end < size:
            try:
                payload = read_block(self._disk, name, self._end, self.last + 1)
            except BadBlock as bad:
                if not is_torn_tail(self._disk, name, bad):
                    raise
                self.torn = bad
                return
            self._note(len(payload))

    def _note(self, length: int) -> None:
        self._offsets.append(self._end)
        self._end += HEADER_BYTES + length
        self.last += 1

    def repair(self) -> None:
        """Set a torn tail aside, and make durable what an earlier process may have left in the page cache.

        A failed sync marks its pages clean, so a second sync would pass them over (Rebello et al., "Can Applications
        Recover from fsync Failures?"). A writer stops at its first failure, so only its last write is in doubt.
        That write is done again: the last record, or else the making of the segment.
        """
        if not self._firsts:
            return
        name = segment_name(self._firsts[-1])
        if self.torn:
            tail = self._disk.read(name, self._end, self._disk.size(name) - self._end)
            kept = f"{self.last + 1:012d}.torn"
            self._disk.create(kept, tail)
            log.warning("dropped a torn journal tail", cause=str(self.torn), bytes=len(tail), kept_as=kept)
            self.torn = None
        if self._offsets:
            start = self._offsets[-1]
            self._disk.overwrite(name, start, block(self.last, read_block(self._disk, name, start, self.last)))
            self._disk.seal(name, self._end)
        else:
            self._disk.create(name, block(0, read_block(self._disk, name, 0, 0)))

    def mark_end(self, sync: bool = False) -> None:
        """The marker lags by one record, because a bad last record is taken for a torn one, and dropped."""
        with self._marking:
            if not self._firsts:
                return
            marker = Marker(self._firsts[-1], max(self._marker.record, self.last - 1, self._firsts[-1] - 1))
            if marker == self._marker and not sync:
                return
            self._check_still_there()
            try:
                write_marker(self._disk, marker, sync)
            except OSError as error:  # No record depends on it, so trading goes on.
                if not self._marker_fails:
                    log.warning("cannot write the journal's end marker", cause=str(error))
                self._marker_fails = True
            else:
                self._marker, self._marker_fails = marker, False

    def _check_still_there(self) -> None:
        """Writes to an open file succeed even when it has been deleted or replaced, and are lost with the process."""
        if self._written is not None:
            name, length = self._written
            try:
                intact = self._disk.size(name) >= length
            except FileNotFoundError:
                intact = False
            if not intact:
                salvage = f"matchgate inspect {self._disk.describe('')} --salvage NEW_DIR"
                problem = f"{self._disk.describe(name)} was deleted, cut or replaced while in use"
                raise LostEndError(f"{problem}; keep what is left with `{salvage}`")

    def append(self, payload: bytes) -> None:
        try:
            if not self._firsts or self._end >= self._segment_bytes or len(self._offsets) >= _SEGMENT_RECORDS:
                self._start_segment()
            self._disk.append(segment_name(self._firsts[-1]), block(self.last + 1, payload))
        except OSError as error:
            raise JournalError(
                f"cannot write the journal in {self._disk.describe('')}: {error.strerror}; "
                "the last batch was not acknowledged"
            ) from None
        self._note(len(payload))
        self._written = segment_name(self._firsts[-1]), self._end

    def _start_segment(self) -> None:
        if self._firsts and not self._offsets:
            return
        header = block(0, msgspec.msgpack.encode(SegmentHeader("matchgate journal", FORMAT_VERSION, RULES_VERSION)))
        self._disk.create(segment_name(self.last + 1), header)
        self._firsts.append(self.last + 1)
        self._offsets, self._end = array("Q"), len(header)
        self.mark_end(sync=True)

    def read(self, start: int) -> Iterator[bytes]:
        number = start
        while number <= self.last:
            position = bisect_right(self._firsts, number)
            first = self._firsts[position - 1]
            end = self._firsts[position] if position < len(self._firsts) else self.last + 1
            name = segment_name(first)
            offset = first_offset(self._disk, name) if number == first else self._index(first, end)[number - first]
            while number < end:
                payload = read_block(self._disk, name, offset, number)
                yield payload
                offset += HEADER_BYTES + len(payload)
                number += 1

    def _index(self, first: int, end: int) -> "array[int]":
        if first == self._firsts[-1]:
            return self._offsets
        if first not in self._indexes:
            name = segment_name(first)
            offsets = block_offsets(self._disk, name, first_offset(self._disk, name), range(first, end))
            if len(self._indexes) >= _KEPT_INDEXES:
                del self._indexes[next(iter(self._indexes))]
            self._indexes[first] = offsets
        return self._indexes[first]

    def snapshots(self) -> list[int]:
        return numbered(self._disk, "snapshot")[::-1]

    def load_snapshot(self, number: int) -> bytes:
        return read_block(self._disk, snapshot_name(number), 0, number)

    def save_snapshot(self, number: int, payload: bytes) -> None:
        try:
            self._disk.create(snapshot_name(number), block(number, payload))
            for old in filter(None, self.snapshots()[KEPT_SNAPSHOTS:]):
                self._disk.remove(snapshot_name(old))
        except OSError as error:
            where = self._disk.describe(snapshot_name(number))
            raise JournalError(f"cannot write {where}: {error.strerror}") from None
