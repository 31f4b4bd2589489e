"""The end marker: a small file that says how far the journal reaches at the least.

A journal that has lost its end looks like a shorter journal. Only a second file can tell the two apart.
The marker may lag, and may be torn or absent. It is never ahead of what is durable.
"""

from typing import NamedTuple

from matchgate.gateway.journal.disk import Disk
from matchgate.gateway.journal.framing import block, read_block
from matchgate.gateway.journal.interface import DamageError

MARKER_NAME = "end.marker"
_NUMBER_BYTES = 8


class Marker(NamedTuple):
    """The first record number of the newest segment, and a record that is durable. Both are 0 if nothing is known."""

    segment: int = 0
    record: int = 0


def read_marker(disk: Disk) -> Marker:
    """Beside a running gateway, call this before listing the segments, so that it cannot be ahead of them."""
    try:
        payload = read_block(disk, MARKER_NAME, 0, 0) if MARKER_NAME in disk.names() else b""
    except DamageError:
        return Marker()
    return Marker(*(int.from_bytes(payload[at : at + _NUMBER_BYTES], "little") for at in (0, _NUMBER_BYTES)))


def write_marker(disk: Disk, marker: Marker, sync: bool) -> None:
    content = block(0, b"".join(number.to_bytes(_NUMBER_BYTES, "little") for number in marker))
    disk.overwrite(MARKER_NAME, 0, content)
    if sync:
        disk.seal(MARKER_NAME, len(content))
