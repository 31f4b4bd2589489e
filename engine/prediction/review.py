"""Checks a recorded decision against the limits, the maker's cost and completeness, without solving again."""

from collections.abc import Iterator, Sequence

from matchgate.engine.prediction.auction import CallResult, highest_waiting_limit
from matchgate.engine.prediction.bundle_book import Allotment, BundleBook, BundleOrder
from matchgate.engine.prediction.effort import Effort
from matchgate.engine.prediction.ladder import BundleLadder
from matchgate.engine.prediction.maker import MakerState
from matchgate.engine.prediction.matcher import Execution, Matcher
from matchgate.engine.prediction.settings import PredictionSpec
from matchgate.engine.rules import Rules

# The CPU that made a decision may differ from this one in the last digits. These allow for that.
_ROUNDED_UNITS = 2  # A difference of two rounded numbers can be off by one for each.
_COST_NOISE = 1e-13  # In the cost function, as a share of the liquidity.
_BOUND_NOISE = 1e-14  # In a loss bound, as a share of the liquidity.

_SOLVER_SHORTFALL = 1e-6  # The share of the liquidity by which a solver's own error left the maker short.


def impossible_fills(book: BundleBook, fills: Sequence[Sequence[int]]) -> Iterator[str]:
    """Faults that leave nothing else to check."""
    if len({ref for ref, *_ in fills}) < len(fills):
        yield "a bundle is filled twice in one trade"
    for ref, lots, *_ in fills:
        if not 0 <= lots <= book.totals.get(ref, -1):
            yield f"{lots} lots are filled of resting orders that do not have them"


class Review:
    """Finds the faults of one decision, before it is applied. `spread` is the arriving order's, if there is one."""

    def __init__(self, matcher: Matcher, spec: PredictionSpec, rules: Rules, spread: int = 0) -> None:
        self._maker_bears_rounding = rules.maker_bears_rounding
        self._noise = _ROUNDED_UNITS + _COST_NOISE * matcher.maker.depth
        self._maker, self._book = matcher.maker, matcher.book
        self._rounding = matcher.rounding_error(spread)
        smallest_piece = float(spec.step / spec.lot) if spec.solver == "baseline" else 1.0  # In lots.
        self._margin = float(spec.epsilon) + self._rounding * smallest_piece  # How far a price may be past a limit.

    def execution_faults(self, execution: Execution, taker: BundleOrder, all_or_none: bool) -> Iterator[str]:
        maker, lots, cost, who = self._maker, execution.lots, int(execution.cost), _name(taker)
        allotment = self._book.allot(execution.fills)
        after = maker.after([(taker.payoffs, lots), *self._book.purchases(execution.fills)], Effort())
        at_limit = lots * min(taker.limit, taker.spread)
        if not 0 <= lots <= taker.left or (all_or_none and 0 < lots < taker.left):
            yield f"{who} is filled for {lots} of its {taker.left} lots"
        if cost > at_limit:
            yield f"{who} pays above its limit"
        surplus = _surplus(taker, BundleLadder(0, taker.payoffs, maker.depth), after)
        if surplus > self._margin and lots < taker.left and not execution.cancel_reason and not all_or_none:
            yield f"{who} stops with its limit above its price"
        if not lots:
            return
        if surplus < -self._margin:
            yield f"{who} trades on past its limit"
        from_resting = self._book.paid_at_limits(execution.fills, Effort())
        charge = after.cost - maker.state.cost if self._maker_bears_rounding else maker.due(after)
        due = max(charge - from_resting, maker.least_payment(after) - from_resting, 1)
        if abs(cost - min(due, at_limit)) > self._noise:
            yield f"{who} is not charged the maker's cost less what the resting orders pay"
        from_rounding = _ROUNDED_UNITS + self._rounding * (self._book.spreads + taker.spread)
        if due - at_limit > from_rounding + _SOLVER_SHORTFALL * maker.depth:
            yield "the fills are worth less at their limits than they cost"
        yield from self._shortfalls(after, cost + from_resting, execution.arrears)
        yield from self._faults_afterwards(after, allotment, cost + from_resting, execution.shown)

    def call_faults(self, call: CallResult) -> Iterator[str]:
        if not call.complete:
            yield from self._faults_in_giving_up(call)
            return
        allotment = self._book.allot(call.fills)
        after = self._maker.after(self._book.purchases(call.fills), Effort())
        for ref, lots, price in call.fills:
            ladder = self._book.ladders[ref]
            if any(price > order.limit for order, _ in self._book.allot([(ref, lots)])):
                yield "an order pays above its limit in the auction"
            if abs(price - ladder.price(after.odds) * ladder.spread) > 1 + self._margin * ladder.spread:
                yield "a bundle is not priced at its clearing price in the auction"
        paid = sum(lots * price for _, lots, price in call.fills)
        if call.fills:
            yield from self._shortfalls(after, paid, call.arrears)
        yield from self._faults_afterwards(after, allotment, paid, call.shown)

    def _faults_in_giving_up(self, call: CallResult) -> Iterator[str]:
        """A call that is not complete trades nothing, and cancels exactly the orders at or above the maker's prices."""
        odds, ladders = self._maker.state.odds, self._book.ladders
        if any(lots for _, lots, _ in call.fills) or call.shown:
            yield "an auction that was given up has trades"
        cuts = {ref: price for ref, _, price in call.fills}
        for ref, ladder in ladders.items():
            cut, right = cuts.get(ref, ladder.prices[-1]), highest_waiting_limit(ladder, odds)
            if min(cut, ladder.prices[-1]) > right + 1:
                yield "an auction that was given up leaves an order resting with its limit above its price"
            if cut < min(right - 1, ladder.prices[-1]):
                yield "an auction that was given up cancels orders below the maker's price"

    def _shortfalls(self, after: MakerState, paid: int, arrears: int) -> Iterator[str]:
        maker = self._maker
        if self._maker_bears_rounding:
            return
        if abs(max(0, maker.due(after) - paid) - arrears) > self._noise or arrears < 0:
            yield "the maker collects less than its cost, or its arrears are wrong"
        if arrears > max(maker.arrears, maker.credit) + self._noise:
            yield "the maker lends more than its credit"

    def _faults_afterwards(
        self, after: MakerState, allotment: Allotment, paid: int, shown: Sequence[Sequence[int]]
    ) -> Iterator[str]:
        """Faults in the market that a trade would leave behind."""
        maker, filled = self._maker, dict(allotment)
        if maker.least_payment(after) - paid > 1 + _BOUND_NOISE * maker.depth:
            yield "the maker could lose more than its bound"
        for ref, ladder in self._book.ladders.items():
            best = next((order for order in self._book.queue(ref) if order.left > filled.get(order, 0)), None)
            if best and _surplus(best, ladder, after) > self._margin:
                yield f"{_name(best)} is left resting with its limit above its price"
        if shown and any(abs(a - b) > _ROUNDED_UNITS for a, b in zip(shown[1], maker.shown(after)[1], strict=False)):
            yield "the probabilities on the feed are not the maker's"


def _surplus(order: BundleOrder, ladder: BundleLadder, state: MakerState) -> float:
    """The order's limit less its price, as a share of its spread."""
    return min(order.limit, order.spread) * ladder.per_tick - ladder.price(state.odds)


def _name(order: BundleOrder) -> str:
    return f"{order.holding.account.name}'s order {order.id}"
