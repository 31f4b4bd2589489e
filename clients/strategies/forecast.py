"""Forecasts the rest of a day's volume from earlier days and from the day so far.

A slice's log volume is its usual value, plus a level that lasts all day, plus a burst that fades, plus noise.
The sizes of the three and the rate of fading are measured on the earlier days. A Kalman filter then follows
the level and the burst.
"""

import math
from collections.abc import Sequence
from itertools import accumulate
from statistics import fmean, linear_regression
from typing import NamedTuple

_CARRIED_OVERNIGHT = 0.5  # The part of yesterday's level with which today starts.
_PERSISTENCES = [1 - 0.5 ** (step / 2) for step in range(2, 14)]
_FADED = 1e-3
_DAYS_TO_MEASURE = 3
_STEADY = 1e-6
_MAX_LOG = 200.0

Logs = list[float | None]


class Dynamics(NamedTuple):
    """The variances of the three parts, and how much of a burst is left one slice later."""

    level: float = 0.1
    burst: float = 0.2
    noise: float = 0.2
    persistence: float = 0.8


class VolumeForecast:
    """`days` are earlier days' volumes by slice. With none, the usual curve is flat and its level unknown."""

    def __init__(self, days: Sequence[Sequence[float]], slices: int) -> None:
        self._learns_presence = not days
        self._seen = self._present = 0
        self._burst = self._covariance = 0.0
        if days:
            logs: list[Logs] = [[math.log(volume) if volume > 0 else None for volume in day] for day in days]
            self._usual, levels = _usual_logs(logs)
            self._dynamics = _measure([_minus(day, self._usual) for day in logs])
            self._level = _CARRIED_OVERNIGHT * levels[-1]
            presence = [fmean(volume > 0 for volume in at) for at in zip(*days, strict=True)]
        else:
            self._usual, self._level, presence = [0.0] * slices, 0.0, [1.0] * slices
            self._dynamics = Dynamics(level=100.0)
        self._level_variance, self._burst_variance = self._dynamics.level, self._dynamics.burst
        self._weights = [math.exp(usual) * share for usual, share in zip(self._usual, presence, strict=True)]
        self._weight_from = [*accumulate(reversed(self._weights), initial=0.0)][::-1]

    def observe(self, index: int, volume: float) -> None:
        """Slice `index` has ended. One without volume says nothing about the level: it is often a gap in the data."""
        self._seen += 1
        if volume > 0:
            self._present += 1
            self._correct(math.log(volume) - self._usual[index] - self._level - self._burst)
        keeps = self._dynamics.persistence
        self._burst *= keeps
        self._covariance *= keeps
        self._burst_variance = keeps**2 * self._burst_variance + (1 - keeps**2) * self._dynamics.burst

    def _correct(self, surprise: float) -> None:
        with_level = self._level_variance + self._covariance
        with_burst = self._burst_variance + self._covariance
        total = with_level + with_burst + self._dynamics.noise
        self._level += surprise * with_level / total
        self._burst += surprise * with_burst / total
        self._level_variance -= with_level**2 / total
        self._burst_variance -= with_burst**2 / total
        self._covariance -= with_level * with_burst / total

    def expect(self, index: int) -> tuple[float, float]:
        """The mean volume of slice `index`, which is next, and of it and all later slices together."""
        dynamics = self._dynamics
        linear, square = self._burst + self._covariance, (self._burst_variance - dynamics.burst) / 2
        near: list[float] = []
        left = 1.0
        while left > _FADED and index + len(near) < len(self._weights):
            near.append(self._weights[index + len(near)] * math.exp(min(_MAX_LOG, left * (linear + left * square))))
            left *= dynamics.persistence
        scale = math.exp(min(_MAX_LOG, self._level + (self._level_variance + dynamics.burst + dynamics.noise) / 2))
        if self._learns_presence:
            scale *= (self._present + 1) / (self._seen + 1)
        return scale * near[0], scale * (sum(near) + self._weight_from[index + len(near)])


def _mean(values: Sequence[float | None]) -> float:
    known = [value for value in values if value is not None]
    return fmean(known) if known else 0.0


def _minus(logs: Logs, others: Sequence[float]) -> Logs:
    return [None if value is None else value - other for value, other in zip(logs, others, strict=True)]


def _usual_logs(days: list[Logs]) -> tuple[list[float], list[float]]:
    """Each slice's usual log volume, and each day's level."""
    rough = [_mean(at) for at in zip(*days, strict=True)]
    levels = [_mean(_minus(day, rough)) for day in days]
    return [_mean(_minus(list(at), levels)) for at in zip(*days, strict=True)], levels


def _autocovariance(days: list[Logs], lag: int) -> float:
    pairs = (pair for day in days for pair in zip(day, day[lag:], strict=False))
    return _mean([a * b for a, b in pairs if a is not None and b is not None])


def _measure(residuals: list[Logs]) -> Dynamics:
    """Fits the autocovariance, which is `level + burst * persistence**lag`, by least squares."""
    lags = sorted({int(1.5**power) for power in range(30) if 1.5**power <= len(residuals[0]) / 2})
    variance = _autocovariance(residuals, 0)
    if len(residuals) < _DAYS_TO_MEASURE:
        return Dynamics()
    if len(lags) < 3 or variance < _STEADY:
        return Dynamics(*(max(variance, _STEADY) * share for share in (0.2, 0.4, 0.4)))
    found = [_autocovariance(residuals, lag) for lag in lags]

    def fit(persistence: float) -> tuple[float, Dynamics]:
        fading = [persistence**lag for lag in lags]
        burst, level = (max(part, variance / 50) for part in linear_regression(fading, found))
        error = sum((level + burst * left - seen) ** 2 for left, seen in zip(fading, found, strict=True))
        return error, Dynamics(level, burst, max(variance - level - burst, variance / 20), persistence)

    return min(map(fit, _PERSISTENCES))[1]
