"""The result of a backtest, and its forms as text and data."""

import csv
import io
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from matchgate.backtest.outcome import Outcome, summarise
from matchgate.jobs import (
    FilePath,
    check_outputs,
    job,
    plain_table,
    with_decimals,
)
from matchgate.replay.export import replacing, spreadsheet_text

MODELS = {
    "next-bar": "each order is fixed before its bar is seen, and trades at that bar's close with no market impact",
    "price-volume": "an order may trade at the close of a bar that it has already seen, which a live order cannot",
    "order-book": "orders queue and trade with the recorded ones, which do not react to them",
}
AMOUNTS = ("qty", "bought", "sold", "average_price", "vwap", "volume", "profit")
_SHOWN_AS_ALL = 0.9995  # A fill rate from here up reads as 100.0% or more.
TITLES = ("algorithm", "days", "slippage", "tracking", "filled", "against", "worst ratio", "guaranteed")
LEGEND = (
    "Slippage is the mean cost against the VWAP of others' trades, and tracking its root mean square, in basis "
    "points. A ratio is the benchmark over a seller's price, with anything unsold counted as worthless, or a "
    "buyer's price over the benchmark. Both ratios are those of their worst day."
)


class Conditions(NamedTuple):
    """What all the strategies ran under. `session` is a sentence on the days. The names are keys of the JSON."""

    files: list[str]
    model: str
    session: str
    lookback: int
    latency_ms: float | None


class BacktestResult:
    """How each strategy did on each day. It shows itself as the table that the command prints."""

    def __init__(
        self,
        conditions: Conditions,
        outcomes: dict[str, list[Outcome]],
        skipped: dict[str, str],
        warnings: list[str],
        inputs: list[Path],
        render: Callable[["BacktestResult"], str],
    ) -> None:
        self._conditions = conditions
        self._outcomes = outcomes  # Each strategy's, day by day.
        self._skipped = skipped  # Why a strategy has none.
        self._warnings = warnings
        self._inputs = inputs  # Which no output may replace.
        self._render = render  # Makes the report, whose code builds on this module.

    def rows(self) -> list[dict[str, Any]]:
        """One for each strategy and day, with the columns of --csv."""
        return [with_decimals(row, AMOUNTS) for row in _plain_rows(self)]

    @job
    def write_csv(self, file: FilePath) -> None:
        """Write what --csv does."""
        self._write("csv", file)

    @job
    def write_html(self, file: FilePath) -> None:
        """Write the report that --html does."""
        self._write("html", file)

    def _write(self, form: str, file: FilePath) -> None:
        check_outputs({form: file}, self._inputs)
        with replacing(Path(file)) as opened:
            opened.write(content(self, form))

    def as_dict(self) -> dict[str, Any]:
        """What --json prints."""
        algorithms = {
            name: summarise(days) | {"by_day": [day.figures() for day in days]} for name, days in self._outcomes.items()
        }
        return self._conditions._asdict() | {
            "algorithms": algorithms,
            "skipped": self._skipped,
            "warnings": self._warnings,
        }

    def __repr__(self) -> str:
        warnings = [f"warning: {text}" for text in self._warnings]
        return "\n".join([*heading(self), "", plain_table(TITLES, table_rows(self)), *notes(self), *warnings])


def flattened(figures: dict[str, Any]) -> dict[str, Any]:
    """A day's figures with one plain value in each."""
    broken, rejections = figures["broken_assumptions"], figures["rejections"]
    return figures | {"broken_assumptions": "; ".join(broken), "rejections": sum(rejections.values())}


def content(result: BacktestResult, form: str) -> bytes:
    """The file that the option `csv` or `html` asks for."""
    return (_as_csv(result) if form == "csv" else result._render(result)).encode("utf-8", "replace")


def _plain_rows(result: BacktestResult) -> list[dict[str, Any]]:
    return [{"algorithm": name} | flattened(day.figures()) for name, days in result._outcomes.items() for day in days]


def _as_csv(result: BacktestResult) -> str:
    rows, text = _plain_rows(result), io.StringIO()
    writer = csv.writer(text)
    writer.writerow(rows[0])
    writer.writerows(map(spreadsheet_text, row.values()) for row in rows)
    return text.getvalue()


