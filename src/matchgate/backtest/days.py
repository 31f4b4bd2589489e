"""Cuts a run of bars into trading days of equal length.

Files do not say what their interval or their session is, so both are found by a vote:

1. The interval is the most common gap between neighbouring bars.
2. Bars are grouped by session: the given hours, or else the calendar day on the market's clock.
3. The timetable runs from the most common time of a day's first bar to the most common time of its last. It has one
   slot for each interval.
4. A day is kept if it fills every slot. Where most days do not, the market is thin: an empty slot is then a bar without
   volume at the last price, and a day is kept unless it starts late or ends early.

A `time` is in nanoseconds since the epoch. A `clock` is the same moment with the market's offset from UTC added.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import pairwise
from typing import NamedTuple

from matchgate.clients.strategies.parent import MAX_SLICES
from matchgate.clients.strategies.tape import Day
from matchgate.protocol.errors import InputError
from matchgate.readers.bars import Bar

SECOND_NS = 10**9
MINUTE_NS = 60 * SECOND_NS
DAY_NS = 24 * 60 * MINUTE_NS

_LATE_PARTS = 10  # In a thin market, a day may start late or end early by one part in this many.
_LEAST_VOLUME_IN_HOURS = 0.7  # A smaller share suggests that the hours are on the wrong clock.
_MOST_IDLE_BARS = 0.25  # A larger share suggests that the file has extended hours.
_DAYS_NAMED = 5  # In a warning.


@dataclass(frozen=True)
class Bars(Day):
    """One day to trade, from `start`. `offset_ns` turns a time into the market's clock."""

    label: str = ""
    start: int = 0
    interval_ns: int = MINUTE_NS
    offset_ns: int = 0

    @property
    def end(self) -> int:
        return self.start + len(self.prices) * self.interval_ns


class Hours(NamedTuple):
    """A daily session, which may run past midnight."""

    opens_ns: int = 0
    length_ns: int = DAY_NS

    @classmethod
    def parse(cls, text: str) -> "Hours":
        found = re.fullmatch(r"\s*(\d?\d):([0-5]\d)\s*[-–]\s*(\d?\d):([0-5]\d)\s*", text)
        minutes = [60 * int(found[at]) + int(found[at + 1]) for at in (1, 3)] if found else []
        if not minutes or max(minutes) > 24 * 60:
            raise InputError(f"--hours looks like 09:30-16:00, not {text[:40]!r}")
        opens, closes = (minute * MINUTE_NS for minute in minutes)
        return cls(opens % DAY_NS, (closes - opens) % DAY_NS or DAY_NS)

    def opening(self, clock: int) -> int:
        """When the session opened, if it is open at `clock`, or else when it next opens."""
        last = clock - (clock - self.opens_ns) % DAY_NS
        return last if clock < last + self.length_ns else last + DAY_NS


