"""One message of the stream: a header that says who wrote it and where history stands, then a body."""

import enum
import struct
from typing import NamedTuple
from zlib import crc32

from matchgate.gateway.journal.interface import FORMAT_VERSION, DamageError, JournalError

_MARKER = b"\xc1MGS"
_HEADER = struct.Struct("<4sBBQ8sQII")
OVERHEAD_BYTES = _HEADER.size + 4


class Kind(enum.IntEnum):
    CLAIM = 1  # Starts an epoch.
    PART = 2  # Holds some or all of a record, compressed with Zstandard.
    BEAT = 3  # Renews an idle leader's lease.
    RESIGN = 4  # Ends the lease early.


class Envelope(NamedTuple):
    """`done` is the last whole record, this message included. A record's parts follow each other directly."""

    kind: Kind
    epoch: int
    writer: bytes
    done: int
    part: int = 0
    parts: int = 0
    body: bytes = b""

    def pack(self) -> bytes:
        header = _HEADER.pack(_MARKER, FORMAT_VERSION, *self[:-1])
        return b"".join((header, crc32(self.body, crc32(header)).to_bytes(4, "little"), self.body))


def unpack(data: bytes, where: str) -> Envelope:
    header, checksum, body = data[: _HEADER.size], data[_HEADER.size : OVERHEAD_BYTES], data[OVERHEAD_BYTES:]
    if header.startswith(_MARKER) and header[4:5] > bytes([FORMAT_VERSION]):
        raise JournalError(f"{where} was written by a later release; upgrade matchgate")
    if not header.startswith(_MARKER) or checksum != crc32(body, crc32(header)).to_bytes(4, "little"):
        raise DamageError(f"{where} is damaged, or was not written by matchgate")
    _, _, kind, epoch, writer, done, part, parts = _HEADER.unpack(header)
    return Envelope(Kind(kind), epoch, writer, done, part, parts, body)
