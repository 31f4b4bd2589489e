"""Compares a replay with what was expected of it: a file of events, or LOBSTER's book."""

from itertools import islice
from typing import Any

import msgspec

from matchgate.engine.book.market import BookMarket
from matchgate.engine.market import Market
from matchgate.gateway.journal.recovery import MismatchError
from matchgate.protocol.errors import InputError
from matchgate.protocol.events import PrivateEvent
from matchgate.readers.lobster import read_books
from matchgate.readers.messages import json_values
from matchgate.readers.recorded import PRICE_UNIT
from matchgate.readers.source import Source


def _text(fields: Any) -> str:
    return msgspec.json.encode(fields).decode()


class ExpectedEvents:
    """Compares private events with a JSON Lines file, one event to a line. Only a line's own fields are compared."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._expected = json_values(source)
        self.matched = 0

    def check(self, event: PrivateEvent) -> None:
        actual = msgspec.to_builtins(event)
        line, expected = next(self._expected, (0, None))
        if not line:
            raise MismatchError(
                f"{self._source.name} ends after {self.matched} events, and the replay goes on\n  got: {_text(actual)}"
            )
        if not isinstance(expected, dict) or not expected:
            raise self._source.error(line, "an expected event must be a JSON object with at least one field")
        if wrong := [name for name, value in expected.items() if actual.get(name) != value]:
            fields = "".join(f"\n  {n}: expected {_text(expected[n])}, got {_text(actual.get(n))}" for n in wrong)
            raise MismatchError(
                f"event {self.matched + 1} differs from {self._source.name}, line {line}{fields}\n"
                f"  the whole event: {_text(actual)}"
            )
        self.matched += 1

    def finish(self) -> None:
        """Raises if the file has events left over."""
        for line, expected in self._expected:
            raise MismatchError(
                f"the replay ends after {self.matched} events, and {self._source.name} goes on at line {line}\n"
                f"  expected: {_text(expected)}"
            )


class BookCheck:
    """Compares our book with LOBSTER's book file, which has one row for each message.

    `top_equal` counts the rows whose best prices and sizes are ours, and `all_equal` those whose every level is.
    """

    def __init__(self, source: Source, market: Market) -> None:
        if not isinstance(market, BookMarket):
            raise InputError(f"--check needs {market.name} to be a book market")
        self._source = source
        self._rows = read_books(source)
        self._market = market
        self._tick = market.units.tick.step / PRICE_UNIT
        self.rows = self.top_equal = self.all_equal = self.depth = 0

    def check(self) -> None:
        """Call this after each message."""
        row = next(self._rows, None)
        if row is None:
            raise InputError(f"{self._source.name} ends after {self.rows:,} rows, before the messages do")
        self.depth, asks, bids = row
        book, lot = self._market.book, self._market.units.lot.step
        our_asks, our_bids = (
            [(int(level.price * self._tick), int(level.shown * lot)) for level in islice(side.levels(), self.depth)]
            for side in (book.asks, book.bids)
        )
        self.rows += 1
        self.top_equal += our_asks[:1] == asks[:1] and our_bids[:1] == bids[:1]
        self.all_equal += our_asks == asks and our_bids == bids

    def figures(self) -> dict[str, int]:
        return {"rows": self.rows, "levels": self.depth, "top_equal": self.top_equal, "all_equal": self.all_equal}

    def finish(self) -> None:
        """Raises if the file has rows left over."""
        if next(self._rows, None) is not None:
            raise InputError(f"{self._source.name} goes on after the last of the {self.rows:,} messages")
