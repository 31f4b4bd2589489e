"""The journal's interface, and the records that it holds."""

from collections.abc import Iterator
from typing import Any, Protocol

import msgspec

from matchgate.engine.stream import Chunk
from matchgate.protocol.errors import MatchgateError

FORMAT_VERSION = 1
KEPT_SNAPSHOTS = 3


class JournalError(MatchgateError):
    """The journal cannot be read or written."""

    exit_code = 4


class DamageError(JournalError):
    """Stored bytes are not what was written."""


class LostEndError(DamageError):
    """The newest records are gone. The message names the way out."""


class UnavailableError(JournalError):
    """The journal's servers do not answer for now. A write that ends so may or may not have happened."""


class Journal(Protocol):
    """Opaque records numbered from 1, and snapshots named by the last record that they include.

    Snapshot 0 exists only in a salvaged journal. It is the state before record 1, and is never retired.
    """

    @property
    def last(self) -> int: ...

    def read(self, start: int) -> Iterator[bytes]:
        """The records from number `start` to the last."""

    def append(self, payload: bytes) -> None:
        """Return only once the record is durable. After an error, the journal must not be used again."""

    def mark_end(self, sync: bool = False) -> None:
        """Note how far the journal reaches, so that a later start can tell if its end is lost. May run beside `append`.

        Without `sync` it is cheap enough to call many times a second.
        """

    def snapshots(self) -> list[int]:
        """The stored snapshots, newest first."""

    def load_snapshot(self, number: int) -> bytes: ...

    def save_snapshot(self, number: int, payload: bytes) -> None:
        """Store it whole or not at all. May run beside `append`, on another thread."""


class _Row(msgspec.Struct, array_like=True, gc=False):
    """Stored by position: a new field goes last and has a default."""


class Input(_Row):
    """`commands` is a frame: usually the very bytes that the client sent.

    With `paused_after`, the last command's task was paused after that many steps, counted from the first command.
    """

    account: str
    commands: bytes
    paused_after: int | None = None


class Record(_Row):
    """One batch: its commands, what was decided in floating point, and the events that followed.

    Now and then, `check` holds the state's layout version and its hash after the batch.
    With `paused_after`, the expiries up to `time` were paused after that many steps.
    """

    number: int
    rules: int
    time: int
    inputs: list[Input]
    decisions: list[Any]
    private: list[Chunk]
    public: list[Chunk]
    check: tuple[int, str] | None = None
    paused_after: int | None = None


decode_record = msgspec.msgpack.Decoder(Record).decode
