"""Turns the files given to `backtest` or `run` into days: of bars, or of order flow."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, tzinfo
from typing import Literal

from matchgate.backtest.days import DAY_NS, Bars, Hours, cut_days, date_text
from matchgate.backtest.flow import Flow, TimedStep
from matchgate.engine.engine import Engine
from matchgate.engine.venue import Venue, build_engine
from matchgate.jobs import OnProgress, OnWarning, tracked
from matchgate.locations import Location
from matchgate.protocol.commands import AddMarket, Clock, Place
from matchgate.protocol.errors import InputError, suggest
from matchgate.protocol.units import Units
from matchgate.readers import bars, itch, lobster
from matchgate.readers.cells import zone_named
from matchgate.readers.logs import open_log
from matchgate.readers.source import Source
from matchgate.readers.steps import Dialect, Step
from matchgate.readers.table import column_key
from matchgate.replay.runner import Replay, journal_flow
from matchgate.stores import is_journal, reading_journal

# "tape" is a level-1 LOBSTER message file, of which only the executions can be used. "book" is a LOBSTER book file.
Kind = Literal["bars", "tape", "book", "ITCH", "LOBSTER", "log", "journal"]
Columns = str | Mapping[str, str | int]  # As --columns takes them, or each name's title or number.

_UNTIMED_STEP_NS = 10**6
_NASDAQ_TICKS = ("0.01", "0.0001")  # Tried in this order. Shares below a dollar are quoted in the finer one.
_FIRST_DATED_NS = 2 * DAY_NS  # An earlier time is a time of day, from a file that gives no date.
_TITLE_CHARS = 4000  # How far into a CSV its header is looked for.
_ORDER_WORDS = {"side", "buy", "sell", "b", "s"}  # A CSV without any of them is not one of orders.


@dataclass
class DayReader:
    """Reads files as days, given what the user has said about them."""

    dialect: Dialect
    on_warning: OnWarning
    on_progress: OnProgress | None = None
    hours: Hours | None = None
    zone: tzinfo | None = None
    columns: dict[str, str] = field(default_factory=dict)
    venue: Venue | None = None
    tick: str | None = None
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def from_options(
        cls,
        dialect: Dialect,
        hours: str | None,
        tz: str | tzinfo | None,
        columns: Columns | None,
        on_warning: OnWarning,
        on_progress: OnProgress | None = None,
    ) -> "DayReader":
        """From --hours, --tz and --columns as the user wrote them."""
        session = None if hours is None else Hours.parse(hours)
        zone = zone_named(tz) if isinstance(tz, str) else tz
        return cls(dialect, on_warning, on_progress, session, zone, _column_titles(columns))

    def warn(self, text: str) -> None:
        if text not in self.warnings:  # A file is read more than once, and gives the same warnings each time.
            self.warnings.append(text)
            self.on_warning(text)

    def days(self, locations: Sequence[Location]) -> list[Bars] | list[Flow]:
        """Oldest first. Files of bars are joined and then cut into days; each file of orders is one day."""
        kinds = {location: self._kind(location) for location in locations}
        for location in [location for location, kind in kinds.items() if kind == "book"]:
            problem = f"{location} is a LOBSTER book file, which has no times or trades"
            if len(kinds) == 1:
                raise InputError(f"{problem}; give the message file that goes with it")
            self.warn(f"{problem}; leaving it out")
            del kinds[location]
        as_bars = [location for location, kind in kinds.items() if kind in ("bars", "tape")]
        if not as_bars:
            return sorted((self._flow(*found) for found in kinds.items()), key=lambda flow: flow.start)
        if others := [location for location in kinds if location not in as_bars]:
            raise InputError(f"{as_bars[0]} has bars or trades, and {others[0]} has orders; run them apart")
        return cut_days([bar for found in kinds.items() for bar in self._bars(*found)], self.hours, self.warn)

    def _open(self, location: Location) -> Source:
        return Source(location.path(), self.warn, self.dialect.encoding)

    def _kind(self, location: Location) -> Kind:
        if is_journal(location):
            return "journal"
        if location.path().exists() and not location.path().is_file():
            raise InputError(f"{location} is read more than once, so it must be a file and not a pipe")
        if re.search(r"_\d{4}-\d\d-\d\d_.*orderbook", location.path().name):
            return "book"
        with self._open(location) as source:
            if itch.is_itch(source.head):
                return "ITCH"
            if self.columns or bars.has_bars(source):
                return "bars"
            try:
                found = open_log(source, Replay().units_of, self.dialect).format
            except InputError:
                return "bars"  # That reader says best what is missing.
            if found == "LOBSTER":
                return "tape" if re.search(r"_message_1(?!\d)", source.path.name) else "LOBSTER"
            titles = {column_key(word) for word in re.split(r"[,;\t|\n]", source.head_text()[:_TITLE_CHARS])}
            return "log" if found != "CSV" or titles & _ORDER_WORDS else "bars"

    def _bars(self, location: Location, kind: Kind) -> list[bars.Bar]:
        with self._open(location) as source:
            if kind == "bars":
                return bars.read_bars(source, self.dialect, self.zone, self.columns)
            found = bars.bars_of_tape(source, self.dialect, self.zone)
        self.warn(f"{location}: its executions are used as bars of one minute")
        return found

    def _flow(self, location: Location, kind: Kind) -> Flow:
        if kind == "journal":
            with reading_journal(location, self.warn) as journal:
                steps = list(journal_flow(journal))
            return self._as_day(location, Engine, steps, self.dialect.market, self.zone or UTC)
        return self._log(location) if kind == "log" else self._nasdaq(location, kind)

    def _read_steps(self, location: Location, units_of: Callable[[str], Units], dialect: Dialect) -> list[Step]:
        with self._open(location) as source:
            steps = open_log(source, units_of, dialect).steps
            return list(tracked(steps, source.path.name, lambda _: source.progress(), self.on_progress))

    def _log(self, location: Location) -> Flow:
        """Markets that the log uses without adding them exist from the start."""
        steps = self._read_steps(location, Replay(self.venue).units_of, self.dialect)
        commands = [command for step in steps for command in step.commands]
        added = {command.market for command in commands if isinstance(command, AddMarket)}
        implied = dict.fromkeys(c.market for c in commands if isinstance(c, Place) and c.market not in added)

        def new_engine() -> Engine:
            replay = Replay(self.venue)
            for market in implied:
                replay._imply(market)
            return replay.engine

        return self._as_day(location, new_engine, steps, self.dialect.market, self.zone or UTC)

    def _nasdaq(self, location: Location, kind: Kind) -> Flow:
        market = self.dialect.market
        with self._open(location) as source:
            if market is None and kind == "ITCH":
                market = itch.busiest_symbol(source)
                self.warn(f"{location}: trading {market}, its busiest symbol; choose another with --market")
            market = market or lobster.market_of(source, self.dialect)
        ticks = [self.tick] if self.tick else _NASDAQ_TICKS
        venues = [self.venue] if self.venue else [Venue({market: {"kind": "book", "tick": tick}}) for tick in ticks]
        for venue in venues:
            try:
                steps = self._read_steps(location, Replay(venue).units_of, replace(self.dialect, market=market))
                break
            except InputError:
                if venue is venues[-1]:  # A fault that the finest tick does not cure.
                    raise
        dated = bool(steps) and (steps[0].time or 0) > _FIRST_DATED_NS
        zone = (self.zone or zone_named("America/New_York")) if dated else UTC
        return self._as_day(location, lambda: build_engine(Venue(venue.markets)), steps, market, zone)

    def _as_day(
        self, location: Location, new_engine: Callable[[], Engine], steps: list[Step], market: str | None, zone: tzinfo
    ) -> Flow:
        """The steps as a day, which runs from the market's first order to the last step, within the hours."""
        timed = self._timed(location, steps)
        placed = [(at, c.market) for at, (_, _, commands) in enumerate(timed) for c in commands if isinstance(c, Place)]
        market = self._choose_market(location, Counter(name for _, name in placed), market)
        first = next(at for at, name in placed if name == market)
        start, end = timed[first][0], timed[-1][0] + 1
        offset_ns = bars.on_clock(start, zone) - start
        if self.hours is not None:
            opens = self.hours.opening(start + offset_ns) - offset_ns
            start, end = max(start, opens), min(end, opens + self.hours.length_ns)
            if start >= end:
                raise InputError(f"{location} has no orders within --hours; is --tz missing?")
            first = next(at for at in range(first, len(timed)) if timed[at][0] >= start)
        label = f"{market} {date_text(start + offset_ns)}" if start > _FIRST_DATED_NS else market
        return Flow(new_engine, timed, market, start, max(end, start + _UNTIMED_STEP_NS), first, label, offset_ns)

    def _choose_market(self, location: Location, orders: Counter[str], market: str | None) -> str:
        if not orders:
            raise InputError(f"{location} has no orders")
        if market is not None and market not in orders:
            raise InputError(f"{location} has no orders in {market!r}{suggest(market, orders)}")
        busiest = orders.most_common(1)[0][0]
        if market is None and len(orders) > 1:
            self.warn(f"{location}: trading {busiest}, its busiest market; choose another with --market")
        return market or busiest

    def _timed(self, location: Location, steps: list[Step]) -> list[TimedStep]:
        """A step without a time happens with the one before it, or, at the start, with the first that has one."""
        times = [max(_times(step), default=None) for step in steps]
        now = next((time for time in times if time is not None), None)
        if now is None:
            self.warn(f"{location} has no times, so its rows are taken to be a millisecond apart")
            return [(at * _UNTIMED_STEP_NS, step.account, step.commands) for at, step in enumerate(steps)]
        timed: list[TimedStep] = []
        for time, step in zip(times, steps, strict=True):
            now = max(now, time or 0)
            timed.append((now, step.account, step.commands))
        return timed


def _column_titles(columns: Columns | None) -> dict[str, str]:
    if not isinstance(columns, Mapping):
        return bars.parse_columns(columns)
    # Only the names go through the parser, since a title may hold a comma.
    return {known: str(title) for name, title in columns.items() for known in bars.parse_columns(f"{name}=1")}


def _times(step: Step) -> Iterable[int]:
    if step.time is not None:
        return (step.time,)
    return (command.time for command in step.commands if isinstance(command, Clock))
