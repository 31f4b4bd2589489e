"""The result of a study: as plain values, and as tables."""

from decimal import Decimal
from pathlib import Path
from typing import Any

from matchgate.jobs import FilePath, check_plot, job, plain_table, with_decimals
from matchgate.protocol.units import plain
from matchgate.readers.prediction_orders import PredictionOrders
from matchgate.studies.prediction.runs import Result

TITLES = (
    "solver", "b", "step", "epsilon", "volume", "welfare", "violation (5)", "violation (6)",
    "seconds", "median ms", "worst ms", "capped",
)  # fmt: skip
LEGEND = """\
Violation (5): the most that a resting order's price was above its limit while it filled.
Violation (6): the most that a resting order's price was below its limit while it waited.
Times are CPU time, in all and for one order. `capped` counts orders that ran out of work."""
_AMOUNTS = ("liquidity", "step", "epsilon", "volume", "welfare")
_NAMES_LISTED = 12


class StudyResult:
    """The measures of each run. It shows itself as the tables that the command prints."""

    def __init__(
        self, file_name: str, orders: PredictionOrders, tables: list[tuple[str, list[Result]]], inputs: list[Path]
    ) -> None:
        self._file_name = file_name
        self._orders = orders
        self._tables = tables  # Each has a title, and runs that were made on the same orders.
        self._inputs = inputs  # Which no plot may replace.

    def rows(self) -> list[dict[str, Any]]:
        """One for each run, with the keys of --json."""
        return [with_decimals(run, _AMOUNTS) for run in self.as_dict()["runs"]]

    def as_dict(self) -> dict[str, Any]:
        """The objects that --json prints, under "runs"."""
        return {"runs": [record(run) for _, runs in self._tables for run in runs]}

    @job
    def plot(self, file: FilePath) -> None:
        """Draw what --plot does, into a .png, .svg or .pdf file."""
        from matchgate.studies.prediction import plots

        check_plot(Path(file), self._inputs)
        plots.draw([(f"{self._file_name}: {title.lower()}", runs) for title, runs in self._tables], Path(file))

    def __repr__(self) -> str:
        tables = [f"{title}\n{plain_table(TITLES, map(table_row, runs))}" for title, runs in self._tables]
        return "\n\n".join([heading(self), *tables, LEGEND])


def heading(result: StudyResult) -> str:
    return f"{result._file_name}: {_describe(result._orders)}"


def latest_table(result: StudyResult) -> tuple[str, list[Result]] | None:
    """The title and the runs that finished last, or None before the first."""
    return result._tables[-1] if result._tables else None


def _describe(orders: PredictionOrders) -> str:
    if len(orders.markets) > 1:
        return f"{len(orders.markets):,} markets; volume and welfare are summed, and violations are the worst in any"
    (settings,) = orders.markets.values()
    kind = "variables" if "variables" in settings else "outcomes"
    names = [str(name) for name in settings[kind]]
    listed = ", ".join(names[:_NAMES_LISTED]) + (", ..." if len(names) > _NAMES_LISTED else "")
    return f"one market, over the {'yes/no ' if kind == 'variables' else ''}{kind} {listed}"


def table_row(result: Result) -> list[str]:
    solver, *numbers = result.setup
    return [
        str(solver), *(plain(number) if isinstance(number, Decimal) else "" for number in numbers),
        f"{result.volume:,.1f}", f"{result.welfare:z,.3f}", f"{result.overpaid:.6f}", f"{result.ignored:.6f}",
        f"{result.seconds:,.3f}", f"{1e3 * result.median_seconds:,.2f}", f"{1e3 * result.worst_seconds:,.2f}",
        f"{result.capped:,}",
    ]  # fmt: skip


def record(result: Result) -> dict[str, Any]:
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
