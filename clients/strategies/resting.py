"""Sellers for a real order book, which only place limit orders and may end with part unsold.

Theorems are those of Kakade, Kearns, Mansour and Ortiz, "Competitive Algorithms for VWAP and Limit Order Trading".
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean

from matchgate.clients.feed import Trade
from matchgate.clients.strategies.history import active_days, broken_bound, doublings
from matchgate.clients.strategies.parent import MAX_SLICES, Guarantee, ParentOrder, require
from matchgate.clients.strategies.prices import PriceBounded
from matchgate.clients.strategies.volume import VolumeBounded

_MODEL = "order-book"
_DEFAULT_CLIPS = 1_000


def _parts(lots: int, count: int) -> list[int]:
    """`lots` in `count` parts that differ by at most one."""
    return [later - earlier for earlier, later in pairwise(lots * edge // count for edge in range(count + 1))]


@dataclass(kw_only=True, eq=False)
class Ladder(PriceBounded):
    """Offers an equal part at `min_price`, at twice that, and so on, before anyone else.

    Whenever others trade, the rungs below are sold, so it gets at least VWAP / (2 * rungs): Corollary 7.
    With a `seed`, one rung is drawn for everything. Only then does it also get, on average, the best
    revenue in hindsight over 2 * rungs * (1 + 1/2 + ... + 1/lots): Theorem 6.
    """

    finish: bool = False
    seed: int | None = None

    sides = ("sell",)

    def on_start(self) -> None:
        tick = float(self.tick)
        lowest = max(1, math.floor(self._prices[0] / tick + 1e-6))
        rungs = [lowest * 2**power for power in range(doublings(lowest * tick, max(tick, self._prices[1])))]
        self._rungs = len(rungs)
        if self.seed is not None:
            rungs = [rungs[self._draw(self.seed, [1] * len(rungs))]]
        parts = _parts(self._total, len(rungs))
        self._smallest = min(parts) / self._total / (self._rungs if self.seed is not None else 1)
        # After a restart, the lowest rungs are the ones already sold.
        for ticks, lots in reversed(list(zip(rungs, parts, strict=True))):
            self._rest(lots - sum(order._left for order in self.orders if order._price == ticks), ticks)

    def guarantee(self) -> Guarantee | None:
        ratio = 2 / self._smallest if self._opened and self._smallest else math.inf
        random = self.seed is not None
        return self._promise("vwap", self.tape.vwap, ratio, self._price_broken(), model=_MODEL, expected=random)


class _Intervals:
    """Cuts the market's volume into intervals, one for each of `clips`, and as long as the clip is large."""

    def __init__(self, lots: int, volume: float, clips: int) -> None:
        self.lots = lots
        self.volume = volume
        self.clips = _parts(lots, min(lots, clips))
        self.straddled = self.swallowed = False
        self.value = 0.0  # Of the trades inside any interval.
        self._index = 0
        self._volume = self._value = 0.0
        self._ended_at: int | None = None

    def add(self, price: float, qty: float, time: int) -> Iterator[tuple[int, float]]:
        """Yields the clip and the VWAP of each interval that this trade completes."""
        while qty > 0 and self._index < len(self.clips):
            length = self.volume * self.clips[self._index] / self.lots
            part = min(qty, length - self._volume)
            self.straddled |= time == self._ended_at
            self._volume += part
            self._value += part * price
            self.value += part * price
            qty = qty - part if qty - part > 1e-9 * length else 0.0
            if self._volume >= length * (1 - 1e-9):
                self.swallowed |= time == self._ended_at
                yield self.clips[self._index], self._value / self._volume
                self._index, self._volume, self._value, self._ended_at = self._index + 1, 0.0, 0.0, time


