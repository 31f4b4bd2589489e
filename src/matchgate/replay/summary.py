"""Counts the trades and rejections of a replay."""

from collections import Counter
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from matchgate.engine.output import Events
from matchgate.protocol.events import Rejected
from matchgate.protocol.feed import Trade
from matchgate.protocol.units import Units
from matchgate.readers.steps import UnitsOf


@dataclass
class Traded:
    """The totals of one market. `value` is in ticks times lots."""

    trades: int = 0
    lots: int = 0
    value: int = 0

    def figures(self, units: Units) -> dict[str, Any]:
        """In decimals, with the VWAP to a hundredth of a tick."""
        vwap = units.tick.decimal(round(Decimal(100 * self.value) / self.lots)).scaleb(-2)
        return {"trades": self.trades, "volume": units.lot.decimal(self.lots), "vwap": vwap}


class Rejections:
    """How many commands were rejected for each reason, and the detail of the first."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._first_details: dict[str, str] = {}

    def add(self, reason: str, detail: str) -> None:
        self._counts[reason] += 1
        self._first_details.setdefault(reason, detail)

    def figures(self) -> dict[str, dict[str, Any]]:
        """The commonest reason comes first."""
        return {
            reason: {"count": count, "first_detail": self._first_details[reason]}
            for reason, count in self._counts.most_common()
        }


class Summary:
    """Running totals over the batches of events that it is given."""

    def __init__(self) -> None:
        self.rejections = Rejections()
        self.markets: dict[str, Traded] = {}

    def add(self, events: Events) -> None:
        private, public = events
        for stream in private.values():
            for event in stream:
                if type(event) is Rejected:
                    self.rejections.add(event.reason, event.detail)
        for market, changes in public.items():
            for change in changes:
                if type(change) is Trade:
                    traded = self.markets.get(market) or self.markets.setdefault(market, Traded())
                    traded.trades += 1
                    traded.lots += change.qty
                    traded.value += change.qty * change.price

    def market_figures(self, units_of: UnitsOf) -> dict[str, dict[str, Any]]:
        """The market with the most trades comes first."""
        busiest = sorted(self.markets.items(), key=lambda item: -item[1].trades)
        return {name: traded.figures(units_of(name)) for name, traded in busiest}
