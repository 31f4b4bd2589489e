"""LOBSTER message files, and the book files that go with them.

Neither has a header. A message is a row of time, type, order, size, price and direction. The book file has a row for
each message, with the book as it stood afterwards.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from matchgate.protocol.commands import Command
from matchgate.protocol.errors import InputError
from matchgate.readers.cells import Numbers, Times, zone_named
from matchgate.readers.recorded import ACCOUNT, RecordedBook, Recording
from matchgate.readers.source import Source
from matchgate.readers.steps import Dialect, Step, UnitsOf
from matchgate.readers.table import Table

ADD, REDUCE, DELETE, EXECUTE, HIDDEN, CROSS, HALT = range(1, 8)  # The types of message.

# Like AAPL_2012-06-21_34200000_37800000_message_50.csv.
_FILE_NAME = re.compile(r"(?P<market>[^_]+)_(?P<date>\d{4}-\d\d-\d\d)_(?:.*_message_(?P<levels>\d+))?")
_NUMBER = re.compile(r"[-+−]?\d[\d.,' \u00a0\u202f]*(?:[eE]\+?\d+)?")
_EMPTY_LEVEL = 9_999_999_999  # The price, plus or minus, that a book file gives a level with no orders.
_MAX_SECONDS = 10**6  # A time counts from midnight, so one this large is on some other clock.


class Message(NamedTuple):
    """One row of a message file. `price` is in PRICE_UNIT, and `ref` is the exchange's number for the order.

    `time` is nanoseconds since 1970 if the file's name has the date, and since midnight if not.
    """

    line: int
    time: int
    kind: int
    ref: int
    shares: int
    price: int
    is_buy: bool


def is_message(cells: list[str]) -> bool:
    """Whether a row is six numbers, with a known type and a direction of 1 or -1."""
    return (
        len(cells) >= 6
        and all(_NUMBER.fullmatch(cell) for cell in cells[:6])
        and bool(re.fullmatch(r"[1-7](?:[.,]0*)?", cells[1]) and re.fullmatch(r"[-+−]?1(?:[.,]0*)?", cells[5]))
    )


def _is_data(cells: list[str], width: int) -> bool:
    """Whether most cells are numbers. To ask it of all would pass over a first row with one bad cell as a title."""
    return len(cells) >= width and sum(bool(_NUMBER.fullmatch(cell)) for cell in cells[:width]) > width // 2


def market_of(source: Source, dialect: Dialect) -> str:
    named = _FILE_NAME.match(source.path.name)
    return dialect.market or (named["market"] if named else "LOBSTER")


def _integers(cells: list[str], numbers: Numbers) -> list[int]:
    try:
        return [int(cell) for cell in cells]
    except ValueError:
        values = [numbers.read(cell, "the cell") for cell in cells]
    for cell, value in zip(cells, values, strict=True):
        if "e" in cell.lower():
            raise InputError(f"{cell} has lost digits to a spreadsheet's number format; use the original file")
        if value != int(value):
            raise InputError(f"{cell} should be a whole number")
    return [int(value) for value in values]


def read_messages(source: Source, dialect: Dialect) -> Iterator[Message]:
    named = _FILE_NAME.match(source.path.name)
    midnight = Times(zone_named("America/New_York")).read(named["date"], "the file's date") if named else 0
    if named and named["levels"] == "1":
        source.warn(f"{source.name}: a level-1 file omits events away from the top, so its book cannot be rebuilt")
    table = Table(source, lambda cells: _is_data(cells, 6))
    numbers = Numbers(table.separator, dialect.decimal)
    for line, cells in table.rows():
        try:
            if len(cells) < 6:
                raise InputError("a LOBSTER message has 6 cells: time, type, order, size, price and direction")
            seconds = numbers.read(cells[0], "time")
            kind, ref, shares, price, direction = _integers(cells[1:6], numbers)
            if not (ADD <= kind <= HALT and direction in (1, -1) and 0 <= seconds < _MAX_SECONDS and 0 <= ref < 2**63):
                raise InputError("the time, type, order or direction is out of range")
        except InputError as error:
            raise source.error(line, error) from None
        yield Message(line, midnight + int(seconds.scaleb(9)), kind, ref, shares, price, direction == 1)


def read_lobster(source: Source, units_of: UnitsOf, dialect: Dialect, recording: Recording) -> Iterator[Step]:
    """One step for each message, so that the steps line up with the rows of the book file."""
    market = market_of(source, dialect)
    book = RecordedBook(market, units_of(market), recording)
    for line, time, kind, ref, shares, price, is_buy in read_messages(source, dialect):
        recording.tally.messages += 1
        commands: list[Command] = []
        try:
            if kind == ADD:
                commands = book.add(ref, is_buy, shares, price)
            elif kind == REDUCE:
                commands = book.reduce(ref, shares)
            elif kind == DELETE:
                commands = book.delete(ref)
            elif kind == EXECUTE:
                commands = book.execute(ref, shares, price)
            elif kind in (HIDDEN, CROSS):
                recording.tally.note_trade(shares, price)
        except InputError as error:
            raise source.error(line, error) from None
        yield Step(time, ACCOUNT, commands)


def read_books(source: Source) -> Iterator[tuple[int, list[tuple[int, int]], list[tuple[int, int]]]]:
    """Each row's number of levels, and its asks and its bids as (price, shares), best first."""
    table = Table(source, lambda cells: _is_data(cells, 4))
    numbers = Numbers(table.separator)
    for line, cells in table.rows():
        try:
            values = _integers([cell for cell in cells if cell], numbers)
            if len(values) % 4:
                raise InputError("a LOBSTER book has 4 cells for each level: ask, its size, bid, its size")
        except InputError as error:
            raise source.error(line, error) from None
        levels = list(zip(values[::2], values[1::2], strict=True))
        asks, bids = ([level for level in levels[side::2] if abs(level[0]) != _EMPTY_LEVEL] for side in (0, 1))
        yield len(values) // 4, asks, bids
