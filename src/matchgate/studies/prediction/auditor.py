"""Measures a run by the four measures of Heidari, Lahaie, Pennock and Wortman Vaughan.

It imports nothing from the engine, so it shares no fault with a solver. It keeps its own book and its own maker.

The maker is an LMSR. Its state is the logarithm of each outcome's weight, to which a fill adds the bundle's payoffs
times shares over liquidity. The outcomes' chances are the softmax of that state. A bundle's price is its mean payoff.

An arriving order moves the maker along a path of straight steps, in each of which some resting orders fill. Prices are
not linear along a step, so they are sampled at even distances. At each sample, no order that is filling should have a
price above its limit, and no order that is waiting should have one below. The worst breach of each rule is kept.
"""

from bisect import insort
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

ARRIVING = -1  # Stands for the arriving order's bundle in a path.

_SAMPLES_PER_PATH = 2048  # Shared among its steps, each of which gets at least one.
_MOST_SAMPLES_PER_STEP = 32
_CELLS_AT_ONCE = 1 << 18  # Bounds the size of an array; a longer path is checked in parts.
_FIRST_CAPACITY = 8  # In bundles. It doubles when it is used up.
_DUST = 1e-12  # Shares below this part of the liquidity and the fill are an error of rounding.
_LEAST_LOG = -200  # Keeps the least likely outcomes clear of subnormal numbers, which are slow.


@dataclass(eq=False)
class AuditedOrder:
    """`left` shares are wanted of the bundle numbered `bundle`, at up to `limit` each."""

    bundle: int
    limit: float
    left: float


class Auditor:
    """Follows one market, and keeps the worst violation of each of the paper's conditions of fairness.

    `overpaid` is the most that a resting order's price was above its limit while it filled: condition (5).
    `ignored` is the most that a price was below the limit of an order left unfilled: condition (6).
    """

    def __init__(self, prior: Floats, liquidity: float) -> None:
        self.overpaid = self.ignored = 0.0
        self._liquidity = liquidity
        self._logs = np.log(prior)
        self._value = 0.0
        self._payoffs = np.zeros((_FIRST_CAPACITY, len(prior)))
        self._best = np.full(_FIRST_CAPACITY, -np.inf)  # Each bundle's highest resting limit.
        self._queues: list[list[AuditedOrder]] = []

    @property
    def welfare(self) -> float:
        """What the fills are worth at their limits, less what the maker charges for them."""
        return self._value - self._liquidity * float(np.logaddexp.reduce(self._logs))

    def add_bundle(self, payoffs: Floats) -> int:
        """Returns the number by which orders name the bundle."""
        number = len(self._queues)
        if number == len(self._best):
            self._payoffs = np.concatenate([self._payoffs, np.zeros_like(self._payoffs)])
            self._best = np.concatenate([self._best, np.full(number, -np.inf)])
        self._payoffs[number] = payoffs
        self._queues.append([])
        return number

    def rest(self, order: AuditedOrder) -> None:
        insort(self._queues[order.bundle], order, key=lambda other: -other.limit)
        self._best[order.bundle] = self._queues[order.bundle][0].limit

    def remove(self, order: AuditedOrder) -> None:
        queue = self._queues[order.bundle]
        if order in queue:
            queue.remove(order)
            self._best[order.bundle] = queue[0].limit if queue else -np.inf

    def fill(self, order: AuditedOrder, shares: float) -> None:
        self._logs = self._logs + self._payoffs[order.bundle] * (shares / self._liquidity)
        self._value += order.limit * shares
        order.left -= shares

    def check_book(self) -> None:
        """Measure the book as it stands between two orders."""
        self._check_waiting(_softmax(self._logs[None]), self._best)

    def check_path(self, arriving: int, steps: Integers, bundles: Integers, shares: Floats) -> None:
        """Measure a path before its fills are booked. In step `steps[i]`, `shares[i]` of `bundles[i]` fill.

        The arriving order's bundle is `arriving`, and stands in `bundles` as ARRIVING.
        """
        if not len(steps):
            return
        # The path as a table, with a row for each step and a column for each bundle that fills.
        rows = np.unique(steps, return_inverse=True)[1]
        moving, columns = np.unique(bundles, return_inverse=True)
        count = int(rows[-1]) + 1
        samples = max(1, min(_MOST_SAMPLES_PER_STEP, _SAMPLES_PER_PATH // count))
        at_once = max(1, _CELLS_AT_ONCE // (samples * max(self._payoffs.shape)))
        payoffs = self._payoffs[np.where(moving == ARRIVING, arriving, moving)]
        done = np.zeros(len(moving))
        for first in range(0, count, at_once):
            part = slice(*np.searchsorted(rows, [first, first + at_once]))
            filled = np.zeros((min(at_once, count - first) + 1, len(moving)))
            filled[rows[part] - first + 1, columns[part]] = shares[part]
            filled = done + np.cumsum(filled, axis=0)
            self._check_steps(moving, payoffs, filled, samples)
            done = filled[-1]

    def _check_steps(self, moving: Integers, payoffs: Floats, filled: Floats, samples: int) -> None:
        """`filled` has a row for each corner of the path, with the shares filled so far of each moving bundle."""
        corners = self._logs - self._logs.max() + filled @ payoffs / self._liquidity
        along = np.linspace(0, 1, samples + 1)[None, :, None]
        chances = _softmax(corners[:-1, None] + along * np.diff(corners, axis=0)[:, None])
        waiting = self._best.copy()
        for column, bundle in enumerate(moving):
            if bundle != ARRIVING:
                waiting[bundle] = -np.inf
                self._check_queue(self._queues[bundle], filled[:, column], chances @ payoffs[column])
        self._check_waiting(chances[:, 1:].reshape(-1, len(self._logs)), waiting)

    def _check_queue(self, queue: list[AuditedOrder], filled: Floats, prices: Floats) -> None:
        """A queue fills from its best order down. `prices` has a row of samples for each step."""
        ends = np.cumsum([order.left for order in queue])
        limits = np.array([order.limit for order in queue] + [-np.inf])
        dust = _DUST * (self._liquidity + filled[-1])
        first_unfilled = limits[np.searchsorted(ends, filled[:-1] + dust)]
        self.ignored = max(self.ignored, float((first_unfilled - prices.min(axis=1)).max()))
        last_filled = limits[np.minimum(np.searchsorted(ends, filled[1:] - dust), len(queue) - 1)]
        above = (prices.max(axis=1) - last_filled)[np.diff(filled) > dust]
        self.overpaid = max(self.overpaid, float(above.max(initial=0.0)))

    def _check_waiting(self, chances: Floats, limits: Floats) -> None:
        """`limits` has each bundle's best order that is not filling. `chances` has a row for each sample."""
        present = np.isfinite(limits)
        lowest = (chances @ self._payoffs[present].T).min(axis=0)
        self.ignored = max(self.ignored, float((limits[present] - lowest).max(initial=0.0)))


def _softmax(logs: Floats) -> Floats:
    weights: Floats = np.exp(np.maximum(logs - logs.max(axis=-1, keepdims=True), _LEAST_LOG))
    weights /= weights.sum(axis=-1, keepdims=True)
    return weights
