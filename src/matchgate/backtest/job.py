"""The whole of a backtest: reads the days, runs each strategy on each, and writes the files that were asked for."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import tzinfo
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from matchgate.backtest.bars import Model, fine_tick, run_bars
from matchgate.backtest.days import MINUTE_NS, SECOND_NS, Bars, clock_text
from matchgate.backtest.flow import Flow, as_history, run_flow
from matchgate.backtest.inputs import Columns, DayReader
from matchgate.backtest.outcome import Outcome
from matchgate.backtest.recipes import Algo, Settings, number_text, recipes_for, side_and_qty, source_file
from matchgate.backtest.results import BacktestResult, Conditions, content, shown_in_detail
from matchgate.clients.strategies.catalog import ALGORITHMS, Recipe
from matchgate.clients.strategies.history import NoHistoryError
from matchgate.gateway.venue_file import read_venue
from matchgate.jobs import (
    FilePath,
    OnProgress,
    OnWarning,
    callers_code,
    check_outputs,
    check_range,
    job,
    one_or_many,
    real_paths,
    tracked,
    warner,
)
from matchgate.locations import Location, Place
from matchgate.protocol.errors import InputError
from matchgate.protocol.limits import Side
from matchgate.protocol.units import Number
from matchgate.readers.cells import DateOrder, DecimalMark
from matchgate.readers.steps import Dialect
from matchgate.replay.export import replacing

_DEFAULT_ALGOS = ("twap", "curve", "vwap")
_DEFAULT_QTY = "1000"
_DEFAULT_LATENCY_MS = 1.0
_SHORT_SESSION_NS = 10 * MINUTE_NS  # One shorter than this is described to the second.


@job
def backtest(
    files: Place | Sequence[Place],
    *,
    algo: Algo | Sequence[Algo] | None = None,
    buy: Number | None = None,
    sell: Number | None = None,
    settings: Settings | None = None,
    hours: str | None = None,
    tz: str | tzinfo | None = None,
    lookback: int = 20,
    model: Model | None = None,
    latency_ms: float | None = None,
    csv: FilePath | None = None,
    html: FilePath | None = None,
    market: str | None = None,
    venue: FilePath | None = None,
    tick: Number | None = None,
    lot: Number | None = None,
    columns: Columns | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    dates: DateOrder | None = None,
    on_progress: OnProgress | None = None,
    on_warning: OnWarning | None = None,
) -> BacktestResult:
    """Run strategies on files of bars or of order flow, as `matchgate backtest` does with the same options.

    An `algo` may also be a subclass of Strategy. `settings` stands for --set, and `latency_ms` for --latency.
    The files `csv` and `html` are replaced only if the whole run succeeds.
    """
    locations, algos = [Location(file) for file in one_or_many(files)], one_or_many(algo) or list(_DEFAULT_ALGOS)
    if not locations:
        raise InputError("a backtest needs at least one file")
    check_range("lookback", lookback, 0)
    dialect = Dialect(market, encoding, decimal, dates)
    reader = DayReader.from_options(dialect, hours, tz, columns, warner(on_warning), on_progress)
    reader.venue = None if venue is None else read_venue(Path(venue))
    reader.tick = number_text(tick, "--tick")
    plan = _Plan(*side_and_qty(buy, sell), lookback, model, latency_ms, number_text(lot, "--lot"))
    recipes = recipes_for(_spelt_out(algos, plan.side), settings)
    inputs = real_paths(*map(Location.local, locations), venue, *map(source_file, recipes))
    outputs = {flag: Path(path) for flag, path in (("csv", csv), ("html", html)) if path is not None}
    check_outputs(outputs, inputs)
    with ExitStack() as stack:
        # Opened first, so that a file that cannot be written is found before the work.
        opened = {flag: stack.enter_context(replacing(path)) for flag, path in outputs.items()}
        result = _run(locations, recipes, reader, plan, inputs)
        for flag, file in opened.items():
            file.write(content(result, flag))
    return result


@dataclass(frozen=True)
class _Plan:
    """How each day is traded. What the user did not give is None."""

    side: Side | None
    qty: str | None
    lookback: int
    model: Model | None
    latency_ms: float | None
    lot: str | None


class _FillModel(NamedTuple):
    """`run_day` takes a strategy and a day."""

    name: str
    latency_ms: float | None
    run_day: Callable[..., Outcome]


def _spelt_out(algos: Sequence[Algo], side: Side | None) -> list[Algo]:
    """With "all" replaced by every algorithm that can trade that side."""
    every: list[Algo] = [name for name, kind in ALGORITHMS.items() if side in (None, *kind.sides)]
    return [algo for given in algos for algo in (every if given == "all" else [given])]


def _page(result: BacktestResult) -> str:
    from matchgate.backtest.report import page

    return page.render(result)


def _run(
    locations: list[Location], recipes: list[Recipe], reader: DayReader, plan: _Plan, inputs: list[Path]
) -> BacktestResult:
    days: Sequence[Bars | Flow] = reader.days(locations)
    first = plan.lookback if len(days) > plan.lookback else 0  # The days before it serve only as history.
    if not first and plan.lookback:
        few = f"none of the {len(days)} days has {plan.lookback} before it (--lookback), so each uses those it has"
        reader.warn(few if len(days) > 1 else "there is no earlier day, so the usual volume curve is taken to be flat")
    model = _fill_model(days[0], reader, plan)
    history_of = cache(lambda at: as_history(days[at]))
    outcomes: dict[str, list[Outcome]] = {}
    lacking: dict[str, str] = {}
    work = [(recipe, at) for recipe in recipes for at in range(first, len(days))]
    for recipe, at in tracked(work, "backtest", lambda done: done / len(work), reader.on_progress):
        history = [history_of(earlier) for earlier in range(max(0, at - plan.lookback), at)]
        side = plan.side or getattr(recipe.kind, "sides", [None])[0]
        try:
            with callers_code():
                strategy = recipe.build(qty=_DEFAULT_QTY if plan.qty is None else plan.qty, side=side, history=history)
                with recipe.blamed():
                    outcome = model.run_day(strategy, days[at])
            _keep(outcomes.setdefault(recipe.name, []), outcome)
        except NoHistoryError as error:
            lacking[recipe.name] = str(error)
        except InputError as error:
            raise InputError(f"{recipe.name}: {error}") from None
    skipped = {name: why for name, why in lacking.items() if name not in outcomes}
    if not outcomes:
        raise InputError("; ".join(f"{name}: {why} (see --set)" for name, why in skipped.items()))
    files = list(map(str, locations))
    conditions = Conditions(files, model.name, _describe(days, first, reader), plan.lookback, model.latency_ms)
    return BacktestResult(conditions, outcomes, skipped, reader.warnings, inputs, _page)


def _fill_model(day: Bars | Flow, reader: DayReader, plan: _Plan) -> _FillModel:
    if isinstance(day, Bars):
        if plan.latency_ms is not None or reader.venue:
            raise InputError("--latency and --venue are for order flow, and these are bars")
        model = plan.model or "next-bar"
        tick, market = reader.tick or fine_tick(day.prices[0]), reader.dialect.market or "BARS"
        return _FillModel(model, None, partial(run_bars, model=model, market=market, tick=tick, lot=plan.lot))
    if plan.model or plan.lot:
        raise InputError("--model and --lot are for bars, and this is order flow; a venue file sets its lot")
    latency_ms = _DEFAULT_LATENCY_MS if plan.latency_ms is None else plan.latency_ms
    if not 0 <= latency_ms <= 1e9:
        raise InputError("--latency must be from 0 to 10^9 milliseconds")
    return _FillModel("order-book", latency_ms, partial(run_flow, latency_ns=round(latency_ms * 10**6)))


def _keep(outcomes: list[Outcome], latest: Outcome) -> None:
    """Add a day. A timeline holds every trade, so it is dropped from the days that the report will not draw."""
    traced = [*(day for day in outcomes if day.trace), latest]
    outcomes.append(latest)
    shown = shown_in_detail(traced).values()
    for day in traced:
        if not any(day is other for other in shown):
            day.trace = None


def _describe(days: Sequence[Bars | Flow], first: int, reader: DayReader) -> str:
    """One sentence on the days that are traded: their dates, their hours and their kind."""
    last = days[-1]
    span = f"{len(days) - first:,} days, {days[first].label} to {last.label}" if len(days) - first > 1 else last.label
    short = last.end - last.start < _SHORT_SESSION_NS
    opens, closes = (clock_text(time + last.offset_ns + SECOND_NS // 2, short) for time in (last.start, last.end))
    hours = f"{opens}-{'24:00' if closes == '00:00' else closes}"
    zone = f" {reader.zone}" if reader.zone else ""
    if isinstance(last, Flow):
        return f"{span}, {hours}{zone}, of order flow."
    unit, unit_ns = ("min", MINUTE_NS) if last.interval_ns >= MINUTE_NS else ("s", SECOND_NS)
    history = f", each after {first} days of history" if first else ""
    return f"{span}, {hours}{zone}, in {len(last.prices):,} bars of {last.interval_ns / unit_ns:g} {unit}{history}."
