"""The Fair Trading Path Algorithm of Heidari, Lahaie, Pennock and Wortman Vaughan, as published, on cvxpy.

It is slow, and is here to check the default solver against. In this module amounts are shares and money.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Protocol

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from matchgate.engine.prediction.ladder import BundleLadder
from matchgate.engine.prediction.odds import Odds
from matchgate.engine.prediction.solver import Path, Trace

Array = NDArray[np.float64]

_WORK_PER_PROGRAM = 1_000_000  # What one convex program counts for against `max_work`.
_MAX_ITERATIONS = 200
_COMPLETE = 1e-5  # How far a limit may stay above its price.
_DUST = 1e-6  # An interior-point solver stops about this many shares short of a bound.


class CostFunction(Protocol):
    """A convex cost C of the shares sold of each security, at one state q of the market."""

    def change(self, shares: Any) -> Any:
        """C(q + shares) - C(q), as a cvxpy expression."""

    def prices(self) -> Array:
        """The gradient of C at q."""

    def flat(self) -> Array:
        """Columns that span the directions along which C is linear."""

    def after(self, shares: Array) -> "CostFunction":
        """The same function at q + shares."""


class Lmsr:
    """`logs` are the logarithms of the outcomes' probabilities, give or take a constant."""

    def __init__(self, logs: Array, liquidity: float) -> None:
        self.logs = logs - np.logaddexp.reduce(logs)
        self.liquidity = liquidity

    def change(self, shares: Any) -> Any:
        return self.liquidity * cp.log_sum_exp(self.logs + shares / self.liquidity)

    def prices(self) -> Array:
        return np.asarray(np.exp(self.logs))

    def flat(self) -> Array:
        return np.ones((len(self.logs), 1))

    def after(self, shares: Array) -> "Lmsr":
        return Lmsr(self.logs + shares / self.liquidity, self.liquidity)


@dataclass(frozen=True)
class Orders:
    """Each order is a column of `bundles`. On a path, the first is the one that arrives."""

    bundles: Array
    limits: Array
    sizes: Array


class UnsolvedError(Exception):
    """The convex solver gave up, or the programs allowed have all been used."""


def _solve(objective: Any, constraints: list[Any], solver: str, **options: Any) -> bool:
    problem = cp.Problem(cp.Maximize(objective), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The status says the same.
        try:
            problem.solve(solver=solver, **options)
        except cp.SolverError:
            return False
    return problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)


def efficient_fill(cost: CostFunction, orders: Orders) -> Array:
    """The fill of greatest welfare and, of those, of greatest volume: programs (3)-(4) and Lemma 5.1."""
    fill = cp.Variable(len(orders.sizes))
    welfare = orders.limits @ fill - cost.change(orders.bundles @ fill)
    within = [fill >= 0, fill <= orders.sizes]
    if not any(  # Shorter steps get through where the default ones stall.
        _solve(welfare, within, cp.CLARABEL, max_iter=_MAX_ITERATIONS, max_step_fraction=fraction)
        for fraction in (0.99, 0.8, 0.5)
    ):
        raise UnsolvedError
    best = _snapped(fill.value, orders.sizes)
    flat = cost.flat()
    more, sets = cp.Variable(len(best)), cp.Variable(flat.shape[1])
    at_no_loss = [
        best + more >= 0,
        best + more <= orders.sizes,
        orders.bundles @ more == flat @ sets,
        orders.limits @ more >= (cost.prices() @ flat) @ sets,
    ]
    return _snapped(best + more.value, orders.sizes) if _solve(cp.sum(more), at_no_loss, cp.SCIPY) else best


def _snapped(fill: Array, sizes: Array) -> Array:
    dust = np.minimum(_DUST, sizes / 2)
    return np.where(fill < dust, 0.0, np.where(fill > sizes - dust, sizes, fill))


def fair_path(
    cost: CostFunction, orders: Orders, step: float, shrink: float = 0.5, max_programs: float = np.inf
) -> Iterator[Array]:
    """Yields each step's fill, of volume at most `step` (δ). `shrink` is β. Raises UnsolvedError."""
    programs = 0
    while True:
        allowed = orders.sizes.copy()
        while True:
            programs += 1
            if programs > max_programs or allowed[0] < _DUST * 1e-3:
                raise UnsolvedError
            fill = efficient_fill(cost, replace(orders, sizes=allowed))
            if fill.sum() <= step * (1 + 1e-9):
                break
            allowed[0] *= shrink
        yield fill
        cost = cost.after(orders.bundles @ fill)
        orders = replace(orders, sizes=orders.sizes - fill)
        surplus = orders.limits[0] - cost.prices() @ orders.bundles[:, 0]
        # The step leaves every resting order complete. A taker at its limit goes on only if it was held back.
        if not orders.sizes[0] or (surplus <= _COMPLETE and fill[0] < allowed[0]) or not fill[0]:
            return


def _as_orders(ladders: list[BundleLadder], tick: float, lot: float) -> tuple[Orders, list[int]]:
    """One order for each price level, and the ref of its ladder."""
    levels = [(ladder, *level) for ladder in ladders for level in zip(ladder.prices, ladder.lots, strict=True)]
    bundles = np.array([ladder.payoffs for ladder, _, _ in levels], dtype=float).T * tick
    limits = [price * tick + (price >= ladder.spread) for ladder, price, _ in levels]  # No price stops such a limit.
    sizes = [lots * lot for _, _, lots in levels]
    return Orders(bundles, np.array(limits), np.array(sizes)), [ladder.ref for ladder, _, _ in levels]


def _by_ladder(fill: Array, refs: list[int], lot: float) -> dict[int, float]:
    lots: dict[int, float] = {}
    for at in np.flatnonzero(fill):
        lots[refs[at]] = lots.get(refs[at], 0.0) + float(fill[at]) / lot
    return lots


def efficient_lots(
    odds: Odds, ladders: list[BundleLadder], liquidity: float, tick: float, lot: float
) -> dict[int, float]:
    """`efficient_fill` for a book, or nothing if the convex solver gives up."""
    orders, refs = _as_orders(ladders, tick, lot)
    try:
        return _by_ladder(efficient_fill(Lmsr(np.array(odds.logarithms()), liquidity), orders), refs, lot)
    except UnsolvedError:
        return {}


@dataclass(frozen=True)
class Reference:
    """`fair_path` as a market's solver."""

    liquidity: float
    step: float
    tick: float
    lot: float
    max_work: float
    precision: float = 1e-3

    def fill(self, odds: Odds, taker: BundleLadder, resting: list[BundleLadder], trace: Trace | None) -> Path:
        orders, refs = _as_orders([taker, *resting], self.tick, self.lot)
        cost = Lmsr(np.array(odds.logarithms()), self.liquidity)
        total, complete = np.zeros(len(refs)), True
        try:
            for number, fill in enumerate(fair_path(cost, orders, self.step, 0.5, self.max_work / _WORK_PER_PROGRAM)):
                total += fill
                for ref, lots in _by_ladder(fill, refs, self.lot).items():
                    if trace is not None:
                        trace.note(number, ref, lots)
        except UnsolvedError:
            complete = False
        return Path(_by_ladder(total, refs, self.lot), complete)
