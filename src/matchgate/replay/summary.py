"""Counts what happened in a replay."""

from collections import Counter
from dataclasses import dataclass
from decimal import Decimal

from matchgate.engine.output import Events
from matchgate.protocol.events import Rejected
from matchgate.protocol.feed import Trade
from matchgate.protocol.units import Units


@dataclass
class Traded:
    trades: int = 0
    lots: int = 0
    value: int = 0

    def vwap(self, units: Units) -> Decimal:
        """To a hundredth of a tick."""
        return units.tick.decimal(round(Decimal(100 * self.value) / self.lots)).scaleb(-2)


class Summary:
    def __init__(self) -> None:
        self.rejections: Counter[str] = Counter()
        self.examples: dict[str, str] = {}
        self.markets: dict[str, Traded] = {}

    def add(self, events: Events) -> None:
        private, public = events
        for stream in private.values():
            for event in stream:
                if type(event) is Rejected:
                    self.rejections[event.reason] += 1
                    self.examples.setdefault(event.reason, event.detail)
        for market, changes in public.items():
            for change in changes:
                if type(change) is Trade:
                    traded = self.markets.get(market) or self.markets.setdefault(market, Traded())
                    traded.trades += 1
                    traded.lots += change.qty
                    traded.value += change.qty * change.price