@dataclass(kw_only=True, eq=False)
class _IntervalSeller(ParentOrder):
    finish: bool = False
    clips: int = _DEFAULT_CLIPS
    max_price: float | None = None

    sides = ("sell",)

    def _plan(self, epsilon: float, shares: list[tuple[int, float]]) -> None:
        """Each share is a number of lots, and the market volume over which to sell them."""
        require(1 <= self.clips <= MAX_SLICES, f"clips must be from 1 to {MAX_SLICES:,}")
        require(1e-9 <= epsilon < 1, "epsilon must be between 0 and 1")
        require(self.max_price is None or 0 < self.max_price < math.inf, "max_price must be above zero")
        self._epsilon = epsilon
        self._runs = [_Intervals(lots, volume, self.clips) for lots, volume in shares if lots]

    def on_trade(self, trade: Trade) -> None:
        for run in self._runs:
            for lots, vwap in run.add(float(trade.price), float(trade.qty), trade.time):
                ticks = math.floor(self._rung(self._steps_below(vwap)) / float(self.tick) + 1e-9)
                self._rest(lots, max(1, ticks))

    def _rung(self, steps: int) -> float:
        return float(self.max_price or 1) * (1 - self._epsilon) ** steps

    def _steps_below(self, price: float) -> int:
        """The first rung that is strictly below `price`."""
        return math.floor(math.log(price * (1 - 1e-11) / self._rung(0)) / math.log1p(-self._epsilon)) + 1

    def _floor(self, run: _Intervals) -> float:
        """The least that one share earns, for each unit of it.

        One clip can be stranded on each rung, or two if an order spans the end of an interval: the part
        of it after the end trades before the clip can be placed.
        """
        top = self.max_price or self._rung(self._steps_below(self.tape.high) - 1)
        stranded = (2 if run.straddled else 1) * max(run.clips) / run.lots * top / self._epsilon
        return (1 - self._epsilon) * run.value / run.volume - stranded - float(self.tick)

    def _interval_promise(self, run: _Intervals, weight: float, broken: str = "", **more: bool) -> Guarantee | None:
        if (vwap := self.tape.vwap) is None:
            return None
        floor = weight * self._floor(run)
        too_large = "one order traded a whole interval's volume; use fewer clips" if run.swallowed else ""
        too_high = broken_bound("price", math.inf, self.tape.high, (0, self.max_price or math.inf))
        ratio = vwap / floor if floor > 0 else math.inf
        return self._promise("vwap", vwap, ratio, broken, too_large, too_high, model=_MODEL, **more)


@dataclass(kw_only=True, eq=False)
class Intervals(_IntervalSeller):
    """Each time others have traded `volume / clips`, offers one clip just below that interval's VWAP.

    Prices come from a ladder that falls from `max_price` by the factor 1 - `epsilon`. Once `volume` has traded,
    it has got (1 - epsilon) * VWAP - max_price / (epsilon * clips): Theorem 8. The default `epsilon` makes
    that the most, and the default `volume` is the earlier days' mean.
    """

    volume: float | None = None
    epsilon: float | None = None

    def _prepare(self) -> None:
        volume = self.volume
        if volume is None:
            volume = fmean(sum(day.volumes) for day in active_days(self.history, "volume"))
        require(0 < volume < math.inf, "volume must be above zero")
        best = 1 / math.sqrt(max(4, min(self.clips, self._total)))
        self._plan(best if self.epsilon is None else self.epsilon, [(self._total, float(volume))])

    def guarantee(self) -> Guarantee | None:
        return self._interval_promise(self._runs[0], 1.0)


@dataclass(kw_only=True, eq=False)
class IntervalsGuess(_IntervalSeller, VolumeBounded):
    """`Intervals` for an unknown volume: a part for each of `Guess`'s guesses, with `epsilon` one half.

    It gets at least VWAP / (4 * guesses) - 2 * max_price / clips: Corollary 9. With a `seed`, one guess is
    drawn to sell everything, and the same holds on average.
    """

    seed: int | None = None

    def _prepare(self) -> None:
        super()._prepare()
        guesses = self._volume_guesses()
        parts = _parts(self._total, len(guesses)) if self.seed is None else [self._total] * len(guesses)
        self._drawn = None if self.seed is None else self._draw(self.seed, [1] * len(guesses))
        self._plan(0.5, list(zip(parts, guesses, strict=True)))
        self._all_runs = self._runs
        if self._drawn is not None:
            self._runs = [self._runs[self._drawn]]

    def on_trade(self, trade: Trade) -> None:
        super().on_trade(trade)
        for run in self._all_runs:  # The guarantee rests on the right guess, whether or not it was drawn.
            if run not in self._runs:
                list(run.add(float(trade.price), float(trade.qty), trade.time))

    def guarantee(self) -> Guarantee | None:
        runs = self._all_runs
        run = next((run for run in runs if run.volume >= self.tape.volume * (1 - 1e-12)), runs[-1])
        weight = run.lots / self._total if self._drawn is None else 1 / len(runs)
        return self._interval_promise(run, weight, self._volume_broken(), expected=self._drawn is not None)
