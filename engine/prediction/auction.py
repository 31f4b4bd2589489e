"""The call auction of Agrawal, Delage, Peters, Wang and Ye: the efficient fill of greatest volume.

cvxpy finds the fill to six digits or so, and the follower's Newton method finishes it to the lot.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from matchgate.engine.prediction.bundle_book import BundleBook
from matchgate.engine.prediction.follower.follower import Follower
from matchgate.engine.prediction.ladder import BundleLadder
from matchgate.engine.prediction.maker import Maker
from matchgate.engine.prediction.odds import Odds
from matchgate.engine.prediction.settings import PredictionSpec

# Past this many price levels times outcomes, an interior-point solver would hold up the venue for seconds.
MAX_PROGRAM_CELLS = 100_000

_WORK_PER_AUCTION = 10  # A call may take as much work as this many orders.
_TIE_TICKS = 0.001  # A limit within this many ticks of its price may be tied with it, and so may trade.
_PRICE_NOISE = 1e-11  # The error of a clearing price. It must not round one that is on a tick up to the next.


class CallResult(NamedTuple):
    """The decision on a call: each [ref, lots, price] of `fills` is a ladder that trades at that price.

    If the call is not `complete`, nothing trades, and the orders above the `price` of their ladder are cancelled.
    `shown` is the probabilities for the feed. The order of the fields is a stored format.
    """

    complete: bool = True
    fills: Sequence[Sequence[int]] = ()
    shown: Sequence[Sequence[int]] = ()

    def record(self) -> list[Any]:
        """What the journal keeps, which `CallResult(*record)` reads back. Defaults at the end are left out."""
        if not self.complete:
            return [False, self.fills]
        return list(self) if self.fills else []


def decide_call(maker: Maker, book: BundleBook, spec: PredictionSpec) -> CallResult:
    """Decide how the gathered orders trade. It changes neither the maker nor the book."""
    ladders = list(book.ladders.values())
    odds = maker.state.odds
    if all(ladder.prices[-1] < ladder.price(odds) * ladder.spread - _TIE_TICKS for ladder in ladders):
        return CallResult()
    follower = Follower(len(maker.loss_bounds), float(spec.epsilon), _WORK_PER_AUCTION * spec.max_work)
    path, clearing = follower.clear(odds, ladders, _first_guess(maker, ladders, spec))
    if path.complete:
        for lots in path.roundings():
            if (result := _at_clearing_prices(maker, book, lots, clearing)) is not None:
                return result
    # The market must not open on a crossed book, so only the limits below the maker's prices may stay.
    below_price = [[ladder.ref, 0, math.ceil(ladder.price(odds) * ladder.spread) - 1] for ladder in ladders]
    return CallResult(complete=False, fills=below_price)


def _first_guess(maker: Maker, ladders: list[BundleLadder], spec: PredictionSpec) -> dict[int, float]:
    """cvxpy's fill, in lots by ladder. It is empty if the program is too large, or cannot be solved."""
    if sum(len(ladder.prices) for ladder in ladders) * len(maker.loss_bounds) > MAX_PROGRAM_CELLS:
        return {}
    from matchgate.engine.prediction.reference import efficient_lots  # cvxpy takes a second to load.

    return efficient_lots(maker.state.odds, ladders, float(spec.liquidity), float(spec.tick), float(spec.lot))


def _at_clearing_prices(maker: Maker, book: BundleBook, lots: dict[int, int], clearing: Odds) -> CallResult | None:
    """Every order on a bundle pays its clearing price, rounded up to a tick but never above a limit.

    These are the prices before the fills are rounded, whose small effect a large volume would multiply.
    None means that the payments would not keep the maker within its loss bound.
    """
    fills = book.capped(lots)
    if not fills:
        return CallResult()
    after = maker.after(book.purchases(fills))
    priced = []
    for ref, count in fills:
        ladder = book.ladders[ref]
        last_filled, _ = book.allot([(ref, count)])[-1]
        price = max(1, math.ceil((ladder.price(clearing) - _PRICE_NOISE) * ladder.spread))
        priced.append([ref, count, min(price, last_filled.limit, ladder.spread)])
    if sum(count * price for _, count, price in priced) < maker.least_payment(after):
        return None
    return CallResult(fills=priced, shown=maker.shown(after))
