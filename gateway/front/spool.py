"""The frames that one connection has sent faster than they can be run."""

import struct
import tempfile
from collections import deque
from typing import IO

_MEMORY_BYTES = 4 << 20
_BYTES_PER_FRAME = 200  # What keeping one costs beside its own length.
_HEADER = struct.Struct("<HI")


class Spool:
    """A queue of (key id, frame). ZeroMQ cannot pause one sender, so what memory should not hold goes to a file."""

    def __init__(self) -> None:
        self.size = 0
        self._memory: deque[tuple[str, bytes]] = deque()
        self._file: IO[bytes] | None = None
        self._read_at = self._write_at = 0

    @property
    def file_bytes(self) -> int:
        """The file is given up only once all of it has been read."""
        return self._write_at

    def put(self, key_id: str, frame: bytes, file_room: int) -> bool:
        """False if there is no room for it."""
        if self._file is None and self.size < _MEMORY_BYTES:
            self._memory.append((key_id, frame))
        elif len(frame) > file_room or not self._write(key_id.encode(), frame):
            return False
        self.size += len(frame) + _BYTES_PER_FRAME
        return True

    def take(self) -> tuple[str, bytes]:
        key_id, frame = self._memory.popleft() if self._memory else self._read()
        self.size -= len(frame) + _BYTES_PER_FRAME
        if not self.size:
            self.close()
        return key_id, frame

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
        self._file, self._read_at, self._write_at = None, 0, 0

    def _write(self, key_id: bytes, frame: bytes) -> bool:
        entry = b"".join((_HEADER.pack(len(key_id), len(frame)), key_id, frame))
        try:
            self._file = self._file or tempfile.TemporaryFile(buffering=0, prefix="matchgate-")  # noqa: SIM115
            self._file.seek(self._write_at)
            if self._file.write(entry) < len(entry):
                return False
        except OSError:
            return False
        self._write_at += len(entry)
        return True

    def _read(self) -> tuple[str, bytes]:
        assert self._file is not None
        self._file.seek(self._read_at)
        key_length, length = _HEADER.unpack(self._file.read(_HEADER.size))
        self._read_at += _HEADER.size + key_length + length
        return self._file.read(key_length).decode(), self._file.read(length)
