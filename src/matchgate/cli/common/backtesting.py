"""The work of `matchgate backtest`: runs each strategy on each day, and reports."""

import json
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack, redirect_stdout
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

from matchgate.backtest.bars import Model, fine_tick, run_bars
from matchgate.backtest.days import Bars, clock_text
from matchgate.backtest.flow import Flow, day_of, run_flow
from matchgate.backtest.outcome import Outcome
from matchgate.backtest.report import page
from matchgate.backtest.report.results import LEGEND, TITLES, Results
from matchgate.cli.common.backtesting_inputs import Inputs
from matchgate.cli.common.output import say, show_table, with_progress
from matchgate.clients.strategies import Day
from matchgate.clients.strategies.catalog import ALGORITHMS, Recipe, apply_settings
from matchgate.clients.strategies.history import NoHistoryError
from matchgate.protocol.errors import InputError
from matchgate.replay.export import replacing

_USUAL = ("twap", "curve", "vwap")
_DEFAULT_QTY = "1000"
_DEFAULT_LATENCY_MS = 1.0


@dataclass(frozen=True)
class Plan:
    """`side` and `qty` are None unless the user gave them."""

    algorithms: Sequence[str]
    settings: Sequence[str]
    side: str | None
    qty: str | None
    lookback: int
    model: Model | None
    latency_ms: float | None
    lot: str | None


def backtest(
    files: Sequence[str], inputs: Inputs, plan: Plan, warnings: list[str], as_json: bool, outputs: dict[str, Path]
) -> None:
    """`outputs` has the path for "csv" and for "html", if wanted. `warnings` fills as the files are read."""
    taken = {Path(file).resolve() for file in (*files, *(name.partition(":")[0] for name in plan.algorithms))}
    for kind, path in outputs.items():
        if path.resolve() in taken:
            raise InputError(f"--{kind} would overwrite {path}, which this run also uses")
        taken.add(path.resolve())
    with ExitStack() as stack:
        opened = {kind: stack.enter_context(replacing(path)) for kind, path in outputs.items()}
        with redirect_stdout(sys.stderr if as_json else sys.stdout):  # A user's strategy may print.
            results = _run(files, inputs, plan, warnings)
        for kind, file in opened.items():
            text = results.as_csv() if kind == "csv" else page.render(results)
            file.write(text.encode("utf-8", "replace"))
    if as_json:
        print(json.dumps(results.as_data(), indent=2))
        return
    say("\n".join([*results.heading(), ""]))
    show_table(TITLES, results.rows())
    say("\n".join(["", LEGEND, *results.notes(), *(f"Wrote {path}" for path in outputs.values())]))


def _recipes(plan: Plan) -> list[Recipe]:
    every = [name for name, kind in ALGORITHMS.items() if plan.side in (None, *kind.sides)]
    names = [name for given in plan.algorithms or _USUAL for name in (every if given == "all" else [given])]
    recipes = [Recipe(name) for name in dict.fromkeys(names)]
    if len({recipe.name for recipe in recipes}) < len(recipes):
        raise InputError("two of the strategies have the same class name; rename one")
    apply_settings(recipes, plan.settings)
    return recipes


def _run(files: Sequence[str], inputs: Inputs, plan: Plan, warnings: list[str]) -> Results:
    recipes = _recipes(plan)
    days: Sequence[Bars | Flow] = inputs.days(files)
    first = plan.lookback if len(days) > plan.lookback else 0
    if not first and plan.lookback:
        few = f"none of the {len(days)} days has {plan.lookback} before it (--lookback), so each uses those it has"
        inputs.warn(few if len(days) > 1 else "there is no earlier day, so the usual volume curve is taken to be flat")
    results = Results(list(files), "", _session(days, first, inputs), plan.lookback, warnings=warnings)
    run_day = _runner(days[0], inputs, plan, results)

    @cache
    def as_history(at: int) -> Day:
        day = days[at]
        return day_of(day) if isinstance(day, Flow) else day

    work = [(recipe, at) for recipe in recipes for at in range(first, len(days))]
    for recipe, at in with_progress(work, "backtest", lambda done: done / len(work)):
        history = [as_history(earlier) for earlier in range(max(0, at - plan.lookback), at)]
        side = plan.side or getattr(recipe.kind, "sides", [None])[0]
        try:
            strategy = recipe.build(qty=plan.qty or _DEFAULT_QTY, side=side, history=history)
            with recipe.blamed():
                _keep(results.runs.setdefault(recipe.name, []), run_day(strategy, days[at]))
        except NoHistoryError as error:
            results.skipped[recipe.name] = str(error)
        except InputError as error:
            raise InputError(f"{recipe.name}: {error}") from None
    results.runs = {name: outcomes for name, outcomes in results.runs.items() if outcomes}
    results.skipped = {name: why for name, why in results.skipped.items() if name not in results.runs}
    if not results.runs:
        raise InputError("; ".join(f"{name}: {why} (see --set)" for name, why in results.skipped.items()))
    return results


def _runner(day: Bars | Flow, inputs: Inputs, plan: Plan, results: Results) -> Callable[..., Outcome]:
    if isinstance(day, Bars):
        if plan.latency_ms is not None or inputs.venue:
            raise InputError("--latency and --venue are for order flow, and these are bars")
        results.model = model = plan.model or "next-bar"
        tick, market = inputs.tick or fine_tick(day.prices[0]), inputs.dialect.market or "BARS"
        return partial(run_bars, model=model, market=market, tick=tick, lot=plan.lot)
    if plan.model or plan.lot:
        raise InputError("--model and --lot are for bars, and this is order flow; a venue file sets its lot")
    results.model = "order-book"
    results.latency_ms = _DEFAULT_LATENCY_MS if plan.latency_ms is None else plan.latency_ms
    if not 0 <= results.latency_ms <= 1e9:
        raise InputError("--latency must be from 0 to 10^9 milliseconds")
    return partial(run_flow, latency_ns=round(results.latency_ms * 10**6))


def _keep(outcomes: list[Outcome], latest: Outcome) -> None:
    traced = [*(day for day in outcomes if day.trace), latest]
    outcomes.append(latest)
    shown = page.shown_in_detail(traced).values()
    for day in traced:
        if not any(day is other for other in shown):
            day.trace = None


def _session(days: Sequence[Bars | Flow], first: int, inputs: Inputs) -> str:
    last = days[-1]
    span = f"{len(days) - first:,} days, {days[first].label} to {last.label}" if len(days) - first > 1 else last.label
    exact = last.end - last.start < 600 * 10**9
    opens, closes = (clock_text(time + last.offset_ns + 10**9 // 2, exact) for time in (last.start, last.end))
    hours = f"{opens}-{'24:00' if closes == '00:00' else closes}"
    zone = f" {inputs.zone}" if inputs.zone else ""
    if isinstance(last, Flow):
        return f"{span}, {hours}{zone}, of order flow."
    size = f"{last.interval_ns / 60e9:g} min" if last.interval_ns >= 60e9 else f"{last.interval_ns / 1e9:g} s"
    history = f", each after {first} days of history" if first else ""
    return f"{span}, {hours}{zone}, in {len(last.prices):,} bars of {size}{history}."
