"""Plays a stream of bids on the engine, and adds up what traded."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from matchgate.engine.clearing.terms import UNNAMED_ACCOUNT
from matchgate.engine.venue import Venue, build_engine
from matchgate.protocol.commands import Cancel, Command, Place
from matchgate.protocol.events import Fill
from matchgate.protocol.limits import MAX_INT64
from matchgate.readers.bids.records import TimedBid

_NAME = "bids"  # Of the one market.
_STEPS_PER_COLLECTION = 256  # Taking the engine's events after every step would be slower.
_CANCEL, _ARRIVAL = 0, 1  # A cancel sorts before the bid that arrives next.


class Totals(NamedTuple):
    """What a run traded, in ticks and lots, at the bids' own prices.

    `waited` sums the nanoseconds from arrival to trade of every lot, bought or sold. `forgotten` counts the past bids
    that the policy let go to stay within its `history` setting.
    """

    trades: float = 0
    surplus: float = 0
    buy_volume: float = 0
    sell_volume: float = 0
    subsidy: float = 0
    waited: float = 0
    forgotten: float = 0

    def mean_wait_s(self) -> float:
        """Each trade has two sides that waited. It is 0 if nothing traded."""
        return self.waited / self.trades / 2e9 if self.trades else 0.0


def expectation(outcomes: Iterable[tuple[float, Totals]]) -> Totals:
    """The mean of totals that each come with their chance."""
    weighted = [[chance * figure for figure in totals] for chance, totals in outcomes]
    return Totals(*(sum(column) for column in zip(*weighted, strict=True)))


def totals_of(bids: list[TimedBid], filled: list[int]) -> Totals:
    """From the lots that each bid traded."""
    pairs = list(zip(bids, filled, strict=True))
    paid = sum(bid.price * lots for bid, lots in pairs if bid.is_buy)
    received = sum(bid.price * lots for bid, lots in pairs if not bid.is_buy)
    return Totals(sum(lots for bid, lots in pairs if bid.is_buy), paid - received, paid, received)


class Player:
    """Turns the bids into commands once, and plays those on a new market as often as it is asked."""

    def __init__(self, bids: list[TimedBid]) -> None:
        self._bids = bids
        self._script: list[tuple[int, tuple[Command]]] = []
        self._index_of: dict[int, int] = {}  # By order id.
        cancels = [(bid.cancelled[1], _CANCEL, bid.cancelled[0], at) for at, bid in enumerate(bids) if bid.cancelled]
        arrivals = [(at, _ARRIVAL, bid.arrives, at) for at, bid in enumerate(bids)]
        ids: dict[int, int] = {}  # By index.
        for _, kind, time, at in sorted(cancels + arrivals):
            number, bid = len(self._script) + 1, bids[at]
            if kind == _ARRIVAL:
                ids[at], self._index_of[number] = number, at
                place = Place(number, _NAME, "buy" if bid.is_buy else "sell", bid.qty, bid.price, expires=bid.expires)
                self._script.append((time, (place,)))
            else:
                self._script.append((time, (Cancel(number, ids[at]),)))

    def play(self, **settings: Any) -> Totals:
        """`settings` are those of a market, in ticks."""
        engine = build_engine(Venue({_NAME: {"tick": 1, **settings}}))
        fills: list[Fill] = []
        for at, (time, commands) in enumerate([*self._script, (MAX_INT64, ())]):  # At the end of time, all expire.
            engine.advance(time, not commands)
            engine.apply(UNNAMED_ACCOUNT, commands)
            if at % _STEPS_PER_COLLECTION == 0 or not commands:
                fills += [event for event in engine.take_events()[0].get(UNNAMED_ACCOUNT, ()) if type(event) is Fill]
        return self._add_up(fills)._replace(forgotten=engine.market(_NAME).status().get("forgotten", 0))

    def _add_up(self, fills: list[Fill]) -> Totals:
        filled, waited = [0] * len(self._bids), 0
        losses: dict[int, int] = {}  # By trade.
        for fill in fills:
            at = self._index_of[fill.order]
            bid = self._bids[at]
            filled[at] += fill.qty
            waited += fill.qty * (fill.time - bid.arrives)
            losses[fill.trade] = losses.get(fill.trade, 0) + fill.qty * (-bid.price if bid.is_buy else bid.price)
        subsidy = sum(loss for loss in losses.values() if loss > 0)
        return totals_of(self._bids, filled)._replace(subsidy=subsidy, waited=waited)
