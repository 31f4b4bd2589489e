"""NASDAQ TotalView-ITCH 5.0 files, in which each message follows its length in two bytes."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from matchgate.protocol.commands import Command
from matchgate.protocol.errors import InputError, suggest
from matchgate.readers.cells import Times, zone_named
from matchgate.readers.recorded import ACCOUNT, RecordedBook, Recording
from matchgate.readers.source import Source
from matchgate.readers.steps import Dialect, Step, UnitsOf

# A message's first byte is a letter for its type. The common types' lengths serve to recognise the format.
_LENGTHS = dict(zip(b"SRHYLAFECXDUPQ", (12, 39, 25, 20, 26, 36, 40, 31, 36, 23, 19, 35, 44, 40), strict=True))
_ADDS = b"AF"  # An order is added, without or with its firm's name.
_PRINTS = b"PQ"  # A trade that touches no visible order: a hidden one, or a cross.
_ON_ORDERS = b"ECXDU"  # An order is executed, executed at another price, reduced, deleted or replaced.
_LOCATE = slice(1, 3)  # Every message has here the day's number for its symbol.
_SYMBOL_AT = {ord("A"): 24, ord("F"): 24, ord("P"): 24, ord("Q"): 19}  # The types that spell the symbol out.
# NASDAQ names its files like 01302019.NASDAQ_ITCH50 or S013019-v50.txt.
_FILE_DATE = re.compile(r"(\d\d)(\d\d)(\d{4})\.\w+_ITCH|S(\d\d)(\d\d)(\d\d)-v50")
_CHUNK_BYTES = 1 << 20
_EXECUTION_SCORE = 1 << 40  # More than any count of orders, which therefore only breaks ties.


def is_itch(head: bytes) -> bool:
    return len(head) >= 3 and _LENGTHS.get(head[2]) == int.from_bytes(head[:2])


def midnight_of(source: Source) -> int:
    """The start of the day in the file's name, or 0: a message has only its time of day."""
    named = _FILE_DATE.match(source.path.name)
    if named is None:
        return 0
    date = "/".join(part for part in named.groups() if part)
    return Times(zone_named("America/New_York"), "mdy").read(date, "the file's date")


def _frames(source: Source) -> Iterator[bytes]:
    """Each message without its length. None is as long as 256 bytes, so the length's first byte is always 0."""
    data, count = b"", 0
    while chunk := source.stream.read(_CHUNK_BYTES):
        data, at = data + chunk, 0
        while at + 2 <= len(data) and (end := at + 2 + data[at + 1]) <= len(data):
            frame = data[at + 2 : end]
            if not (frame or data[at]):  # A length of zero ends the session.
                return
            count += 1
            if data[at] or not frame[:1].isalpha() or _LENGTHS.get(frame[0], len(frame)) != len(frame):
                raise InputError(f"{source.name}, message {count:,}: this is damaged, or is not ITCH 5.0")
            yield frame
            at = end
        data = data[at:]
    if data and not source.cut_off:
        source.warn(f"{source.name} ends inside a message; using the {count:,} before it")


def _symbol(frame: bytes) -> str:
    at = _SYMBOL_AT[frame[0]]
    return frame[at : at + 8].decode("ascii", "replace").strip()


def busiest_symbol(source: Source) -> str:
    """The one with the most visible executions, and then the most orders."""
    symbols: dict[bytes, str] = {}
    scores: Counter[bytes] = Counter()
    for frame in _frames(source):
        if frame[0] in _ADDS:
            symbols[frame[_LOCATE]] = symbols.get(frame[_LOCATE]) or _symbol(frame)
            scores[frame[_LOCATE]] += 1
        elif frame[:1] == b"E" and frame[_LOCATE] in symbols:
            scores[frame[_LOCATE]] += _EXECUTION_SCORE
    if not scores:
        raise InputError(f"{source.name} has no orders")
    return symbols[scores.most_common(1)[0][0]]


class _Books:
    """The book of each symbol, opened at its first message. A symbol that is passed over has None."""

    def __init__(self, units_of: UnitsOf, only: str | None, recording: Recording) -> None:
        self._units_of = units_of
        self._only = only
        self._recording = recording
        self._books: dict[bytes, RecordedBook | None] = {}
        self.symbols: list[str] = []
        self.unlisted: list[str] = []

    def of(self, frame: bytes) -> RecordedBook | None:
        locate = frame[_LOCATE]
        if locate not in self._books and frame[0] in _SYMBOL_AT:
            self.symbols.append(_symbol(frame))
            self._books[locate] = self._open(self.symbols[-1])
        elif locate not in self._books and self._only is None:
            self._recording.tally.unknown += 1
        return self._books.get(locate)

    def _open(self, symbol: str) -> RecordedBook | None:
        if self._only not in (None, symbol):
            return None
        try:
            return RecordedBook(symbol, self._units_of(symbol), self._recording)
        except InputError:
            if self._only:
                raise
            self.unlisted.append(symbol)
            return None


def read_itch(source: Source, units_of: UnitsOf, dialect: Dialect, recording: Recording) -> Iterator[Step]:
    """Reads every symbol that the venue has, or only `dialect.market`."""
    from itch.messages import messages

    midnight, tally = midnight_of(source), recording.tally
    books, wanted = _Books(units_of, dialect.market, recording), frozenset(_ADDS + _PRINTS + _ON_ORDERS)
    for frame in _frames(source):
        tally.messages += 1
        if frame[0] in wanted and (book := books.of(frame)) is not None:
            message = messages[frame[:1]](frame)
            try:
                commands = _commands(frame[:1], message, book, recording)
            except InputError as error:
                raise InputError(f"{source.name}, message {tally.messages:,}: {error}") from None
            yield Step(midnight + message.timestamp, ACCOUNT, commands)
    if dialect.market and dialect.market not in books.symbols:
        raise InputError(f"{source.name} has no orders in {dialect.market!r}{suggest(dialect.market, books.symbols)}")
    if books.unlisted:
        source.warn(f"left out {len(books.unlisted):,} symbols that the venue lacks, such as {books.unlisted[0]}")


def _commands(kind: bytes, message: Any, book: RecordedBook, recording: Recording) -> list[Command]:
    if kind in _PRINTS:
        recording.tally.note_trade(message.shares, message.price if kind == b"P" else message.cross_price)
        return []
    ref = message.order_reference_number
    if kind in _ADDS:
        return book.add(ref, message.buy_sell_indicator == b"B", message.shares, message.price)
    if kind == b"E":
        return book.execute(ref, message.executed_shares)
    if kind == b"C":  # At a price other than the order's, as in a cross, so not by continuous matching.
        if message.printable == b"Y":
            recording.tally.note_trade(message.executed_shares, message.execution_price)
        return book.reduce(ref, message.executed_shares)
    if kind == b"X":
        return book.reduce(ref, message.cancelled_shares)
    is_buy, commands = book.is_buy(ref), book.delete(ref)
    if kind == b"U" and is_buy is not None:
        commands += book.add(message.new_order_reference_number, is_buy, message.shares, message.price)
    return commands
