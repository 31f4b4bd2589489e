"""The call auction of Agrawal, Delage, Peters, Wang and Ye: the efficient fill of greatest volume."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from matchgate.engine.prediction.book import Book
from matchgate.engine.prediction.dealer import roundings
from matchgate.engine.prediction.follower import Follower
from matchgate.engine.prediction.maker import Maker
from matchgate.engine.prediction.numerics import Ladder, Odds
from matchgate.engine.prediction.settings import PredictionSpec

# Past this many price levels times outcomes, an interior-point solver would hold up the venue for seconds.
MAX_PROGRAM_CELLS = 100_000

_WORK_PER_AUCTION = 10  # In orders.


class Call(NamedTuple):
    """Each [ref, lots, price] of `fills` trades at that price. A stored format.

    If the auction is not `complete`, nothing trades, and orders above the `price` of their ladder are cancelled.
    """

    complete: bool = True
    fills: Sequence[Sequence[int]] = ()
    shown: Sequence[Sequence[int]] = ()


def call(maker: Maker, book: Book, spec: PredictionSpec) -> list[object]:
    """The fields of a Call. Newton's method finishes what cvxpy finds, which is good to six digits or so."""
    ladders = list(book.ladders.values())
    odds = maker.now.odds
    if all(ladder.prices[-1] < odds.price(ladder) * ladder.spread - 0.001 for ladder in ladders):
        return []
    follower = Follower(len(maker.bounds), float(spec.epsilon), _WORK_PER_AUCTION * spec.max_work)
    path = follower.clear(odds, ladders, _convex_fill(maker, ladders, spec))
    for lots in roundings(path) if path.complete else ():
        if (priced := _at_clearing_prices(maker, book, lots, follower.now)) is not None:
            return priced
    return [False, [[ladder.ref, 0, math.ceil(odds.price(ladder) * ladder.spread) - 1] for ladder in ladders]]


def _convex_fill(maker: Maker, ladders: list[Ladder], spec: PredictionSpec) -> dict[int, float]:
    if sum(len(ladder.prices) for ladder in ladders) * len(maker.bounds) > MAX_PROGRAM_CELLS:
        return {}
    from matchgate.engine.prediction.reference import efficient_lots

    return efficient_lots(maker.now.odds, ladders, float(spec.liquidity), float(spec.tick), float(spec.lot))


def _at_clearing_prices(maker: Maker, book: Book, lots: dict[int, int], clearing: Odds) -> list[object] | None:
    """Every order on a bundle pays its clearing price, rounded up to a tick but never above a limit.

    These are the prices before the fills are rounded, whose small effect a large volume would multiply.
    """
    fills = [[ref, min(count, book.totals[ref])] for ref, count in lots.items()]
    if not fills:
        return []
    position = maker.after((book.ladders[ref].payoffs, count) for ref, count in fills)
    for fill in fills:
        ladder = book.ladders[fill[0]]
        last, _ = book.allot([fill])[-1]
        price = max(1, math.ceil((clearing.price(ladder) - 1e-11) * ladder.spread))
        fill.append(min(price, last.limit, ladder.spread))
    if sum(count * price for _, count, price in fills) < maker.must_take(position):
        return None
    return [True, fills, maker.shown(position)]
