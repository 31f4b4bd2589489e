"""Forecasts the rest of a day's volume from earlier days and from the day so far.

The model is: log volume of a slice = its usual value + the day's level + a burst + noise. The level lasts all
day. The burst fades by a fixed factor, its persistence, with each slice. The noise is new in each slice.

1. The usual values are means over the earlier days, once each day's own level is taken out (`_usual_logs`).
2. What the usual values leave unexplained gives the three variances and the persistence (`_fit_dynamics`).
3. Through the day, a Kalman filter estimates the level and the burst from each slice that ends (`observe`).
4. A later slice's volume is then log-normal, so its mean is exp(mean + variance / 2) of its log (`expect`).

A slice without volume has no log. It is left out of all this, and each slice's forecast is multiplied by the
chance that it has any volume.
"""

import math
from collections.abc import Sequence
from itertools import accumulate
from statistics import fmean, linear_regression
from typing import NamedTuple

_CARRIED_OVERNIGHT = 0.5  # Busy days come in runs, so today starts with this part of yesterday's level.
_UNKNOWN_LEVEL_VARIANCE = 100.0  # Without history. It is so wide that the first slice seen sets the level.
_NEGLIGIBLE_BURST = 1e-3  # Once only this part of a burst is left, later slices are summed without it.
_MAX_LOG = 200.0  # Caps an exponent, so that the product of two exponentials still fits a float.

# The persistences to try run from 0.5 to 0.989, which is a burst that lasts from 2 to 90 slices.
_PERSISTENCES = [1 - 0.5 ** (step / 2) for step in range(2, 14)]
# The lags at which to compare slices. They thin out, so that the many long lags do not outweigh the few short ones.
_LAGS = [1.5**power for power in range(30)]
_MIN_DAYS_TO_FIT = 3  # With fewer, the usual values absorb most of what there is to measure.
_MIN_LAGS_TO_FIT = 3  # One for each unknown: level, burst and persistence.
_MIN_VARIANCE = 1e-6  # Below this the days are all alike. The filter divides by a variance, so it needs some.
_UNFITTED_SHARES = (0.2, 0.4, 0.4)  # Of level, burst and noise in the variance, as in the defaults of `Dynamics`.
# A fit can give a part a variance of zero or less, which the filter cannot use. So these are the least shares.
_MIN_LEVEL_OR_BURST_ONE_IN = 50
_MIN_NOISE_ONE_IN = 20

Logs = list[float | None]  # Log volumes, with None for a slice that had no volume.


class Dynamics(NamedTuple):
    """The variances of level, burst and noise, and the part of a burst that is left one slice later.

    The defaults serve when there are too few days to fit them.
    """

    level: float = 0.1
    burst: float = 0.2
    noise: float = 0.2
    persistence: float = 0.8


