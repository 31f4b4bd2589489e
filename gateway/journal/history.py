"""Finds any account's or market's past events in the journal, with little memory."""

from bisect import bisect_left

import msgspec
import structlog

from matchgate.engine.stream import Chunk
from matchgate.gateway.journal.interface import Journal, JournalError, Record, UnavailableError, decode_record
from matchgate.protocol import reasons
from matchgate.protocol.errors import RejectedError

log = structlog.get_logger()

# Where a stream had events: (its count of such records so far, first seq, last seq, record number).
Mark = tuple[int, int, int, int]
Marks = dict[str, list[Mark]]

_MAX_MARKS = 160
_MAX_BOOKMARKS = 1024
_STEP_BYTES = 256 << 10
_BYTES_PER_READ = 1024

_split = msgspec.msgpack.Decoder(list[msgspec.Raw]).decode


class History:
    """Marks thin out with age, so a search passes over at most a quarter of the stream's later records."""

    def __init__(self, journal: Journal, private: Marks, public: Marks) -> None:
        self._journal = journal
        self.private = private
        self.public = public
        self._bookmarks: dict[tuple[bool, str, int], int] = {}

    def note(self, record: Record) -> None:
        for chunk in record.private:
            _mark(self.private, chunk, record.number)
        for chunk in record.public:
            _mark(self.public, chunk, record.number)

    def earliest(self, public: bool, name: str, last_seq: int) -> int:
        """The first event that can be fetched: 1, unless the journal was salvaged from a snapshot."""
        marks = (self.public if public else self.private).get(name)
        return marks[0][1] if marks else last_seq + 1

    def fetch(self, public: bool, name: str, seq: int) -> list[msgspec.Raw]:
        """Events from `seq` on, which must exist. One call does bounded work: if it finds none, call again.

        Old segments are not read at start, so damage can first show here. Trading goes on regardless.
        """
        try:
            return self._fetch(public, name, seq)
        except UnavailableError as error:
            raise RejectedError(reasons.BUSY, str(error)) from None
        except (JournalError, OSError) as error:
            log.error("cannot read old events", cause=str(error))
            raise RejectedError(reasons.INTERNAL_ERROR, "the gateway cannot read that part of its journal") from None

    def _fetch(self, public: bool, name: str, seq: int) -> list[msgspec.Raw]:
        marks = (self.public if public else self.private)[name]
        number = max(_search_from(marks, seq), self._bookmarks.pop((public, name, seq), 0))
        events: list[msgspec.Raw] = []
        budget = _STEP_BYTES
        records = self._journal.read(number)
        while budget > 0 and seq <= marks[-1][2]:
            payload = next(records)
            record = decode_record(payload)
            budget -= len(payload) + _BYTES_PER_READ
            number += 1
            for chunk in record.public if public else record.private:
                if chunk.name == name and chunk.last >= seq:
                    events += _split(chunk.events)[seq - chunk.first :]
                    seq = chunk.last + 1
                    if (skip_to := _search_from(marks, seq)) > number:
                        number, records = skip_to, self._journal.read(skip_to)
        if len(self._bookmarks) >= _MAX_BOOKMARKS:
            del self._bookmarks[next(iter(self._bookmarks))]
        self._bookmarks[public, name, seq] = number
        return events


def _mark(streams: Marks, chunk: Chunk, number: int) -> None:
    marks = streams.setdefault(chunk.name, [])
    count = marks[-1][0] + 1 if marks else 1
    marks.append((count, chunk.first, chunk.last, number))
    if len(marks) > _MAX_MARKS:
        marks[1:] = [mark for mark in marks[1:] if count - mark[0] < 8 * (mark[0] & -mark[0])]


def _search_from(marks: list[Mark], seq: int) -> int:
    """The earliest record that could hold `seq`."""
    at = bisect_left(marks, seq, key=lambda mark: mark[2])
    if at < len(marks) and marks[at][1] <= seq:
        return marks[at][3]
    return marks[at - 1][3] + 1
