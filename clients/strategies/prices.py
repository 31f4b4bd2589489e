"""Algorithms that assume bounds on prices. R is `max_price / min_price`.

`OneWay` sells under a threat: the price may fall to `min_price` at any moment and stay there. It fixes a ratio c,
and sells only what it must to get 1/c of the high if that happens. Up to c * `min_price` it need sell nothing.
At a new high p above the last one p′, it sells the fraction (p - p′) / (c * (p - `min_price`)). The best c is the
one for which a steady rise to `max_price` sells exactly everything (`threat_ratio`).

`Buyer` waits for the price √R * `min_price`. If that comes, the VWAP is at least `min_price`. If it never
comes, the VWAP is above it and the buyer pays at most `max_price`. Either way the ratio is √R.

Theorems are those of Kakade, Kearns, Mansour and Ortiz, "Competitive Algorithms for VWAP and Limit Order Trading".
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

from matchgate.clients.feed import Trade
from matchgate.clients.mirror import Book
from matchgate.clients.strategies.guarantee import Guarantee
from matchgate.clients.strategies.history import broken_bound, price_range
from matchgate.clients.strategies.parameters import require
from matchgate.clients.strategies.parent import ParentOrder
from matchgate.clients.strategies.volume import VolumeBounded
from matchgate.protocol.limits import MAX_PRICE


@dataclass(kw_only=True, eq=False)
class PriceBounded(ParentOrder):
    """A parent order which assumes that others will trade only from `min_price` to `max_price`.

    A bound that the user gave also binds its own takers: it sells no lower, or buys no higher, even to finish.
    """

    min_price: float | None = None
    max_price: float | None = None

    def _prepare(self) -> None:
        self._price_bounds = price_range(self.history, self.min_price, self.max_price)
        self._keep_to_given_bound()

    def _keep_to_given_bound(self) -> None:
        name, bound = ("min_price", self.min_price) if self.side == "sell" else ("max_price", self.max_price)
        if bound is not None:
            require(0 < bound < math.inf, f"{name} must be above zero")
            self._worst_price = self._ticks_within(bound)

    def _ticks_within(self, price: float) -> int:
        """The worst tick that is no worse than `price`."""
        ticks = Fraction(str(price)) / Fraction(self.tick)
        return min(MAX_PRICE, math.ceil(ticks) if self.side == "sell" else math.floor(ticks))

    def _aim_at(self, fraction: float, ticks: int) -> None:
        """`aim`, with children that trade at no worse than `ticks`."""
        bound = self._worst_price
        self._rule_price = bound if bound is not None and self._dispatch.worse(ticks, bound) else ticks
        self.aim(fraction)

    def _price_broken(self) -> str:
        return broken_bound("price", self.tape.low, self.tape.high, self._price_bounds)


def threat_ratio(price_ratio: float) -> float:
    """The best ratio for a one-way seller: the c that solves c = ln((R - 1) / (c - 1)), for R = `price_ratio`."""
    low, high = 1.0, price_ratio
    # Bisect until no float lies between the two.
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if middle < math.log((price_ratio - 1) / (middle - 1)) else (low, middle)
    return high


@dataclass(kw_only=True, eq=False)
class OneWay(PriceBounded):
    """At each new high, sells just enough to be safe if the price then fell to `min_price` for good.

    It gets at least the day's high divided by `threat_ratio`, and the VWAP is no more than the high: Theorem 2.
    The rule is that of El-Yaniv, Fiat, Karp and Turpin. The proof counts on selling the rest at the deadline.
    """

    sides = ("sell",)

    def _prepare(self) -> None:
        super()._prepare()
        low, high = self._price_bounds
        self._ratio = threat_ratio(high / low)
        self._best_bid_yet = self._ratio * low  # Lower bids call for no sale.
        self._highest_bid = self._highest_trade = 0.0  # Of those that came while it ran.
        self._due = 0.0  # The fraction that should be sold by now.

    def _see_trade(self, trade: Trade) -> None:
        if self._opened:
            self._highest_trade = self.tape.high
        super()._see_trade(trade)

    def on_book(self, book: Book) -> None:
        if book.bid is None or book.phase != "open":
            return
        bid = float(book.bid)
        self._highest_bid = max(self._highest_bid, bid)
        if bid > self._best_bid_yet:
            self._due += (bid - self._best_bid_yet) / (self._ratio * (bid - self._price_bounds[0]))
            self._best_bid_yet = bid
            self._aim_at(self._due, self._host.converter.ticks(book.bid))

    def guarantee(self) -> Guarantee | None:
        high, broken = self._highest_trade, (self._price_broken(), _deadline_broken(self))
        unbid = f"others traded at {high:,.8g}, and it saw no bid so high" if self._highest_bid < high else ""
        return self._promise("high", self.tape.high, self._ratio, *broken, if_missed=unbid)


@dataclass(kw_only=True, eq=False)
class Buyer(PriceBounded, VolumeBounded):
    """Buys by one of the two rules of Theorem 5. Without a `rule`, it takes the one with the better guarantee.

    By `price`, it buys everything once the ask is down to the geometric mean of the price bounds. It pays at most
    the VWAP times √R. By `volume`, it buys in step with the first `min_volume` that others trade. It pays at most
    the VWAP times `max_volume / min_volume`.
    """

    side: Literal["buy", "sell"] = "buy"
    rule: Literal["price", "volume"] | None = None

    sides = ("buy",)

    def _prepare(self) -> None:
        require(self.rule in (None, "price", "volume"), "rule must be price or volume")
        given = {"price": (self.min_price, self.max_price), "volume": (self.min_volume, self.max_volume)}
        usable = [rule for rule, bounds in given.items() if self.history or None not in bounds]
        ratios = {}
        # If neither rule has its bounds, preparing the price rule raises the error that asks for them.
        candidates = [self.rule] if self.rule else usable or ["price"]
        for rule in candidates:
            if rule == "price":
                PriceBounded._prepare(self)
                ratios[rule] = math.sqrt(self._price_bounds[1] / self._price_bounds[0])
            else:
                VolumeBounded._prepare(self)
                ratios[rule] = self._volume_bounds[1] / self._volume_bounds[0]
        self._ratio, self._rule = min((ratio, rule) for rule, ratio in ratios.items())
        self._keep_to_given_bound()
        self._lowest_trade = math.inf  # Of those that came while it ran.
        self._threshold = self._ratio * self._price_bounds[0] if self._rule == "price" else 0.0

    def on_book(self, book: Book) -> None:
        if book.ask is not None and book.phase == "open" and float(book.ask) <= self._threshold:
            self._aim_at(1.0, max(self._host.converter.ticks(book.ask), self._ticks_within(self._threshold)))

    def on_trade(self, trade: Trade) -> None:
        if self._rule == "volume":
            self.aim(self.tape.volume / self._volume_bounds[0])
        self._lowest_trade = self.tape.low

    def guarantee(self) -> Guarantee | None:
        broken = (self._price_broken(), _deadline_broken(self)) if self._rule == "price" else (self._volume_broken(),)
        unseen = self._lowest_trade <= self._threshold and self._target < self._total
        unasked = f"others traded at {self._lowest_trade:,.8g}, and it saw no ask so low" if unseen else ""
        return self._promise("vwap", self.tape.vwap, self._ratio, *broken, if_missed=unasked)


def _deadline_broken(order: ParentOrder) -> str:
    """A sentence if the order will not trade its remainder at a deadline, or else ""."""
    return "" if order.finish and order.seconds else "it has no deadline at which to trade the rest"