class VolumeForecast:
    """One day's forecast. Call `observe` as each slice ends, and `expect` for what is to come.

    `days` are earlier days' volumes by slice. With none, the usual curve is flat and its level is unknown.
    """

    def __init__(self, days: Sequence[Sequence[float]], slices: int) -> None:
        self._no_history = not days
        self._slices_seen = self._slices_with_volume = 0
        self._burst = 0.0
        self._covariance = 0.0  # Of the errors in the estimates of level and burst.
        if days:
            logs: list[Logs] = [[math.log(volume) if volume > 0 else None for volume in day] for day in days]
            self._usual, levels = _usual_logs(logs)
            self._dynamics = _fit_dynamics([_minus(day, self._usual) for day in logs])
            self._level = _CARRIED_OVERNIGHT * levels[-1]
            # The chance that each slice has any volume.
            chances = [fmean(volume > 0 for volume in at) for at in zip(*days, strict=True)]
        else:
            self._usual, self._level, chances = [0.0] * slices, 0.0, [1.0] * slices
            self._dynamics = Dynamics(level=_UNKNOWN_LEVEL_VARIANCE)
        self._level_variance, self._burst_variance = self._dynamics.level, self._dynamics.burst
        self._usual_volumes = [math.exp(log) * chance for log, chance in zip(self._usual, chances, strict=True)]
        self._usual_volume_from = [*accumulate(reversed(self._usual_volumes), initial=0.0)][::-1]

    def observe(self, index: int, volume: float) -> None:
        """Learn from slice `index`, which has ended, and let the burst fade by one slice.

        A slice without volume says nothing about the level, since it is often a gap in the data.
        """
        self._slices_seen += 1
        if volume > 0:
            self._slices_with_volume += 1
            self._correct(math.log(volume) - self._usual[index] - self._level - self._burst)
        persistence = self._dynamics.persistence
        self._burst *= persistence
        self._covariance *= persistence
        self._burst_variance = persistence**2 * self._burst_variance + (1 - persistence**2) * self._dynamics.burst

    def _correct(self, surprise: float) -> None:
        """The Kalman update: share `surprise`, the error in a log volume, between level and burst.

        `with_level` and `with_burst` are its covariances with each, and `total` is its variance.
        """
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
        # Where the part `left` of the burst remains, it adds left * linear + left² * square to the log of the mean.
        linear, square = self._burst + self._covariance, (self._burst_variance - dynamics.burst) / 2
        near: list[float] = []  # The slices that the burst still reaches, before `scale`.
        left = 1.0
        while left > _NEGLIGIBLE_BURST and index + len(near) < len(self._usual_volumes):
            from_burst = math.exp(min(_MAX_LOG, left * (linear + left * square)))
            near.append(self._usual_volumes[index + len(near)] * from_burst)
            left *= dynamics.persistence
        scale = math.exp(min(_MAX_LOG, self._level + (self._level_variance + dynamics.burst + dynamics.noise) / 2))
        if self._no_history:  # Only today can tell how often a slice has any volume.
            scale *= (self._slices_with_volume + 1) / (self._slices_seen + 1)
        return scale * near[0], scale * (sum(near) + self._usual_volume_from[index + len(near)])


def _mean(values: Sequence[float | None]) -> float:
    """The mean of the values that are known, or zero if none is."""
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
    """The mean product of two values of one day that are `lag` slices apart."""
    pairs = (pair for day in days for pair in zip(day, day[lag:], strict=False))
    return _mean([a * b for a, b in pairs if a is not None and b is not None])


def _fit_dynamics(residuals: list[Logs]) -> Dynamics:
    """The dynamics that best explain `residuals`, which are the days' log volumes less the usual values.

    The model's autocovariance is `level + burst * persistence**lag`. For a given persistence that is a straight
    line, so each candidate is fitted by least squares and the best is kept. Noise is the variance that remains.
    """
    lags = sorted({int(lag) for lag in _LAGS if lag <= len(residuals[0]) / 2})
    variance = _autocovariance(residuals, 0)
    if len(residuals) < _MIN_DAYS_TO_FIT:
        return Dynamics()
    if len(lags) < _MIN_LAGS_TO_FIT or variance < _MIN_VARIANCE:
        return Dynamics(*(max(variance, _MIN_VARIANCE) * share for share in _UNFITTED_SHARES))
    measured = [_autocovariance(residuals, lag) for lag in lags]

    def fit(persistence: float) -> tuple[float, Dynamics]:
        fading = [persistence**lag for lag in lags]
        burst, level = (
            max(part, variance / _MIN_LEVEL_OR_BURST_ONE_IN) for part in linear_regression(fading, measured)
        )
        error = sum((level + burst * left - seen) ** 2 for left, seen in zip(fading, measured, strict=True))
        noise = max(variance - level - burst, variance / _MIN_NOISE_ONE_IN)
        return error, Dynamics(level, burst, noise, persistence)

    return min(map(fit, _PERSISTENCES))[1]
