"""Checksummed blocks: the layout of journal segments and snapshot files.

A block is a 24-byte header and a payload. The header is, little-endian: the marker, the payload's
length (4 bytes), the record number (8), the payload's CRC-32 (4), and the CRC-32 of those 20 bytes.
"""

import struct
from array import array
from zlib import crc32

from matchgate.gateway.journal.disk import Disk
from matchgate.gateway.journal.interface import DamageError

_MARKER = b"\xc1MG1"  # MessagePack never uses 0xc1 as a type byte.
_FIELDS = struct.Struct("<4sIQI")
HEADER_BYTES = _FIELDS.size + 4


class BadBlock(DamageError):
    """`end` is where the block claims to end, or None if its header is unreadable."""

    def __init__(self, where: str, offset: int, problem: str, end: int | None) -> None:
        super().__init__(f"{where}, offset {offset}: {problem}")
        self.offset = offset
        self.end = end


def block(number: int, payload: bytes) -> bytes:
    fields = _FIELDS.pack(_MARKER, len(payload), number, crc32(payload))
    return b"".join((fields, crc32(fields).to_bytes(4, "little"), payload))


def _parse(header: bytes) -> tuple[int, int, int] | None:
    fields = header[: _FIELDS.size]
    if len(header) < HEADER_BYTES or crc32(fields).to_bytes(4, "little") != header[_FIELDS.size :]:
        return None
    marker, length, number, checksum = _FIELDS.unpack(fields)
    return (length, number, checksum) if marker == _MARKER else None


def read_header(disk: Disk, name: str, offset: int, number: int) -> tuple[int, int]:
    """The length and checksum of block `number`, which must start at `offset`."""
    parsed = _parse(disk.read(name, offset, HEADER_BYTES))
    if parsed is None:
        raise BadBlock(disk.describe(name), offset, "a record's header is damaged or missing", None)
    length, found, checksum = parsed
    if found != number:
        raise DamageError(f"{disk.describe(name)}, offset {offset}: found record {found} in place of {number}")
    return length, checksum


def read_block(disk: Disk, name: str, offset: int, number: int) -> bytes:
    length, checksum = read_header(disk, name, offset, number)
    payload = disk.read(name, offset + HEADER_BYTES, length)
    if len(payload) < length or crc32(payload) != checksum:
        problem = "is cut short" if len(payload) < length else "fails its checksum"
        raise BadBlock(disk.describe(name), offset, f"record {number} {problem}", offset + HEADER_BYTES + length)
    return payload


def block_offsets(disk: Disk, name: str, offset: int, numbers: range) -> "array[int]":
    """Where each of these blocks starts, the first being at `offset`. Each is checked in full only when it is read."""
    content, offsets = disk.read(name, 0, disk.size(name)), array("Q", [offset])
    for number in numbers[:-1]:
        fields = _FIELDS.unpack_from(content, offset) if offset + HEADER_BYTES <= len(content) else (b"", 0, 0)
        sound = fields[0] == _MARKER and fields[2] == number
        offset += HEADER_BYTES + (fields[1] if sound else read_header(disk, name, offset, number)[0])
        offsets.append(offset)
    return offsets


def find_block(disk: Disk, name: str, offset: int) -> tuple[int, int] | None:
    """The offset and record number of the first sound header at or after `offset`."""
    rest = disk.read(name, offset, max(0, disk.size(name) - offset))
    at = rest.find(_MARKER)
    while at >= 0:
        if parsed := _parse(rest[at : at + HEADER_BYTES]):
            return offset + at, parsed[1]
        at = rest.find(_MARKER, at + 1)
    return None


def is_torn_tail(disk: Disk, name: str, bad: BadBlock) -> bool:
    """Records are synced one at a time, so a crash can spoil only one, and nothing can follow it."""
    if bad.end is not None:
        return bad.end >= disk.size(name)
    return find_block(disk, name, bad.offset + 1) is None
