"""Recognises a file of orders by its content, and reads it as steps."""

from collections.abc import Iterator
from typing import NamedTuple

from matchgate.protocol.errors import InputError
from matchgate.readers import itch, lobster, messages
from matchgate.readers.order_table import order_columns, read_order_table
from matchgate.readers.recorded import Recording, Tally
from matchgate.readers.source import Source
from matchgate.readers.steps import Dialect, Step, UnitsOf
from matchgate.readers.table import find_start

_MSGPACK_STARTS = {*range(0x80, 0xA0), 0xDC, 0xDD, 0xDE, 0xDF}  # Maps and arrays.


class Log(NamedTuple):
    """An open file of orders. Only LOBSTER and ITCH have a `tally`, which fills as the steps are read."""

    format: str
    steps: Iterator[Step]
    tally: Tally | None = None


def open_log(source: Source, units_of: UnitsOf, dialect: Dialect) -> Log:
    if itch.is_itch(source.head):
        recording = Recording()
        return Log("ITCH", itch.read_itch(source, units_of, dialect, recording), recording.tally)
    if source.head[:1] and source.head[0] in _MSGPACK_STARTS:
        return Log("MessagePack", messages.read_msgpack(source))
    lines = [line for line in source.head_text().splitlines() if line.strip()]
    if not lines:
        raise InputError(f"{source.name} is empty")
    first_content = next((line for line in map(str.strip, lines) if not line.startswith(messages.COMMENTS)), "")
    if first_content.startswith(("{", "[")):
        return Log("JSON Lines", messages.read_json_lines(source))
    if find_start(lines, lobster.is_message):
        recording = Recording()
        return Log("LOBSTER", lobster.read_lobster(source, units_of, dialect, recording), recording.tally)
    if find_start(lines, order_columns().is_header):
        return Log("CSV", read_order_table(source, units_of, dialect))
    raise InputError(
        f"{source.name} is not a message log, a NASDAQ file, or a CSV of orders with a header such as "
        f"account,market,side,qty,price; it starts with {lines[0][:60]!r}"
    )
