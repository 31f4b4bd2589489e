"""Turns a solver's path into whole lots and exact payments: the decision that the journal records."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from matchgate.engine.prediction.book import Book, BundleOrder
from matchgate.engine.prediction.maker import Maker, Position
from matchgate.engine.prediction.numerics import Ladder
from matchgate.engine.prediction.solver import TAKER, Path, Solver, Trace
from matchgate.protocol import reasons


class Deal(NamedTuple):
    """The arriving order gets `lots` for `cost`, and each [ref, lots] of `fills` trades at its orders' limits.

    `ending` is the reason to cancel the rest of the arriving order, if there is one. `shown` is for the feed.
    This is a stored format: `cost` is text because it can pass 64 bits.
    """

    ending: str = ""
    lots: int = 0
    cost: str = "0"
    fills: Sequence[Sequence[int]] = ()
    shown: Sequence[Sequence[int]] = ()


def roundings(path: Path) -> Iterator[dict[int, int]]:
    """To the nearest lot, and then down, for when the nearest costs more than the limits allow."""
    for nudge in (0.5, 0.001):
        yield {ref: whole for ref, lots in path.lots.items() if (whole := int(lots + nudge))}


class _Offer(NamedTuple):
    shortfall: int
    lots: int
    cost: int
    fills: list[list[int]]
    position: Position


class Dealer:
    """Changes nothing. `watch`, if set, is given the steps of every path that is solved.

    `rounded` is the sum of the spreads of the ladders that the last trade may have rounded.
    """

    def __init__(self, maker: Maker, book: Book, solver: Solver) -> None:
        self.maker = maker
        self.book = book
        self.solver = solver
        self.rounded = 0
        self.watch: Callable[[Trace], None] | None = None

    def deal(self, payoffs: tuple[int, ...], limit: int, wanted: int, all_or_none: bool = False) -> list[object]:
        """The fields of a Deal. Those that are left out have their defaults."""
        taker = Ladder(TAKER, payoffs, self.maker.depth)
        taker.prices.append(limit)
        taker.lots.append(wanted)
        gain = 1.0 if limit >= taker.spread else limit * taker.per_tick - self.maker.now.odds.price(taker)
        out_of_reach = gain < -self.solver.precision - self.blur(taker.spread)
        ahead = self.book.ladder_of(payoffs)
        if out_of_reach or (ahead is not None and ahead.prices[-1] >= limit):
            return []
        path = self._solve(taker)
        ending = "" if path.complete else reasons.WORK_LIMIT
        offer = self._best_offer(taker, path)
        if offer is None:
            return [ending or reasons.UNFILLED]
        # At the maker's very price, only the bonus that breaks ties would buy from the maker.
        if not offer.lots or (gain < 1e-12 and not offer.fills) or (all_or_none and offer.lots < wanted):
            return [ending] if ending else []
        return [ending, offer.lots, str(offer.cost), offer.fills, self.maker.shown(offer.position)]

    def blur(self, spread: int) -> float:
        """The most that rounding to lots can have moved a price, once an order of this spread is counted in.

        One lot moves a price by at most a quarter of its spread over the depth, and each ladder is off by under one.
        """
        return (max(self.rounded, self.book.spreads) + spread) / self.maker.depth / 4

    def _solve(self, taker: Ladder) -> Path:
        trace = Trace() if self.watch else None
        path = self.solver.fill(self.maker.now.odds, taker, list(self.book.ladders.values()), trace)
        if self.watch and trace:
            self.watch(trace)
        return path

    def _best_offer(self, taker: Ladder, path: Path) -> _Offer | None:
        best = None
        for lots in roundings(path):
            offer = self._price(taker, lots)
            if offer is not None and (best is None or offer.shortfall < best.shortfall):
                best = offer
            if best is not None and best.shortfall <= 1e-9 * self.maker.depth:
                break
        return best

    def _price(self, taker: Ladder, lots: dict[int, int]) -> _Offer | None:
        """Resting orders pay their limits, and the taker the rest of the maker's cost, but never above its limit.

        The maker bears the shortfall that rounding can leave. None means that its loss bound has no room for it.
        """
        maker = self.maker
        taken = min(lots.pop(TAKER, 0), taker.lots[0])
        if not taken:
            return _Offer(0, 0, 0, [], maker.now)
        fills = [[ref, min(count, self.book.totals[ref])] for ref, count in lots.items()]
        position = maker.after([(taker.payoffs, taken), *((self.book.ladders[r].payoffs, n) for r, n in fills)])
        paid = takings(self.book.allot(fills))
        needed = maker.must_take(position) - paid
        due = max(position.worth - maker.now.worth - paid, needed, 1)
        most = taken * min(taker.prices[0], taker.spread)
        return None if needed > most else _Offer(max(0, due - most), taken, min(due, most), fills, position)


def takings(shares: Sequence[tuple[BundleOrder, int]]) -> int:
    return sum(order.limit * lots for order, lots in shares)
