"""The interface that the three solvers share."""

from array import array
from collections.abc import Iterator
from typing import NamedTuple, Protocol

from matchgate.engine.prediction.ladder import BundleLadder
from matchgate.engine.prediction.odds import Odds

TAKER = 0  # The `ref` of the arriving order's ladder.

_TO_NEAREST = 0.5
_DOWN = 0.001  # Not 0, since a solver may stop a hair short of a whole lot.


class Trace:
    """Every straight piece of a path: in step `steps[i]`, the ladder `refs[i]` filled `lots[i]`."""

    def __init__(self) -> None:
        self.steps = array("q")
        self.refs = array("q")
        self.lots = array("d")

    def note(self, step: int, ref: int, lots: float) -> None:
        self.steps.append(step)
        self.refs.append(ref)
        self.lots.append(lots)


class Path(NamedTuple):
    """Where a path ends: unrounded lots by ladder `ref`. If it is not `complete`, the work ran out there."""

    lots: dict[int, float]
    complete: bool

    def roundings(self) -> Iterator[dict[int, int]]:
        """Whole lots by `ref`: to the nearest, and then down, for when the nearest costs more than the limits allow."""
        for nudge in (_TO_NEAREST, _DOWN):
            yield {ref: whole for ref, lots in self.lots.items() if (whole := int(lots + nudge))}


class Solver(Protocol):
    """Finds the path along which an arriving order trades, in floating point."""

    @property
    def precision(self) -> float:
        """How far from its limit it may leave the price of an order that it has traded up to that limit."""

    def fill(self, odds: Odds, taker: BundleLadder, resting: list[BundleLadder], trace: Trace | None) -> Path:
        """Trade the arriving order against the maker and a book that is not crossed. Changes no order."""
