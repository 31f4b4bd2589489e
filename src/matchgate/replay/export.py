"""Writes private events to a file: as on the wire, or as a table in decimals."""

import csv
import gzip
import io
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import msgspec

from matchgate.clients.views import Event, event_view
from matchgate.protocol.errors import InputError
from matchgate.protocol.events import Accepted, Cancelled, Expired, PrivateEvent
from matchgate.readers.steps import UnitsOf

Writer = Callable[[PrivateEvent], object]

_encode_json = msgspec.json.Encoder().encode


def json_line(value: object) -> bytes:
    return _encode_json(value) + b"\n"


def spreadsheet_text(value: object) -> str:
    """A cell that a spreadsheet will not run as a formula."""
    if isinstance(value, str):
        return f"'{value}" if value[:1] in ("=", "+", "-", "@", "\t", "\r") else value
    return "" if value is None else format(value, "f") if hasattr(value, "as_tuple") else str(value)


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is complete."""
    special = path.exists() and not path.is_file()  # A pipe or a device cannot be replaced.
    temporary = path if special else path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        file = temporary.open("wb")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    try:
        with file:
            yield file
        if not special:
            temporary.replace(path)
    finally:
        if not special:
            temporary.unlink(missing_ok=True)


@contextmanager
def exporting(path: Path, units_of: UnitsOf) -> Iterator[Writer]:
    """A writer of events to a file. The format follows the name: .jsonl, .msgpack or .csv, each perhaps with .gz."""
    name = path.name.lower()
    suffix = Path(name.removesuffix(".gz")).suffix
    if suffix not in (".jsonl", ".msgpack", ".csv"):
        raise InputError(f"cannot tell a format from the name {path}; end it with .jsonl, .msgpack or .csv")
    with replacing(path) as raw:
        file: Any = gzip.GzipFile(fileobj=raw, mode="wb", filename="") if name.endswith(".gz") else raw
        if suffix == ".csv":
            file = io.TextIOWrapper(file, "utf-8", newline="")
        with file:
            if suffix == ".csv":
                yield _Rows(file, units_of).write
            else:
                encode = json_line if suffix == ".jsonl" else msgspec.msgpack.encode
                yield lambda event: file.write(encode(event))


class _Rows:
    """Writes events as CSV. Only an order's first event has its market and side, so that is kept while it is open."""

    def __init__(self, file: IO[str], units_of: UnitsOf) -> None:
        self._writer = csv.writer(file)
        self._units_of = units_of
        self._open: dict[tuple[str, int | None], Accepted] = {}
        self._writer.writerow(["account", *Event.__struct_fields__])

    def write(self, event: PrivateEvent) -> None:
        key = (event.account, event.order)
        if isinstance(event, Accepted):
            self._open[key] = event
        origin = self._open.get(key, event)
        if isinstance(event, Cancelled | Expired) or getattr(event, "left", None) == 0:
            self._open.pop(key, None)
        market = getattr(origin, "market", None)
        view = event_view(event, market, getattr(origin, "side", None), self._units_of(market) if market else None)
        self._writer.writerow(map(spreadsheet_text, (event.account, *msgspec.structs.astuple(view))))
