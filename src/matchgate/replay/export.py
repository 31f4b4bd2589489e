"""Writes private events to a file: as on the wire, or as a table in decimals."""

import csv
import gzip
import io
import os
import re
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

# What a terminal obeys, or what reorders or breaks a line: C0, DEL, C1, the bidirectional controls and the separators.
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]")
# Where a formula would start, in plain or full-width signs. In many countries, a semicolon too begins a cell.
_FORMULA = re.compile(r'(?:^|(?<=;))(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])')


def json_line(value: object) -> bytes:
    """JSON with every control character escaped. The encoder escapes only C0."""
    line = _encode_json(value)
    if not line.isascii() or b"\x7f" in line:
        line = _CONTROL.sub(lambda found: f"\\u{ord(found[0]):04x}", line.decode()).encode()
    return line + b"\n"


def spreadsheet_text(value: object) -> str:
    """A cell of any CSV that we write. Text has its control characters spelt out, and an apostrophe before a formula.

    Give a number as a number, so that it keeps its minus sign.
    """
    if isinstance(value, str):
        return _FORMULA.sub("'", _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), value))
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
