"""The call auction of Agrawal, Delage, Peters, Wang and Ye: the efficient fill of greatest volume.

cvxpy finds the fill to six digits or so, and the follower's Newton method finishes it to the lot.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from matchgate.engine.prediction.bundle_book import BundleBook
from matchgate.engine.prediction.effort import Effort
from matchgate.engine.prediction.follower.follower import Follower
from matchgate.engine.prediction.ladder import BundleLadder
from matchgate.engine.prediction.maker import Maker
from matchgate.engine.prediction.odds import Odds
from matchgate.engine.prediction.rounding import Ladders, Priced, Rounder
from matchgate.engine.prediction.settings import PredictionSpec
from matchgate.engine.prediction.solver import Path
from matchgate.protocol import reasons

# Past this many price levels times outcomes, an interior-point solver would take seconds.
MAX_PROGRAM_CELLS = 100_000

_WORK_PER_AUCTION = 10  # A call may take as much work as this many orders.
_TIE_TICKS = 0.001  # A limit within this many ticks of its price may be tied with it, and so may trade.
_PRICE_NOISE = 1e-11  # The error of a clearing price. It must not round one that is on a tick up to the next.


class CallResult(NamedTuple):
    """The decision on a call: each [ref, lots, price] of `fills` is a ladder that trades at that price.

    If the call is not `complete`, nothing trades, and the orders above the `price` of their ladder are cancelled
    with `cancel_reason`. `shown` is the probabilities for the feed, and `arrears` the maker's afterwards.
    The order of the fields is a stored format.
    """

    complete: bool = True
    fills: Sequence[Sequence[int]] = ()
    shown: Sequence[Sequence[int]] = ()
    arrears: int = 0
    cancel_reason: str = reasons.WORK_LIMIT

    def record(self) -> list[Any]:
        """What the journal keeps, which `CallResult(*record)` reads back. Defaults at the end are left out."""
        fields = list(self)
        while fields and fields[-1] == self._field_defaults[self._fields[len(fields) - 1]]:
            fields.pop()
        return fields


def decide_call(maker: Maker, book: BundleBook, spec: PredictionSpec, effort: Effort) -> CallResult:
    """Decide how the gathered orders trade. It changes neither the maker nor the book."""
    ladders = list(book.ladders.values())
    odds = maker.state.odds
    if all(ladder.prices[-1] < ladder.price(odds) * ladder.spread - _TIE_TICKS for ladder in ladders):
        return CallResult()
    effort.spend_much()
    follower = Follower(len(maker.loss_bounds), float(spec.epsilon), _WORK_PER_AUCTION * spec.max_work)
    guess = _first_guess(maker, ladders, spec)
    clearing: Odds | None = None

    def solve(held: Ladders) -> Path:
        nonlocal guess, clearing
        path, end = follower.clear(odds, list(held.values()), guess)
        guess, clearing = path.lots, end if path.complete else None
        return path

    def price(lots: dict[int, int]) -> Priced[CallResult] | None:
        return None if clearing is None else _at_clearing_prices(maker, book, lots, clearing, effort)

    rounder = Rounder(maker, book.ladders, float(spec.epsilon), effort)
    if (result := rounder.search(solve, price)) is not None:
        return result
    # The market must not open on a crossed book, so only the limits below the maker's prices may stay.
    below_price = [[ladder.ref, 0, highest_waiting_limit(ladder, odds)] for ladder in ladders]
    return CallResult(False, below_price, cancel_reason=reasons.UNFILLED if rounder.complete else reasons.WORK_LIMIT)


def highest_waiting_limit(ladder: BundleLadder, odds: Odds) -> int:
    return math.ceil(ladder.price(odds) * ladder.spread) - 1


def _first_guess(maker: Maker, ladders: list[BundleLadder], spec: PredictionSpec) -> dict[int, float]:
    """cvxpy's fill, in lots by ladder. It is empty if the program is too large, or cannot be solved."""
    if sum(len(ladder.prices) for ladder in ladders) * len(maker.loss_bounds) > MAX_PROGRAM_CELLS:
        return {}
    from matchgate.engine.prediction.reference import efficient_lots  # cvxpy takes a second to load.

    return efficient_lots(maker.state.odds, ladders, float(spec.liquidity), float(spec.tick), float(spec.lot))


def _at_clearing_prices(
    maker: Maker, book: BundleBook, lots: dict[int, int], clearing: Odds, effort: Effort
) -> Priced[CallResult] | None:
    """Every order on a bundle pays its clearing price, rounded up to a tick but never above a limit.

    These are the prices before the fills are rounded, whose small effect a large volume would multiply.
    None means that the payments would not cover the maker's cost.
    """
    fills = book.capped(lots)
    if not fills:
        return Priced(CallResult(), {}, maker.state)
    after = maker.after(book.purchases(fills), effort)
    priced = []
    for ref, count in fills:
        ladder = book.ladders[ref]
        lowest_limit, _ = min(book.levels(ref, count, effort))
        price = max(1, math.ceil((ladder.price(clearing) - _PRICE_NOISE) * ladder.spread))
        priced.append([ref, count, min(price, lowest_limit, ladder.spread)])
    paid = sum(count * price for _, count, price in priced)
    if not maker.accepts(after, paid):
        return None
    result = CallResult(fills=priced, shown=maker.shown(after), arrears=max(0, maker.due(after) - paid))
    return Priced(result, {ref: count for ref, count, _ in priced}, after)
