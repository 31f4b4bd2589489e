"""A local copy of one market, built from its feed events."""

import copy
import heapq
from decimal import Decimal
from typing import NamedTuple

from msgspec import Struct

from matchgate.clients.columns import columns
from matchgate.protocol import feed
from matchgate.protocol.units import EXACT, Units


class Level(NamedTuple):
    """The quantity that rests at one price."""

    price: Decimal
    qty: Decimal


class Book(Struct, frozen=True):
    """A market as of feed event `seq`. `bids` and `asks` run from the best price on.

    `probabilities` is for prediction markets. `clearing` has a clearing market's quantities: waiting to
    `buy` and to `sell`, and `traded` and `expired` so far.
    """

    market: str
    seq: int
    phase: str
    last_price: Decimal | None
    bids: list[Level]
    asks: list[Level]
    probabilities: dict[str, float]
    clearing: dict[str, Decimal]
    outcome: str | None

    __dataclass_fields__, __dataclass_params__ = columns("bid", "ask", "mid")

    @property
    def bid(self) -> Decimal | None:
        return self.bids[0].price if self.bids else None

    @property
    def ask(self) -> Decimal | None:
        return self.asks[0].price if self.asks else None

    @property
    def mid(self) -> Decimal | None:
        """Halfway between `bid` and `ask`, which may be between two ticks. None if either side is empty."""
        if not (self.bids and self.asks):
            return None
        return EXACT.divide(EXACT.add(self.bids[0].price, self.asks[0].price), 2)


class Mirror:
    """A market's state in ticks and lots. `apply` moves it on, and `view` copies it as a `Book`.

    `orders` is filled only by the orders channel, and is in time priority.
    """

    def __init__(self, market: str, units: Units) -> None:
        self.market = market
        self.units = units
        self.seq = 0
        self.phase = "open"
        self.outcome: str | None = None
        self.last_price: int | None = None
        self.levels: dict[str, dict[int, int]] = {"buy": {}, "sell": {}}
        self.orders: dict[int, feed.OrderChange] = {}
        self.top: feed.Top | None = None
        self.probabilities: dict[str, int] = {}
        self.clearing: feed.ClearingStats | None = None

    def apply(self, event: feed.FeedEvent) -> None:
        self.seq = event.seq
        if isinstance(event, feed.OrderChange):
            self._set_level(event.side, event.price, event.level)
            if event.qty:
                self.orders[event.ref] = event
            else:
                self.orders.pop(event.ref, None)
        elif isinstance(event, feed.LevelChange):
            self._set_level(event.side, event.price, event.qty)
        elif isinstance(event, feed.Top):
            self.top = event
        elif isinstance(event, feed.Trade):
            self.last_price = event.price
        elif isinstance(event, feed.PhaseChange):
            self.phase, self.outcome = event.phase, event.outcome
        elif isinstance(event, feed.Probabilities):
            self.probabilities = event.values
        else:
            self.clearing = event

    def _set_level(self, side: str, price: int, qty: int) -> None:
        if qty:
            self.levels[side][price] = qty
        else:
            self.levels[side].pop(price, None)

    def copy(self) -> "Mirror":
        """A copy of all that `view` shows."""
        twin = copy.copy(self)
        twin.levels, twin.orders = {side: levels.copy() for side, levels in self.levels.items()}, {}
        return twin

    def view(self, depth: int | None = None) -> Book:
        tick, lot = self.units.tick, self.units.lot
        clearing = {}
        if (stats := self.clearing) is not None:
            totals = {
                "buy": stats.buy_qty,
                "sell": stats.sell_qty,
                "traded": stats.traded,
                "expired": stats.expired,
            }
            clearing = {name: lot.decimal(lots) for name, lots in totals.items()}
        bids, asks = (
            [Level(tick.decimal(price), lot.decimal(qty)) for price, qty in self._best(side, depth)]
            for side in ("buy", "sell")
        )
        probabilities = {name: billionths / 1e9 for name, billionths in self.probabilities.items()}
        last_price = None if self.last_price is None else tick.decimal(self.last_price)
        return Book(self.market, self.seq, self.phase, last_price, bids, asks, probabilities, clearing, self.outcome)

    def _best(self, side: str, depth: int | None) -> list[tuple[int, int]]:
        levels, top = self.levels[side], self.top
        if top is not None and not (self.levels["buy"] or self.levels["sell"]):  # The top channel has no levels.
            price, qty = (top.bid, top.bid_qty) if side == "buy" else (top.ask, top.ask_qty)
            return [(price, qty)][:depth] if qty else []
        pick = heapq.nlargest if side == "buy" else heapq.nsmallest
        return pick(len(levels) if depth is None else depth, levels.items())
