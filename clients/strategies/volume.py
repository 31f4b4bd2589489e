"""Algorithms that follow volume and ignore prices.

Theorems are those of Kakade, Kearns, Mansour and Ortiz, "Competitive Algorithms for VWAP and Limit Order Trading".
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass

from matchgate.clients.feed import Trade
from matchgate.clients.strategies.history import active_days, broken_bound, doublings, volume_range
from matchgate.clients.strategies.parent import Guarantee, ParentOrder, require

_UNSEEN_DAYS = 0.5  # Added to each bin's count, since a bin with no weight has no guarantee.


@dataclass(kw_only=True, eq=False)
class VolumeBounded(ParentOrder):
    """Assumes that others will trade from `min_volume` to `max_volume` in all."""

    min_volume: float | None = None
    max_volume: float | None = None

    def _prepare(self) -> None:
        self._volumes = volume_range(self.history, self.min_volume, self.max_volume)

    def _volume_guesses(self) -> list[float]:
        """One of these is at least the day's volume, and at most twice it."""
        low, high = self._volumes
        return [min(high, low * 2**power) for power in range(1, doublings(low, high) + 1)]

    def _volume_broken(self) -> str:
        return broken_bound("volume", self.tape.volume, self.tape.volume, self._volumes)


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
        return [1 / len(self._guesses)] * len(self._guesses)

    def on_trade(self, trade: Trade) -> None:
        self.aim(sum(share * min(1.0, self.tape.volume / guess) for guess, share in self._shares))

    def guarantee(self) -> Guarantee | None:
        weight = self._weights[self._bin(self.tape.volume)]
        ratio = 2 / weight if weight else math.inf
        random = self.seed is not None
        return self._promise("vwap", self.tape.vwap, ratio, self._volume_broken(), expected=random, **self._more(ratio))

    def _more(self, ratio: float) -> dict[str, dict[str, float]]:
        return {}

    def _bin(self, volume: float) -> int:
        return min(bisect_left(self._guesses, volume * (1 - 1e-12)), len(self._guesses) - 1)


@dataclass(kw_only=True, eq=False)
class Distribution(Guess):
    """`Guess`, with each guess weighted by the square root of its chance of being right.

    `odds` has the chance of each doubling from `min_volume` up, and is counted from history if not given.
    The ratio averages at most 2E if the odds are true (Theorem 10), and 2C if not (Theorem 11).
    The figure C of one day is that day's term, so its mean over days is the C of those days.
    """

    odds: Sequence[float] | None = None

    def _weigh(self) -> list[float]:
        bins = len(self._guesses)
        if self.odds is None:
            seen = [self._bin(sum(day.volumes)) for day in active_days(self.history, "odds")]
            odds = [seen.count(at) + _UNSEEN_DAYS for at in range(bins)]
        else:
            odds = list(self.odds)
            require(len(odds) == bins, f"odds needs {bins} numbers, one for each doubling of the volume range")
            require(all(0 <= chance < math.inf for chance in odds) and any(odds), "odds must be positive or zero")
        roots = [math.sqrt(chance / sum(odds)) for chance in odds]
        self._spread = sum(roots) ** 2
        return [root / sum(roots) for root in roots]

    def _more(self, ratio: float) -> dict[str, dict[str, float]]:
        return {"figures": {"E": self._spread, "C": ratio / 2}}


@dataclass(kw_only=True, eq=False)
class Flexible(VolumeBounded):
    """Trades `qty` for each `min_volume` that others trade, and so gets exactly the VWAP: Theorem 4.

    It trades at least `qty`, and up to `qty * max_volume / min_volume`.
    """

    finish: bool = False

    def _prepare(self) -> None:
        super()._prepare()
        self._most = math.floor(self._total * self._volumes[1] / self._volumes[0] + 1e-6)

    def on_trade(self, trade: Trade) -> None:
        self._target = self._done_before + math.floor(self._total * self.tape.volume / self._volumes[0] + 1e-6)

    def guarantee(self) -> Guarantee | None:
        return self._promise("vwap", self.tape.vwap, 1.0, self._volume_broken())
