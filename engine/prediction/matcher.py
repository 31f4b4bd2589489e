"""Decides how an arriving order trades. It turns a solver's path into whole lots and exact payments."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from matchgate.engine.prediction.bundle_book import BundleBook, paid_at_limits
from matchgate.engine.prediction.ladder import BundleLadder
from matchgate.engine.prediction.maker import Maker, MakerState
from matchgate.engine.prediction.solver import TAKER, Path, Solver, Trace
from matchgate.protocol import reasons

_NO_SURPLUS = 1e-12  # A limit less than this above the maker's price is at that price.
_SMALL_SHORTFALL = 1e-9  # A share of the liquidity. The maker bears this much without trying another rounding.


class Execution(NamedTuple):
    """The decision on an arriving order: it gets `lots` for `cost`.

    Each [ref, lots] of `fills` is a ladder that trades along with it, at its orders' limits. `cancel_reason`, if there
    is one, cancels the rest of the arriving order. `shown` is the probabilities for the feed.
    The order of the fields is a stored format. `cost` is text because it can pass 64 bits.
    """

    cancel_reason: str = ""
    lots: int = 0
    cost: str = "0"
    fills: Sequence[Sequence[int]] = ()
    shown: Sequence[Sequence[int]] = ()

    def record(self) -> list[Any]:
        """What the journal keeps, which `Execution(*record)` reads back. Defaults at the end are left out."""
        if self.lots:
            return list(self)
        return [self.cancel_reason] if self.cancel_reason else []


NO_TRADE = Execution()


class _PricedFill(NamedTuple):
    """One rounding of a path, with its price. `shortfall` is the part of the maker's cost that nobody pays."""

    lots: int
    cost: int
    fills: list[list[int]]
    after: MakerState
    shortfall: int


class Matcher:
    """Matches an arriving order, the taker, against the maker and the book. It only decides, and changes neither.

    `watch`, if set, is given the steps of every path that is solved. `rounded_spreads` is the sum of the spreads of
    the ladders that the last trade may have rounded. The market keeps it up to date.
    """

    def __init__(self, maker: Maker, book: BundleBook, solver: Solver) -> None:
        self.maker = maker
        self.book = book
        self.solver = solver
        self.rounded_spreads = 0
        self.watch: Callable[[Trace], None] | None = None

    def match(self, payoffs: tuple[int, ...], limit: int, wanted: int, all_or_none: bool = False) -> Execution:
        """Decide a purchase of `wanted` lots of `payoffs`, at up to `limit` ticks each."""
        taker = BundleLadder(TAKER, payoffs, self.maker.depth)
        taker.prices.append(limit)
        taker.lots.append(wanted)
        surplus = 1.0 if limit >= taker.spread else limit * taker.per_tick - taker.price(self.maker.state.odds)
        if surplus < -self.solver.precision - self.rounding_error(taker.spread):
            return NO_TRADE  # Its limit is below its price.
        same_bundle = self.book.ladder_of(payoffs)
        if same_bundle is not None and same_bundle.prices[-1] >= limit:
            return NO_TRADE  # An order that is still waiting has priority.
        path = self._solve(taker)
        cancel_reason = "" if path.complete else reasons.WORK_LIMIT
        fill = self._best_rounding(taker, path)
        if fill is None:
            return Execution(cancel_reason or reasons.UNFILLED)
        # At the maker's very price, only the bonus that breaks ties would buy from the maker.
        only_by_bonus = surplus < _NO_SURPLUS and not fill.fills
        if not fill.lots or only_by_bonus or (all_or_none and fill.lots < wanted):
            return Execution(cancel_reason)
        return Execution(cancel_reason, fill.lots, str(fill.cost), fill.fills, self.maker.shown(fill.after))

    def rounding_error(self, spread: int) -> float:
        """The most that rounding to lots can have moved a price, once an order of this spread is counted in.

        One lot moves a price by at most a quarter of its spread over the depth, and each ladder is off by under one.
        """
        return (max(self.rounded_spreads, self.book.spreads) + spread) / self.maker.depth / 4

    def _solve(self, taker: BundleLadder) -> Path:
        trace = Trace() if self.watch else None
        path = self.solver.fill(self.maker.state.odds, taker, list(self.book.ladders.values()), trace)
        if self.watch and trace:
            self.watch(trace)
        return path

    def _best_rounding(self, taker: BundleLadder, path: Path) -> _PricedFill | None:
        """The rounding that leaves the maker least short. None if each would break its loss bound."""
        best = None
        for lots in path.roundings():
            fill = self._price(taker, lots)
            if fill is not None and (best is None or fill.shortfall < best.shortfall):
                best = fill
            if best is not None and best.shortfall <= _SMALL_SHORTFALL * self.maker.depth:
                break
        return best

    def _price(self, taker: BundleLadder, lots: dict[int, int]) -> _PricedFill | None:
        """Resting orders pay their limits, and the taker the rest of the maker's cost, but never above its limit.

        The maker bears the shortfall that rounding can leave. None means that its loss bound has no room for it.
        """
        maker, book = self.maker, self.book
        taken = min(lots.pop(TAKER, 0), taker.lots[0])
        if not taken:
            return _PricedFill(0, 0, [], maker.state, shortfall=0)
        fills = book.capped(lots)
        after = maker.after([(taker.payoffs, taken), *book.purchases(fills)])
        from_resting = paid_at_limits(book.allot(fills))
        at_limit = taken * min(taker.prices[0], taker.spread)
        within_bound = maker.least_payment(after) - from_resting
        if within_bound > at_limit:
            return None
        # The paper's equation (7), raised if the loss bound needs it. However cheap, a bundle is not given away.
        due = max(after.cost - maker.state.cost - from_resting, within_bound, 1)
        return _PricedFill(taken, min(due, at_limit), fills, after, shortfall=max(0, due - at_limit))
