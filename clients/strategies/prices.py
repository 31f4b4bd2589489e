"""Algorithms that assume bounds on prices.

Theorems are those of Kakade, Kearns, Mansour and Ortiz, "Competitive Algorithms for VWAP and Limit Order Trading".
"""

import math
from dataclasses import dataclass
from typing import Literal

from matchgate.clients.feed import Trade
from matchgate.clients.mirror import Book
from matchgate.clients.strategies.history import broken_bound, price_range
from matchgate.clients.strategies.parent import Guarantee, ParentOrder, require
from matchgate.clients.strategies.volume import VolumeBounded


@dataclass(kw_only=True, eq=False)
class PriceBounded(ParentOrder):
    """Assumes that others will trade only from `min_price` to `max_price`."""

    min_price: float | None = None
    max_price: float | None = None

    def _prepare(self) -> None:
        self._prices = price_range(self.history, self.min_price, self.max_price)

    def _price_broken(self) -> str:
        return broken_bound("price", self.tape.low, self.tape.high, self._prices)


def threat_ratio(spread: float) -> float:
    """The c that solves c = ln((spread - 1) / (c - 1)), where `spread` is the highest price over the lowest."""
    low, high = 1.0, spread
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if middle < math.log((spread - 1) / (middle - 1)) else (low, middle)
    return high


@dataclass(kw_only=True, eq=False)
class OneWay(PriceBounded):
    """At each new high, sells just enough to be safe if the price then fell to `min_price` for good.

    It gets at least the day's high, and so the VWAP, over `threat_ratio`: Theorem 2. The rule is that of
    El-Yaniv, Fiat, Karp and Turpin. It counts on selling the rest at the end.
    """

    sides = ("sell",)

    def _prepare(self) -> None:
        super()._prepare()
        low, high = self._prices
        self._ratio = threat_ratio(high / low)
        self._high = self._ratio * low
        self._due = 0.0

    def on_book(self, book: Book) -> None:
        if book.bid is not None and (bid := float(book.bid)) > self._high:
            self._due += (bid - self._high) / (self._ratio * (bid - self._prices[0]))
            self._high = bid
            self.aim(self._due)

    def guarantee(self) -> Guarantee | None:
        return self._promise("high", self.tape.high, self._ratio, self._price_broken(), _unfinished(self))


@dataclass(kw_only=True, eq=False)
class Buyer(PriceBounded, VolumeBounded):
    """The two buyers of Theorem 5. By default it is the one with the better guarantee.

    By `price`, it buys everything once the ask is down to the geometric mean of the price bounds, and pays
    at most the VWAP times the square root of their ratio. By `volume`, it buys in step with `min_volume`,
    and pays at most the VWAP times the ratio of the volume bounds.
    """

    side: Literal["buy", "sell"] = "buy"
    rule: Literal["price", "volume"] | None = None

    sides = ("buy",)

    def _prepare(self) -> None:
        require(self.rule in (None, "price", "volume"), "rule must be price or volume")
        given = {"price": (self.min_price, self.max_price), "volume": (self.min_volume, self.max_volume)}
        usable = [rule for rule, bounds in given.items() if self.history or None not in bounds]
        ratios = {}
        for rule in [self.rule] if self.rule else usable or ["price"]:
            if rule == "price":
                PriceBounded._prepare(self)
                ratios[rule] = math.sqrt(self._prices[1] / self._prices[0])
            else:
                VolumeBounded._prepare(self)
                ratios[rule] = self._volumes[1] / self._volumes[0]
        self._ratio, self._rule = min((ratio, rule) for rule, ratio in ratios.items())

    def on_book(self, book: Book) -> None:
        if self._rule == "price" and book.ask is not None and float(book.ask) <= self._ratio * self._prices[0]:
            self.aim(1.0)

    def on_trade(self, trade: Trade) -> None:
        if self._rule == "volume":
            self.aim(self.tape.volume / self._volumes[0])

    def guarantee(self) -> Guarantee | None:
        broken = (self._price_broken(), _unfinished(self)) if self._rule == "price" else (self._volume_broken(),)
        return self._promise("vwap", self.tape.vwap, self._ratio, *broken)


def _unfinished(order: ParentOrder) -> str:
    return "" if order.finish and order.seconds else "it has no deadline at which to trade the rest"
