"""Kalshi's trades on thresholds, read as limit orders by their takers.

The ticker U3-22JAN-T3.6 pays if the number of the event U3-22JAN is above 3.6. Each event becomes a market
whose outcomes are the buckets between its thresholds.
"""

import re
from collections import defaultdict
from decimal import Decimal
from itertools import pairwise
from typing import NamedTuple

from matchgate.protocol.commands import Place
from matchgate.protocol.errors import InputError
from matchgate.protocol.limits import MAX_QTY
from matchgate.protocol.units import Units, plain
from matchgate.readers.cells import Numbers, Times
from matchgate.readers.source import Source
from matchgate.readers.steps import Dialect, Step
from matchgate.readers.table import Columns, Table, column_key, find_start

_COLUMNS = ("ticker", "count", "created_time", "yes_price", "taker_side")
_TICKER = re.compile(r"(.{1,64})-T(-?[0-9]{1,12}(?:\.[0-9]{1,9})?)")


class _Trade(NamedTuple):
    """A taker's purchase of the outcomes `above` the threshold, or of the others.

    Trades sort by time. Those of one sweep share a time, and then go from the cheapest up.
    """

    time: int
    event: str
    ticks: int
    threshold: Decimal
    above: bool
    lots: int


def is_kalshi(source: Source) -> bool:
    return find_start(source.head_text().splitlines(), lambda cells: "takerside" in map(column_key, cells)) is not None


def read_kalshi(source: Source, dialect: Dialect, units: Units) -> tuple[dict[str, list[str]], list[Step]]:
    """The outcomes of each event, and the orders in time order."""
    columns = Columns(dict.fromkeys(_COLUMNS, ()), required=_COLUMNS)
    table = Table(source, columns.is_header)
    numbers, times = Numbers(table.separator, dialect.decimal), Times(order=dialect.dates)
    trades = []
    for line, row in columns.records(table):
        try:
            trades.append(_trade(row, numbers, times, units))
        except InputError as error:
            raise source.error(line, error) from None
    trades.sort()
    found = defaultdict(set)
    for trade in trades:
        found[trade.event].add(trade.threshold)
    thresholds = {event: sorted(values) for event, values in found.items()}
    outcomes = {event: _buckets(values) for event, values in thresholds.items()}
    steps = []
    for number, trade in enumerate(trades, 1):
        first_above = thresholds[trade.event].index(trade.threshold) + 1
        buckets = outcomes[trade.event]
        bundle = dict.fromkeys(buckets[first_above:] if trade.above else buckets[:first_above], 1)
        order = Place(number, trade.event, "buy", trade.lots, trade.ticks, bundle=bundle)
        steps.append(Step(trade.time, "taker", [order]))
    return outcomes, steps


def _trade(row: dict[str, str], numbers: Numbers, times: Times, units: Units) -> _Trade:
    if missing := [name for name in _COLUMNS if name not in row]:
        raise InputError(f"there is no {missing[0]}")
    ticker = _TICKER.fullmatch(row["ticker"].upper())
    if ticker is None:
        raise InputError(f"ticker {row['ticker'][:80]!r} is not a threshold such as U3-22JAN-T3.6")
    side = row["taker_side"].lower()
    if side not in ("yes", "no"):
        raise InputError(f"taker_side must be yes or no, not {row['taker_side'][:40]!r}")
    cents = numbers.read(row["yes_price"], "yes_price")
    if not 0 < cents < 100 or cents % 1:
        raise InputError(f"yes_price must be whole cents from 1 to 99, not {row['yes_price'][:40]}")
    lots = units.lot.steps(numbers.read(row["count"], "count"), "count")
    if not 0 < lots <= MAX_QTY:
        raise InputError(f"count must be above zero and at most {plain(units.lot.decimal(MAX_QTY))}")
    ticks = units.tick.steps((cents if side == "yes" else 100 - cents) / 100, "yes_price")
    time = times.read(row["created_time"], "created_time")
    return _Trade(time, ticker[1], ticks, Decimal(ticker[2]), side == "yes", lots)


def _buckets(thresholds: list[Decimal]) -> list[str]:
    """The outcomes' names, from the lowest up. There is one more than there are thresholds."""
    names = [plain(threshold) for threshold in thresholds]
    return [f"<={names[0]}", *(f"{low}..{high}" for low, high in pairwise(names)), f">{names[-1]}"]
