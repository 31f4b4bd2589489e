"""Makes a study's runs, and prints them as tables or as JSON."""

import json
from decimal import Decimal
from pathlib import Path
from typing import Any

from matchgate.cli.common.output import say, show_table, warn, with_progress
from matchgate.protocol.errors import InputError
from matchgate.protocol.units import plain
from matchgate.studies.prediction import plots
from matchgate.studies.prediction.orders import Orders
from matchgate.studies.prediction.plan import Choices, Section, plan
from matchgate.studies.prediction.runs import Result, measure

_TITLES = (
    "solver", "b", "step", "epsilon", "volume", "welfare", "violation (5)", "violation (6)",
    "seconds", "median ms", "worst ms", "capped",
)  # fmt: skip
_KEY = """
Violation (5): the most that a resting order's price was above its limit while it filled.
Violation (6): the most that a resting order's price was below its limit while it waited.
Times are CPU time, in all and for one order. `capped` counts orders that ran out of work."""


def run_study(name: str, orders: Orders, choices: Choices, plot: Path | None, as_json: bool) -> None:
    if plot:
        plots.check_target(plot)
    sections = plan(orders, choices)
    if not as_json:
        say(f"{name}: {_describe(orders)}")
    finished = []
    for section in sections:
        results = _run(section, complain=section is sections[0])
        finished.append((f"{name}: {section.title.lower()}", results))
        if as_json:
            say("\n".join(json.dumps(_record(result)) for result in results))
        else:
            say(f"\n{section.title}")
            show_table(_TITLES, map(_row, results))
    if not as_json:
        say(_KEY)
    if plot:
        plots.draw(finished, plot)


def _run(section: Section, complain: bool) -> list[Result]:
    setups = with_progress(section.setups, section.title, lambda count: count / len(section.setups))
    results = [measure(section.orders, setup) for setup in setups]
    if complain and (rejected := results[0].rejected):
        if len(rejected) >= len(section.orders.entries):
            raise InputError(f"every order was rejected; the first: {rejected[0]}")
        warn(f"{len(rejected):,} of the commands were rejected; the first: {rejected[0]}")
    return results


def _describe(orders: Orders) -> str:
    if len(orders.markets) > 1:
        return f"{len(orders.markets):,} markets; volume and welfare are summed, and violations are the worst in any"
    (settings,) = orders.markets.values()
    kind = "variables" if "variables" in settings else "outcomes"
    names = [str(name) for name in settings[kind]]
    listed = ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")
    return f"one market, over the {'yes/no ' if kind == 'variables' else ''}{kind} {listed}"


def _row(result: Result) -> list[str]:
    solver, *numbers = result.setup
    return [
        str(solver), *(plain(number) if isinstance(number, Decimal) else "" for number in numbers),
        f"{result.volume:,.1f}", f"{result.welfare:z,.3f}", f"{result.overpaid:.6f}", f"{result.ignored:.6f}",
        f"{result.seconds:,.3f}", f"{1e3 * result.median_seconds:,.2f}", f"{1e3 * result.worst_seconds:,.2f}",
        f"{result.capped:,}",
    ]  # fmt: skip


def _record(result: Result) -> dict[str, Any]:
    """A result as JSON. Its keys are public."""
    settings = {
        name: float(value) if isinstance(value, Decimal) else value for name, value in result.setup._asdict().items()
    }
    return settings | {
        "orders": result.orders,
        "volume": result.volume,
        "welfare": result.welfare,
        "violation_5": result.overpaid,
        "violation_6": result.ignored,
        "seconds": result.seconds,
        "median_seconds": result.median_seconds,
        "worst_seconds": result.worst_seconds,
        "capped": result.capped,
        "rejected": len(result.rejected),
    }
