"""Decides how an arriving order trades. It turns a solver's path into whole lots and exact payments."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from matchgate.engine.prediction.bundle_book import BundleBook
from matchgate.engine.prediction.effort import CELLS_PER_WORK, Effort
from matchgate.engine.prediction.follower.follower import Follower
from matchgate.engine.prediction.ladder import BundleLadder
from matchgate.engine.prediction.maker import Maker
from matchgate.engine.prediction.rounding import Ladders, Priced, Rounder, lot_move
from matchgate.engine.prediction.settings import PredictionSpec, build_solver
from matchgate.engine.prediction.solver import TAKER, Path, Solver, Trace
from matchgate.protocol import reasons

_NO_SURPLUS = 1e-12  # A limit less than this above the maker's price is at that price.

# The arithmetic operations that the matching thread spends on an order's first path, and on each further one.
_FIRST_PATH_WORK, _FURTHER_PATH_WORK = 20_000_000, 2_000_000


class Execution(NamedTuple):
    """The decision on an arriving order: it gets `lots` for `cost`.

    Each [ref, lots] of `fills` is a ladder that trades along with it, at its orders' limits. `cancel_reason`, if there
    is one, cancels the rest of the arriving order. `shown` is the probabilities for the feed, and `arrears` the maker's
    afterwards.
    The order of the fields is a stored format. `cost` is text because it can pass 64 bits.
    """

    cancel_reason: str = ""
    lots: int = 0
    cost: str = "0"
    fills: Sequence[Sequence[int]] = ()
    shown: Sequence[Sequence[int]] = ()
    arrears: int = 0

    def record(self) -> list[Any]:
        """What the journal keeps, which `Execution(*record)` reads back. Defaults at the end are left out."""
        if self.lots:
            return list(self if self.arrears else self[:-1])
        return [self.cancel_reason] if self.cancel_reason else []


NO_TRADE = Execution()


class Matcher:
    """Matches an arriving order, the taker, against the maker and the book. It only decides, and changes neither.

    `watch`, if set, is given the steps of the path that an order takes. `rounded_spreads` is the sum of the spreads of
    the ladders that the last trade may have rounded. The market keeps it up to date.
    """

    def __init__(self, maker: Maker, book: BundleBook, spec: PredictionSpec) -> None:
        self.maker = maker
        self.book = book
        self.solver = build_solver(spec, len(maker.loss_bounds))
        self.rounded_spreads = 0
        self.watch: Callable[[Trace], None] | None = None
        self._spec = spec
        self._epsilon = float(spec.epsilon)
        self._hasty: dict[int, Solver] = {}  # Followers that give up early, by their work.

    def match(self, payoffs: tuple[int, ...], limit: int, wanted: int, all_or_none: bool, effort: Effort) -> Execution:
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
        fill, complete = self._search(taker, effort)
        cancel_reason = "" if complete else reasons.WORK_LIMIT
        if fill is None:
            return Execution(cancel_reason or reasons.UNFILLED)
        # At the maker's very price, only the bonus that breaks ties would buy from the maker.
        only_by_bonus = surplus < _NO_SURPLUS and not fill.fills
        if not fill.lots or only_by_bonus or (all_or_none and fill.lots < wanted):
            return Execution(cancel_reason)
        return fill._replace(cancel_reason=cancel_reason) if cancel_reason else fill

    def rounding_error(self, spread: int) -> float:
        """The most that rounding to lots can have moved a price, once an order of this spread is counted in.

        One lot moves a price by at most a quarter of its spread over the depth, and each ladder is off by under one.
        """
        return lot_move(max(self.rounded_spreads, self.book.spreads) + spread, self.maker.depth)

    def _search(self, taker: BundleLadder, effort: Effort) -> tuple[Execution | None, bool]:
        """The trade in whole lots, if there is one that pays the maker, and whether the work sufficed."""
        traces: list[Trace | None] = []

        def solve(ladders: Ladders) -> Path:
            traces.append(Trace() if self.watch else None)
            if TAKER not in ladders:
                return Path({}, True)
            return self._solve(ladders, _FURTHER_PATH_WORK if traces[1:] else _FIRST_PATH_WORK, traces[-1], effort)

        def price(lots: dict[int, int]) -> Priced[tuple[Execution, Trace | None]] | None:
            priced = self._price(taker, lots, effort)
            return priced and Priced((priced.decision, traces[-1]), priced.lots, priced.after)

        rounder = Rounder(self.maker, {TAKER: taker, **self.book.ladders}, self._epsilon, effort)
        execution, trace = rounder.search(solve, price) or (None, None)
        if self.watch and trace:
            self.watch(trace)
        return execution, rounder.complete

    def _solve(self, ladders: Ladders, inline_work: int, trace: Trace | None, effort: Effort) -> Path:
        """A follower that finishes within `inline_work` finds the very path that it would find with more."""
        spec, solver, odds = self._spec, self.solver, self.maker.state.odds
        taker, *resting = ladders.values()
        effort.spend(len(resting) // CELLS_PER_WORK)
        if spec.solver != "follower":
            effort.spend_much()
        elif effort.allowance is not None and inline_work < spec.max_work:
            if inline_work not in self._hasty:
                self._hasty[inline_work] = Follower(len(taker.payoffs), self._epsilon, inline_work)
            solver = self._hasty[inline_work]
        path = solver.fill(odds, taker, resting, trace)
        if not path.complete and solver is not self.solver:
            effort.spend_much()
        return path

    def _price(self, taker: BundleLadder, lots: dict[int, int], effort: Effort) -> Priced[Execution] | None:
        """Resting orders pay their limits, and the taker the rest. None if that is more than its limit allows."""
        maker, book = self.maker, self.book
        taken = min(lots.pop(TAKER, 0), taker.lots[0])
        if not taken:
            return Priced(NO_TRADE, {}, maker.state)
        fills = book.capped(lots)
        after = maker.after([(taker.payoffs, taken), *book.purchases(fills)], effort)
        from_resting = book.paid_at_limits(fills, effort)
        # The paper's equation (7), raised if the loss bound needs it. However cheap, a bundle is not given away.
        due = max(maker.due(after) - from_resting, maker.least_payment(after) - from_resting, 1)
        cost = min(due, taken * min(taker.prices[0], taker.spread))
        pays_in_full = cost == taken * taker.spread and not fills  # No bundle truly costs more than it can pay.
        if cost < due and not pays_in_full and not maker.accepts(after, cost + from_resting):
            return None
        arrears = max(0, maker.due(after) - from_resting - cost)
        execution = Execution("", taken, str(cost), fills, maker.shown(after), arrears)
        return Priced(execution, {TAKER: taken, **{fill[0]: fill[1] for fill in fills}}, after)