def date_text(clock: int) -> str:
    return str(date(1970, 1, 1) + timedelta(days=clock // DAY_NS))


def clock_text(clock: int, seconds: bool = False) -> str:
    second = clock % DAY_NS // SECOND_NS
    return f"{second // 3600:02}:{second // 60 % 60:02}" + (f":{second % 60:02}" if seconds else "")


def cut_days(bars: Iterable[Bar], hours: Hours | None, warn: Callable[[str], None]) -> list[Bars]:
    """The days that can be traded, oldest first."""
    ordered = _in_order(bars)
    interval_ns = _interval(ordered)
    by_day = _by_session(ordered, hours, warn)
    opens, slots = _timetable(by_day, interval_ns)
    found = {day: _slots(day_bars, day + opens, interval_ns) for day, day_bars in by_day.items()}
    full = [day for day, (_, filled) in found.items() if filled.keys() == set(range(slots))]
    if 2 * len(full) < len(found):
        margin = slots // _LATE_PARTS
        full = [
            day for day, (_, filled) in found.items() if min(filled) <= margin and max(filled) >= slots - 1 - margin
        ]
        warn("most days have bars missing, so a missing bar is taken as one without volume")
    days: list[Bars] = []
    for day in full:
        start, filled = found[day]
        volumes, prices = _series(filled, slots, days[-1].prices[-1] if days else None)
        if any(volumes):
            days.append(Bars(volumes, prices, date_text(day + opens), start, interval_ns, day + opens - start))
    _check_days(days, [date_text(day + opens) for day in found], hours, warn)
    return days


def _in_order(bars: Iterable[Bar]) -> list[Bar]:
    """Sorted by time. Files may overlap, so a bar that comes twice counts once."""
    by_time: dict[int, Bar] = {}
    for bar in bars:
        first = by_time.setdefault(bar.time, bar)
        if (first.price, first.volume) != (bar.price, bar.volume):
            raise InputError(f"{bar.place}: another bar has the same time ({first.place}); give one symbol's bars")
    return sorted(by_time.values())


def _interval(bars: Sequence[Bar]) -> int:
    gaps = Counter(later.time - earlier.time for earlier, later in pairwise(bars))
    if not gaps:
        raise InputError("a backtest needs at least two bars")
    interval_ns = min(gaps, key=lambda gap: (-gaps[gap], gap))
    if interval_ns > DAY_NS // 2:
        raise InputError("these bars are a day or more apart; a backtest trades within each day, so use shorter ones")
    return interval_ns


def _by_session(bars: Sequence[Bar], hours: Hours | None, warn: Callable[[str], None]) -> dict[int, list[Bar]]:
    """The bars of each session, by the clock at the midnight before it opens."""
    opens, length = hours or Hours()
    by_day = defaultdict(list)
    for bar in bars:
        if (since := (bar.clock - opens) % DAY_NS) < length:
            by_day[bar.clock - since - opens].append(bar)
    if not by_day:
        raise InputError(f"no bar lies within --hours (the first is at {clock_text(bars[0].clock)}); is --tz missing?")
    inside, total = sum(bar.volume for day in by_day.values() for bar in day), sum(bar.volume for bar in bars)
    if inside < _LEAST_VOLUME_IN_HOURS * total:
        warn(f"--hours holds only {inside / total:.0%} of the volume; if that is a surprise, check --tz")
    return by_day


def _timetable(by_day: dict[int, list[Bar]], interval_ns: int) -> tuple[int, int]:
    """The usual time of day of the first bar, and the usual number of bars."""
    firsts = Counter(bars[0].clock - day for day, bars in by_day.items())
    lasts = Counter(bars[-1].clock - day for day, bars in by_day.items())
    opens = min(firsts, key=lambda time: (-firsts[time], time))
    slots = (max(lasts, key=lambda time: (lasts[time], time)) - opens) // interval_ns + 1
    if not 1 <= slots <= MAX_SLICES:
        raise InputError(f"a day must have 1 to {MAX_SLICES:,} bars at even intervals; these would make {slots:,}")
    return opens, slots


def _slots(bars: list[Bar], opens: int, interval_ns: int) -> tuple[int, dict[int, list[Bar]]]:
    """The time at which a day starts, given its opening on the clock, and the bars in each slot that has any."""
    start = bars[0].time - (bars[0].clock - opens)
    filled = defaultdict(list)
    for bar in bars:
        filled[(bar.time - start) // interval_ns].append(bar)
    return start, dict(filled)


def _series(filled: dict[int, list[Bar]], slots: int, close: float | None) -> tuple[list[float], list[float]]:
    """Each slot's volume and price. Until the first bar, the price is the `close` of the day before."""
    price = close or filled[min(filled)][0].price
    volumes, prices = [], []
    for slot in range(slots):
        price = filled[slot][-1].price if slot in filled else price
        volumes.append(sum((bar.volume for bar in filled.get(slot, ())), 0.0))
        prices.append(price)
    return volumes, prices


def _check_days(days: list[Bars], labels: list[str], hours: Hours | None, warn: Callable[[str], None]) -> None:
    """Warn of what was left out. `labels` are those of all the days that the files have."""
    if not days:
        raise InputError("no day is complete and has volume; check the volume column, --hours and --tz")
    if left_out := sorted(set(labels) - {day.label for day in days}):
        some = ", ".join(left_out[:_DAYS_NAMED]) + (", ..." if len(left_out) > _DAYS_NAMED else "")
        warn(f"left out {len(left_out):,} of {len(labels):,} days as short, incomplete or without volume: {some}")
    idle = sum(not volume for day in days for volume in day.volumes) / sum(len(day.volumes) for day in days)
    if hours is None and idle > _MOST_IDLE_BARS:
        warn(f"{idle:.0%} of the bars have no volume; leave out extended hours with --hours and --tz")
