"""The interface that the three solvers share."""

from array import array
from typing import NamedTuple, Protocol

from matchgate.engine.prediction.numerics import Ladder, Odds

TAKER = 0  # The `ref` of the arriving order's ladder.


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


class Solver(Protocol):
    @property
    def precision(self) -> float:
        """How far from its limit it may leave the price of an order that it has traded up to that limit."""

    def fill(self, odds: Odds, taker: Ladder, resting: list[Ladder], trace: Trace | None) -> Path:
        """Trade the arriving order against the maker and a book that is not crossed. Changes no order."""
