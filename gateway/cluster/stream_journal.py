"""The journal on a stream. The stream orders all writes, so there is no consensus of our own.

Every message is published on condition that the last is the one its writer knows, and only one is ever
in flight. A claim therefore fences the earlier leader: its next write fails, and it stops there.
"""

import os
import time
from bisect import bisect_left
from collections.abc import Iterator

from matchgate.extras import need
from matchgate.gateway.cluster.envelope import OVERHEAD_BYTES, Envelope, Kind, unpack
from matchgate.gateway.cluster.jetstream import JetStream
from matchgate.gateway.journal.interface import KEPT_SNAPSHOTS, DamageError, JournalError, UnavailableError

zstandard = need("zstandard", "cluster", "a journal on NATS")

_SETTLE_S = 1.5
_RETRY_S = 0.02
_WINDOW_MESSAGES = 128
_WINDOW_BYTES = 4 << 20
_MAX_BOOKMARKS = 1024


class DeposedError(JournalError):
    """Another gateway has claimed the stream."""


class StreamJournal:
    """`tail` is the last message known, and `seq` its number in the stream."""

    def __init__(self, stream: JetStream, create: bool = False) -> None:
        self._stream = stream
        self._writer = os.urandom(8)
        self._window = 1
        self._fetched: dict[int, Envelope] = {}
        self._bookmarks: dict[int, int] = {1: 1}
        self._compress = zstandard.ZstdCompressor(level=1).compress
        self.seq = 0
        self.tail = Envelope(Kind.RESIGN, 0, b"", 0)
        self.written_at = 0.0
        self.info = stream.describe(create)
        if self.info.state.first_seq > 1:
            raise DamageError(f"{stream.address!r} has lost its first {self.info.state.first_seq - 1} messages")
        self._jump_to(self.info.state.last_seq)

    def _jump_to(self, seq: int) -> None:
        if seq > self.seq:
            self.tail, self.seq = self._message(seq), seq

    @property
    def last(self) -> int:
        return self.tail.done

    @property
    def leads(self) -> bool:
        return self.tail.writer == self._writer and self.tail.kind is not Kind.RESIGN

    # Reading.

    def refresh(self) -> bool:
        """Learn of some further messages. False if there were none."""
        found = self._fetch(self.seq + 1, self._window)
        if found:
            self.tail, self.seq = self._fetched[self.seq + found], self.seq + found
        return bool(found)

    def _fetch(self, first: int, count: int) -> int:
        messages = self._stream.get(first, count)
        where = f"{self._stream.address!r}, message"
        self._fetched = {seq: unpack(data, f"{where} {seq},") for seq, data in enumerate(messages, first)}
        fitting = _WINDOW_BYTES // max(map(len, messages), default=_WINDOW_BYTES)
        self._window = max(1, min(2 * len(messages), fitting, _WINDOW_MESSAGES))
        return len(messages)

    def _message(self, seq: int, ahead: int = 0) -> Envelope:
        """One that is known to exist, though a replica that lags may not have it yet."""
        deadline = time.monotonic() + _SETTLE_S
        while seq not in self._fetched and not self._fetch(seq, min(self._window, ahead + 1)):
            if time.monotonic() > deadline:
                raise UnavailableError(f"{self._stream.address!r} does not give message {seq}")
            time.sleep(_RETRY_S)
        return self._fetched[seq]

    def read(self, start: int) -> Iterator[bytes]:
        """Passes over the parts of a record whose writer was deposed before the last."""
        if start > self.last:
            return
        seq, number, idle = self._bookmarks.get(start) or self._find(start), start, 0
        bodies: list[bytes] = []
        while number <= self.last:
            message = self._message(seq, self.seq - seq)
            idle = 0 if message.kind is Kind.PART else idle + 1
            seq = self._find(number) if idle > _WINDOW_MESSAGES else seq + 1  # Leap a quiet night's beats.
            bodies = [*bodies, message.body] if message.part else [message.body]
            if message.kind is Kind.PART and message.part == message.parts - 1:
                if message.done != number or len(bodies) != message.parts:
                    raise DamageError(f"{self._stream.address!r}, message {seq - 1}: record {number} is missing")
                number += 1
                if len(self._bookmarks) >= _MAX_BOOKMARKS:
                    del self._bookmarks[next(iter(self._bookmarks))]
                self._bookmarks[number] = seq
                yield zstandard.decompress(b"".join(bodies))

    def _find(self, number: int) -> int:
        end = 1 + bisect_left(range(1, self.seq + 1), number, key=lambda seq: self._message(seq).done)
        return end - self._message(end).part

    # Writing.

    def claim(self) -> bool:
        """Try to start an epoch straight after the last message known."""
        try:
            self._publish(Envelope(Kind.CLAIM, self.tail.epoch + 1, self._writer, self.last))
        except DeposedError:
            return False
        return True

    def append(self, payload: bytes) -> None:
        packed, size = self._compress(payload), self._stream.max_payload - OVERHEAD_BYTES
        parts, number = -(-len(packed) // size), self.last + 1
        for part in range(parts):
            done = number if part == parts - 1 else number - 1
            self._say(Kind.PART, done, part, parts, packed[part * size : (part + 1) * size])

    def mark_end(self, sync: bool = False) -> None:
        """The stream's servers keep track of its end."""

    def beat(self) -> None:
        self._say(Kind.BEAT, self.last)

    def resign(self) -> None:
        self._say(Kind.RESIGN, self.last)

    def _say(self, kind: Kind, done: int, part: int = 0, parts: int = 0, body: bytes = b"") -> None:
        if not self.leads:
            raise DeposedError("this gateway does not lead")
        self._publish(Envelope(kind, self.tail.epoch, self._writer, done, part, parts, body))

    def _publish(self, message: Envelope) -> None:
        """A publish without an answer is repeated, which the condition makes safe, and settled by reading."""
        data, deadline = message.pack(), time.monotonic() + _SETTLE_S
        while True:
            try:
                stored = [data] if self._stream.publish(data, self.seq) else self._stream.get(self.seq + 1, 1)
                if not stored:
                    raise UnavailableError(f"{self._stream.address!r} is busy with another write")
                break
            except UnavailableError:
                if time.monotonic() > deadline:
                    raise
                time.sleep(_RETRY_S)
        if stored != [data]:
            raise DeposedError("another gateway has claimed the stream")
        self.tail, self.seq, self.written_at = message._replace(body=b""), self.seq + 1, time.monotonic()

    # Snapshots.

    def _stored_snapshots(self) -> list[int]:
        return sorted((int(name) for name in self._stream.objects() if name.isdecimal()), reverse=True)

    def snapshots(self) -> list[int]:
        """Those within the history known, since the leader may have gone on meanwhile."""
        return [number for number in self._stored_snapshots() if number <= self.last]

    def load_snapshot(self, number: int) -> bytes:
        packed = self._stream.get_object(str(number))
        try:
            return bytes(zstandard.decompress(packed or b""))
        except zstandard.ZstdError:
            raise DamageError(f"snapshot {number} of {self._stream.address!r} is damaged or gone") from None

    def save_snapshot(self, number: int, payload: bytes) -> None:
        others = [other for other in self._stored_snapshots() if other not in (0, number)]
        retired = [str(other) for other in others[KEPT_SNAPSHOTS - 1 :]]
        self._stream.replace_objects(str(number), zstandard.compress(payload, 1), retired)
