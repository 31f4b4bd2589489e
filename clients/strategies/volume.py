"""Algorithms that follow volume and ignore prices.

A seller who knew the day's volume V would sell the fraction v / V with each trade of v, and get exactly the VWAP.
With a guess from V to 2V in its place, it still sells half or more that way, and gets at least half the VWAP.

So the range of possible volumes is cut into bins, each twice as high as the last, and the top of each bin is a
guess. Each guess sells its own share of the quantity. One of them is right, so the ratio is 2 / its share.
`Guess` makes the shares equal, and `Distribution` favours the likely bins. `Flexible` needs no guess, because
it lets the quantity vary.

Theorems are those of Kakade, Kearns, Mansour and Ortiz, "Competitive Algorithms for VWAP and Limit Order Trading".
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass

from matchgate.clients.feed import Trade
from matchgate.clients.strategies.guarantee import Guarantee
from matchgate.clients.strategies.history import active_days, broken_bound, doublings, volume_range
from matchgate.clients.strategies.parameters import require
from matchgate.clients.strategies.parent import STEP_TOLERANCE, ParentOrder

VOLUME_TOLERANCE = 1e-12  # So that a float sum that should equal a guess is not taken to be above it.
_EXTRA_DAYS_PER_BIN = 0.5  # Added to each bin's count, since a bin with no weight has no guarantee.


@dataclass(kw_only=True, eq=False)
class VolumeBounded(ParentOrder):
    """A parent order which assumes that others will trade from `min_volume` to `max_volume` in all."""

    min_volume: float | None = None
    max_volume: float | None = None

    def _prepare(self) -> None:
        self._volume_bounds = volume_range(self.history, self.min_volume, self.max_volume)

    def _volume_guesses(self) -> list[float]:
        """The top of each bin. Within the bounds, one is at least the day's volume and at most twice it."""
        low, high = self._volume_bounds
        return [min(high, low * 2**power) for power in range(1, doublings(low, high) + 1)]

    def _volume_broken(self) -> str:
        return broken_bound("volume", self.tape.volume, self.tape.volume, self._volume_bounds)


@dataclass(kw_only=True, eq=False)
class Guess(VolumeBounded):
    """Guesses the day's volume once for each doubling of its range, and sells in step with each guess.

    It gets at least VWAP / (2 * guesses): Theorem 1. With a `seed`, one guess is drawn to sell everything,
    and the same holds on average.
    """

    seed: int | None = None

    sides = ("sell",)

    def _prepare(self) -> None:
        super()._prepare()
        self._guesses = self._volume_guesses()
        self._weights = self._weigh()
        self._shares = list(zip(self._guesses, self._weights, strict=True))
        if self.seed is not None:
            self._shares = [(self._guesses[self._draw(self.seed, self._weights)], 1.0)]

    def _weigh(self) -> list[float]:
        """Each guess's share of the quantity, or with a `seed` its chance of being drawn."""
        return [1 / len(self._guesses)] * len(self._guesses)

    def on_trade(self, trade: Trade) -> None:
        self.aim(sum(share * min(1.0, self.tape.volume / guess) for guess, share in self._shares))

    def guarantee(self) -> Guarantee | None:
        weight = self._weights[self._bin(self.tape.volume)]
        ratio = 2 / weight if weight else math.inf
        broken = self._volume_broken(), "" if weight else "the odds gave this day's volume no chance"
        drawn = self.seed is not None
        return self._promise("vwap", self.tape.vwap, ratio, *broken, expected=drawn, figures=self._figures(ratio))

    def _figures(self, ratio: float) -> dict[str, float]:
        return {}

    def _bin(self, volume: float) -> int:
        """The index of the guess that is right for a day of this volume."""
        return min(bisect_left(self._guesses, volume * (1 - VOLUME_TOLERANCE)), len(self._guesses) - 1)


@dataclass(kw_only=True, eq=False)
class Distribution(Guess):
    """`Guess`, with each guess weighted by the square root of its chance of being right.

    `odds` has the chance of each bin from `min_volume` up, and is counted from history if not given. With true
    odds P and assumed odds P̃, let E = (Σ √P)² and C = (Σ √P̃)(Σ P / √P̃). The ratio averages at most 2E if the
    odds are true (Theorem 10), and 2C if not (Theorem 11).

    The guarantee's figure E is for the assumed odds. Its figure C takes this one day as the truth, so the mean of
    that figure over many days is the C of those days.
    """

    odds: Sequence[float] | None = None

    def _weigh(self) -> list[float]:
        bins = len(self._guesses)
        if self.odds is None:
            seen = [self._bin(sum(day.volumes)) for day in active_days(self.history, "odds")]
            odds = [seen.count(at) + _EXTRA_DAYS_PER_BIN for at in range(bins)]
        else:
            odds = list(self.odds)
            require(len(odds) == bins, f"odds needs {bins} numbers, one for each doubling of the volume range")
            require(all(0 <= chance < math.inf for chance in odds) and any(odds), "odds must be positive or zero")
        roots = [math.sqrt(chance / sum(odds)) for chance in odds]
        self._figure_e = sum(roots) ** 2
        return [root / sum(roots) for root in roots]

    def _figures(self, ratio: float) -> dict[str, float]:
        return {"E": self._figure_e, "C": ratio / 2}


@dataclass(kw_only=True, eq=False)
class Flexible(VolumeBounded):
    """Trades `qty` for each `min_volume` that others trade, and so gets exactly the VWAP: Theorem 4.

    It trades at least `qty`, and up to `qty * max_volume / min_volume`.
    """

    finish: bool = False

    def _prepare(self) -> None:
        super()._prepare()
        low, high = self._volume_bounds
        self._dispatch.max_lots = max(self._total, math.floor(self._total * high / low + STEP_TOLERANCE))

    def on_trade(self, trade: Trade) -> None:
        lots = self._total * self.tape.volume / self._volume_bounds[0]
        self._target = self._done_before + self._whole_lots(lots)

    def guarantee(self) -> Guarantee | None:
        return self._promise("vwap", self.tape.vwap, 1.0, self._volume_broken())
