"""What earlier days say about today: the shape of its volume, and bounds on its volume and prices."""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise

from matchgate.clients.strategies.tape import Day
from matchgate.protocol.errors import InputError

# A new day falls outside the range of n earlier ones 2 times in n + 1, so each range is widened.
_VOLUME_MARGIN = 1.5
_PRICE_MARGIN = 2.0

_MIN_BOUND, _MAX_BOUND = 1e-18, 1e24  # Wide enough for any market, and keeps the ratio of two bounds finite.
_LOG_TOLERANCE = 1e-12  # So that rounding adds no doubling to a range that is an exact power of two.
_BOUND_TOLERANCE = 1e-9  # So that a float sum that should equal a bound does not count as breaking it.


class NoHistoryError(InputError):
    """A parameter was not given, and there is no earlier day to estimate it from."""


def active_days(history: Sequence[Day], wanted: str) -> list[Day]:
    """The days that had any volume. If there is none, the error tells the user to set the parameters `wanted`."""
    days = [day for day in history if any(day.volumes)]
    if not days:
        raise NoHistoryError(f"set {wanted}, or give earlier days to estimate from")
    return days


def volumes_by_slice(history: Sequence[Day], slices: int) -> list[Sequence[float]]:
    """The volumes of each day that had any, cut into `slices`."""
    return [recut(day.volumes, slices) for day in history if any(day.volumes)]


def recut(volumes: Sequence[float], slices: int) -> Sequence[float]:
    """The same day's volumes in another number of slices, taking each old slice's volume as evenly spread."""
    if len(volumes) == slices:
        return volumes
    before = [0.0, *accumulate(volumes)]
    edges = (divmod(edge * len(volumes), slices) for edge in range(slices + 1))
    totals = [before[at] + (volumes[at] * part / slices if part else 0) for at, part in edges]
    return [max(0.0, later - earlier) for earlier, later in pairwise(totals)]


def mean_curve(days: Sequence[Sequence[float]]) -> list[float]:
    """Each slice's mean share of its day."""
    totals = [sum(day) for day in days]
    return [sum(v / total for v, total in zip(at, totals, strict=True)) / len(days) for at in zip(*days, strict=True)]


def volume_range(history: Sequence[Day], low: float | None, high: float | None) -> tuple[float, float]:
    """Bounds on today's volume. One that is not given is the lowest or highest day's, widened by a margin."""
    if low is None or high is None:
        totals = [sum(day.volumes) for day in active_days(history, "min_volume and max_volume")]
        least, most = min(totals) / _VOLUME_MARGIN, max(totals) * _VOLUME_MARGIN
        low, high = _filled_in(low, high, least, most)
    return _checked(low, high, "volume")


def price_range(history: Sequence[Day], low: float | None, high: float | None) -> tuple[float, float]:
    """Bounds on today's prices. One that is not given is estimated.

    `reach` is the largest factor by which any day's price moved from the close before it. The estimate allows two
    such moves from the last close, in each direction.
    """
    if low is None or high is None:
        days = active_days(history, "min_price and max_price")
        closes = [days[0].prices[0], *(day.prices[-1] for day in days)]
        reach = max(max(max(d.prices) / close, close / min(d.prices)) for d, close in zip(days, closes, strict=False))
        low, high = _filled_in(low, high, closes[-1] / reach**_PRICE_MARGIN, closes[-1] * reach**_PRICE_MARGIN)
    return _checked(low, high, "price")


def _filled_in(low: float | None, high: float | None, least: float, most: float) -> tuple[float, float]:
    """Replace a missing bound by its estimate, `least` or `most`, without crossing the other bound."""
    if low is None:
        low = least if high is None else min(least, high)
    return low, max(most, low) if high is None else high


def _checked(low: float, high: float, what: str) -> tuple[float, float]:
    low, high = float(low), float(high)
    if not _MIN_BOUND <= low <= high <= _MAX_BOUND:
        raise InputError(f"min_{what} must be above zero and at most max_{what}; they are {low:g} and {high:g}")
    return low, high


def doublings(low: float, high: float) -> int:
    """How many ranges of a factor of two it takes to cover `low` to `high`."""
    return max(1, math.ceil(math.log2(high / low) - _LOG_TOLERANCE))


def broken_bound(what: str, lowest: float, highest: float, bounds: tuple[float, float]) -> str:
    """A sentence on how the values from `lowest` to `highest` broke their bounds, or "" if they did not."""
    if lowest < bounds[0] * (1 - _BOUND_TOLERANCE):
        return f"the {what} of {lowest:,.8g} was below min_{what} {bounds[0]:,.8g}"
    if highest > bounds[1] * (1 + _BOUND_TOLERANCE):
        return f"the {what} of {highest:,.8g} was above max_{what} {bounds[1]:,.8g}"
    return ""
