"""Cuts a run of bars into trading days of equal length."""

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

DAY_NS = 86_400 * 10**9
_MINUTE_NS = 60 * 10**9


class Bar(NamedTuple):
    """`time` is its start, and `clock` the same on the market's clock. `place` is where it was read."""

    time: int
    clock: int
    price: float
    volume: float
    place: str = ""


@dataclass(frozen=True)
class Bars(Day):
    """One day to trade, from `start`. `offset_ns` turns a time into the market's clock."""

    label: str = ""
    start: int = 0
    interval_ns: int = _MINUTE_NS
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
        opens, closes = (minute * _MINUTE_NS for minute in minutes)
        return cls(opens % DAY_NS, (closes - opens) % DAY_NS or DAY_NS)


def date_text(clock: int) -> str:
    return str(date(1970, 1, 1) + timedelta(days=clock // DAY_NS))


def clock_text(clock: int, seconds: bool = False) -> str:
    second = clock % DAY_NS // 10**9
    return f"{second // 3600:02}:{second // 60 % 60:02}" + (f":{second % 60:02}" if seconds else "")


def cut_days(bars: Iterable[Bar], hours: Hours | None, warn: Callable[[str], None]) -> list[Bars]:
    """The full days, oldest first.

    A day with bars missing is left out. But where most days have gaps, the market is thin: then a gap is a
    bar without volume, and only a day that starts late or ends early is left out.
    """
    ordered = _in_order(bars)
    interval_ns = _interval(ordered)
    by_day = _group(ordered, hours, warn)
    opens, slots = _timetable(by_day, interval_ns)
    found = {day: _slots(day_bars, day + opens, interval_ns) for day, day_bars in by_day.items()}
    full = [day for day, (_, filled) in found.items() if filled.keys() == set(range(slots))]
    if 2 * len(full) < len(found):
        margin = slots // 10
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
    _report(days, [date_text(day + opens) for day in found], hours, warn)
    return days


def _in_order(bars: Iterable[Bar]) -> list[Bar]:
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


def _group(bars: Sequence[Bar], hours: Hours | None, warn: Callable[[str], None]) -> dict[int, list[Bar]]:
    """By the midnight before each session's opening."""
    opens, length = hours or Hours()
    by_day = defaultdict(list)
    for bar in bars:
        if (since := (bar.clock - opens) % DAY_NS) < length:
            by_day[bar.clock - since - opens].append(bar)
    if not by_day:
        raise InputError(f"no bar lies within --hours (the first is at {clock_text(bars[0].clock)}); is --tz missing?")
    inside, total = sum(bar.volume for day in by_day.values() for bar in day), sum(bar.volume for bar in bars)
    if inside < 0.7 * total:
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
    start = bars[0].time - (bars[0].clock - opens)
    filled = defaultdict(list)
    for bar in bars:
        filled[(bar.time - start) // interval_ns].append(bar)
    return start, dict(filled)


def _series(filled: dict[int, list[Bar]], slots: int, close: float | None) -> tuple[list[float], list[float]]:
    price = close or filled[min(filled)][0].price
    volumes, prices = [], []
    for slot in range(slots):
        price = filled[slot][-1].price if slot in filled else price
        volumes.append(sum((bar.volume for bar in filled.get(slot, ())), 0.0))
        prices.append(price)
    return volumes, prices


def _report(days: list[Bars], labels: list[str], hours: Hours | None, warn: Callable[[str], None]) -> None:
    if not days:
        raise InputError("no day is complete and has volume; check the volume column, --hours and --tz")
    if left_out := sorted(set(labels) - {day.label for day in days}):
        some = ", ".join(left_out[:5]) + (", ..." if len(left_out) > 5 else "")
        warn(f"left out {len(left_out):,} of {len(labels):,} days as short, incomplete or without volume: {some}")
    idle = sum(not volume for day in days for volume in day.volumes) / sum(len(day.volumes) for day in days)
    if hours is None and idle > 0.25:
        warn(f"{idle:.0%} of the bars have no volume; leave out extended hours with --hours and --tz")
