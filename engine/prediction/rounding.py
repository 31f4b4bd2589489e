"""Turns a path, which trades fractions of lots, into whole lots that pay for themselves and are still fair.

Usually a lot is so small that the nearest whole numbers will do. A heavy lot is different: the others have traded
against a fraction of it that does not exist. That bundle is then held to its whole lots, and the path is solved again.
"""

import math
from collections.abc import Callable, Mapping
from typing import Generic, NamedTuple, TypeVar

from matchgate.engine.prediction.effort import CELLS_PER_WORK, Effort
from matchgate.engine.prediction.ladder import BundleLadder
from matchgate.engine.prediction.maker import Maker, MakerState
from matchgate.engine.prediction.solver import TAKER, Path

T = TypeVar("T")
Ladders = Mapping[int, BundleLadder]  # By `ref`.

MAX_PATHS = 20  # After this many, the fairest rounding so far stands.
_CAREFUL_PATHS = 12  # After this many, bundles are held back by the class. The rest halve a weight of 100 to under 1.
_HARMLESS = 0.5  # Rounding that cannot move a price by more than this share of epsilon needs no check.
_WHOLE = 0.001  # A solver may stop this far from a whole lot that it means.
_COMPARABLE = 0.25  # Fractions that weigh at least this share of the heaviest are cut off together with it.


def lot_move(spread: int, depth: float) -> float:
    """The most that one lot of a bundle can move any price, on the scale from 0 to 1."""
    return spread / depth / 4


class Priced(NamedTuple, Generic[T]):
    """A rounding that pays the maker's cost within every limit: its `lots` by `ref`, and the state that it leaves."""

    decision: T
    lots: dict[int, int]
    after: MakerState


class Rounder:
    """Searches for the whole lots of one trade among `ladders`. `complete` is false once a path has run out of work."""

    def __init__(self, maker: Maker, ladders: Ladders, epsilon: float, effort: Effort) -> None:
        self.complete = True
        self._maker = maker
        self._ladders = ladders
        self._epsilon = epsilon
        self._effort = effort

    def search(self, solve: Callable[[Ladders], Path], price: Callable[[dict[int, int]], Priced[T] | None]) -> T | None:
        """The decision for the first fair rounding, or else for the fairest. None if `price` refuses them all."""
        ladders, best, least = self._ladders, None, math.inf
        for paths in range(1, MAX_PATHS + 1):
            path = solve(ladders)
            self.complete = self.complete and path.complete
            for lots in path.roundings():
                if (priced := price(lots)) is not None:
                    unfairness = self._unfairness(path, priced, held_back=ladders is not self._ladders)
                    if unfairness < least:
                        best, least = priced.decision, unfairness
                    if least <= 0:
                        return best
            if not path.lots or not self.complete:
                break
            counts = _heaviest_class(ladders, path) if paths >= _CAREFUL_PATHS else {}
            ladders = self._held_back(ladders, counts or _heaviest_fractions(ladders, path))
        return best

    def _unfairness(self, path: Path, priced: Priced[T], held_back: bool) -> float:
        """How far any price is past a limit, beyond epsilon and beyond what one lot of that order would move it."""
        depth, ladders = self._maker.depth, self._ladders
        moved = sum([abs(lots - priced.lots.get(ref, 0)) * ladders[ref].spread for ref, lots in path.lots.items()])
        if not held_back and moved * lot_move(1, depth) <= _HARMLESS * self._epsilon:
            return 0.0
        self._effort.spend(2 * len(ladders) + len(ladders) * len(priced.after.owed) // CELLS_PER_WORK**3)
        worst = 0.0
        for ref, ladder in ladders.items():
            filled, price = priced.lots.get(ref, 0), ladder.price(priced.after.odds)
            past = _limit_of_lot(ladder, filled + 1) - price if ref != TAKER or path.complete else 0.0
            if filled and (ref == TAKER or _fraction(path.lots[ref])):  # It was still trading at the path's end.
                past = max(past, price - _limit_of_lot(ladder, filled))
            worst = max(worst, past - max(self._epsilon, lot_move(ladder.spread, depth)))
        return worst

    def _held_back(self, ladders: Ladders, counts: dict[int, int]) -> Ladders:
        """The ladders, with those in `counts` cut to that many lots."""
        held = dict(ladders)
        self._effort.spend(len(counts))
        for ref, count in counts.items():
            self._effort.spend(len(ladders[ref].payoffs) // CELLS_PER_WORK + len(ladders[ref].lots) // CELLS_PER_WORK)
            if count > 0:
                held[ref] = _best_lots(ladders[ref], count, self._maker.depth)
            else:
                del held[ref]
        return held


def _heaviest_fractions(ladders: Ladders, path: Path) -> dict[int, int]:
    """Lots by `ref` that cut off the heaviest fractions of the path. If it has none, they cut off one whole lot."""
    weights = {ref: _fraction(lots) * ladders[ref].spread for ref, lots in path.lots.items()}
    if heaviest := max(weights.values()):
        chosen = [ref for ref, weight in weights.items() if weight >= _COMPARABLE * heaviest]
    else:
        chosen = [max(weights, key=lambda ref: (ref != TAKER, ladders[ref].spread))]
    return {ref: math.ceil(path.lots[ref] - _WHOLE) - 1 for ref in chosen}


def _heaviest_class(ladders: Ladders, path: Path) -> dict[int, int]:
    """The path's whole lots, by `ref`, for each resting ladder over half as heavy as the heaviest with a fraction.

    Heavy lots can queue behind each other, and a path meets only the first. So this takes in those that it did not
    reach. The lightest ladders are never among them, as it is for their sake.
    """
    spreads = [ladders[ref].spread for ref, lots in path.lots.items() if ref != TAKER and _fraction(lots)]
    lightest = min(ladder.spread for ladder in ladders.values())
    if max(spreads, default=0) <= lightest:
        return {}
    light = max(lightest, max(spreads) // 2)
    heavy = [ref for ref, ladder in ladders.items() if ref != TAKER and ladder.spread > light]
    return {ref: int(path.lots.get(ref, 0) + _WHOLE) for ref in heavy}


def _fraction(lots: float) -> float:
    """The part of a lot that rounding down would lose. A hair short of a whole lot counts as that lot."""
    fraction = lots % 1
    return fraction if fraction < 1 - _WHOLE and (fraction > _WHOLE or lots < 1) else 0.0


def _limit_of_lot(ladder: BundleLadder, number: int) -> float:
    """The limit of the ladder's best lot but `number` - 1, from 0 to 1. It is 0 past the last lot."""
    for price, lots in zip(reversed(ladder.prices), reversed(ladder.lots), strict=True):
        number -= lots
        if number <= 0:
            return min(price, ladder.spread) * ladder.per_tick
    return 0.0


def _best_lots(ladder: BundleLadder, count: int, depth: float) -> BundleLadder:
    """A copy of the ladder with only its best `count` lots."""
    copy = BundleLadder(ladder.ref, ladder.payoffs, depth)
    for price, lots in zip(reversed(ladder.prices), reversed(ladder.lots), strict=True):
        if count <= 0:
            break
        copy.prices.append(price)
        copy.lots.append(min(lots, count))
        count -= lots
    copy.prices.reverse()
    copy.lots.reverse()
    return copy