def heading(result: BacktestResult) -> list[str]:
    _, model, session, _, latency_ms = result._conditions
    latency = "" if latency_ms is None else f", after a latency of {latency_ms:g} ms"
    return [session, f"Model {model}: {MODELS[model]}{latency}."]


def table_rows(result: BacktestResult) -> list[tuple[str, ...]]:
    """One for each strategy, under TITLES."""
    return [_table_row(name, summarise(days)) for name, days in result._outcomes.items()]


def notes(result: BacktestResult) -> list[str]:
    """What the table cannot show. Strategies with the same note share a line."""
    about: dict[str, list[str]] = {}
    for name, days in result._outcomes.items():
        for note in _notes_on(days, result._conditions.model):
            about.setdefault(note, []).append(name)
    for name, why in result._skipped.items():
        about.setdefault(f"not run; {why}.", []).append(name)
    return [f"{', '.join(names)}: {note}" for note, names in about.items()]


def shown_in_detail(days: Sequence[Outcome]) -> dict[str, Outcome]:
    """The days that get charts of their own in the report, by their heading."""
    farthest = max((day for day in days if day.trace), key=lambda day: abs(day.slippage_bps or 0))
    if farthest is days[-1]:
        return {"The last day" if len(days) > 1 else "": farthest}
    return {"The last day": days[-1], "The day farthest from the VWAP": farthest}


def number(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def _notes_on(days: list[Outcome], model: str) -> list[str]:
    figures, lines = summarise(days), []
    if days[0].qty is None:
        bought, sold = sum(day.bought for day in days), sum(day.sold for day in days)
        lines.append(f"bought {bought:,.8g} and sold {sold:,.8g}, for a profit of {figures['profit']:,.2f}.")
    if short := [day for day in days if day.shortfall]:
        when = f", as on {short[0].label}" if len(days) > 1 else ""
        lines.append(f"fell short{_on_some(len(short), days)}{when}: it {short[0].shortfall}.")
    if "E" in figures:
        lines.append(f"E is {number(figures['E'], '.3f')} and C is {number(figures['C'], '.3f')}.")
    if broken := [(day.label, day.guarantee.broken) for day in days if day.guarantee and day.guarantee.broken]:
        label, assumptions = broken[0]
        when = f" on {label}" if len(days) > 1 else ""
        lines.append(f"assumptions broke{_on_some(len(broken), days)}: {'; '.join(assumptions)}{when}.")
    if missed := figures["days_guarantee_missed"]:
        lines.append(f"did worse than guaranteed{_on_some(missed, days)}.")
    if figures["guarantee_on_average"]:
        lines.append("the guarantee is for the mean over the random draw, not for each day.")
    if figures["guarantee_model"] not in (None, model):
        lines.append(f"the guarantee is proven for the {figures['guarantee_model']} model, not for this one.")
    return lines + [f"{count:,} commands were rejected as {why}." for why, count in figures["rejections"].items()]


def _on_some(count: int, days: list[Outcome]) -> str:
    return f" on {count:,} of {len(days):,} days" if len(days) > 1 else ""


def _short_of_all(fill_rate: float) -> str:
    """Neither rounding nor the days on which more was traded may hide that some fell short."""
    return f"{fill_rate:.1%}" if fill_rate < _SHOWN_AS_ALL else f"{fill_rate:.1%} (short)"


def _table_row(name: str, figures: dict[str, Any]) -> tuple[str, ...]:
    promised = number(figures["guaranteed_ratio"], ".4f") if figures["guarantee_model"] else "none"
    return (
        name,
        f"{figures['days']:,}",
        number(figures["slippage_bps"], "z.2f"),
        number(figures["rmse_bps"], ".2f"),
        number(figures["fill_rate"], ".1%") if not figures["days_short"] else _short_of_all(figures["fill_rate"]),
        figures["benchmark"],
        number(figures["worst_ratio"], ".4f"),
        "no bound" if promised == "-" else promised,
    )
