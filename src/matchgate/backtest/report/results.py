"""The results of a backtest, and their forms as text and data."""

import csv
import io
from dataclasses import dataclass, field
from typing import Any

from matchgate.backtest.outcome import Outcome, summarise
from matchgate.replay.export import spreadsheet_text

MODELS = {
    "next-bar": "each order is fixed before its bar is seen, and trades at that bar's close with no market impact",
    "price-volume": "an order may trade at the close of a bar that it has already seen, which a live order cannot",
    "order-book": "orders queue and trade with the recorded ones, which do not react to them",
}
TITLES = ("algorithm", "days", "slippage", "tracking", "filled", "against", "worst ratio", "guaranteed")
LEGEND = (
    "Slippage is the mean cost against the VWAP of others' trades, and tracking its root mean square, in basis "
    "points. A ratio is the benchmark over a seller's price, with anything unsold counted as worthless, or a "
    "buyer's price over the benchmark. Both ratios are those of their worst day."
)


@dataclass
class Results:
    """`runs` has each strategy's outcomes, day by day. `skipped` says why a strategy has none."""

    files: list[str]
    model: str
    session: str
    lookback: int
    latency_ms: float | None = None
    runs: dict[str, list[Outcome]] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def heading(self) -> list[str]:
        latency = "" if self.latency_ms is None else f", after a latency of {self.latency_ms:g} ms"
        return [self.session, f"Model {self.model}: {MODELS[self.model]}{latency}."]

    def as_data(self) -> dict[str, Any]:
        algorithms = {
            name: summarise(days) | {"by_day": [day.figures() for day in days]} for name, days in self.runs.items()
        }
        settings = {name: getattr(self, name) for name in ("files", "model", "session", "lookback", "latency_ms")}
        return settings | {"algorithms": algorithms, "skipped": self.skipped, "warnings": self.warnings}

    def as_csv(self) -> str:
        rows = [dict(algorithm=name, **day.figures()) for name, days in self.runs.items() for day in days]
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerow(rows[0])
        for row in rows:
            row["broken_assumptions"] = "; ".join(row["broken_assumptions"])
            row["rejections"] = sum(row["rejections"].values())
            writer.writerow(map(spreadsheet_text, row.values()))
        return text.getvalue()

    def rows(self) -> list[tuple[str, ...]]:
        return [_row(name, summarise(days)) for name, days in self.runs.items()]

    def notes(self) -> list[str]:
        """Strategies with the same note share a line."""
        about: dict[str, list[str]] = {}
        for name, days in self.runs.items():
            for note in self._notes_on(days):
                about.setdefault(note, []).append(name)
        for name, why in self.skipped.items():
            about.setdefault(f"not run; {why}.", []).append(name)
        return [f"{', '.join(names)}: {note}" for note, names in about.items()]

    def _notes_on(self, days: list[Outcome]) -> list[str]:
        figures, notes = summarise(days), []
        if days[0].qty is None:
            bought, sold = sum(day.bought for day in days), sum(day.sold for day in days)
            notes.append(f"bought {bought:,.8g} and sold {sold:,.8g}, for a profit of {figures['profit']:,.2f}.")
        if "E" in figures:
            notes.append(f"E is {number(figures['E'], '.3f')} and C is {number(figures['C'], '.3f')}.")
        if broken := [day for day in days if day.guarantee and day.guarantee.broken]:
            first = "; ".join(broken[0].guarantee.broken if broken[0].guarantee else ())
            when = f" on {broken[0].label}" if len(days) > 1 else ""
            notes.append(f"assumptions broke{_share(len(broken), days)}: {first}{when}.")
        if missed := figures["days_guarantee_missed"]:
            notes.append(f"did worse than guaranteed{_share(missed, days)}.")
        if figures["guarantee_on_average"]:
            notes.append("the guarantee is for the mean over the random draw, not for each day.")
        if figures["guarantee_model"] not in (None, self.model):
            notes.append(f"the guarantee is proven for the {figures['guarantee_model']} model, not for this one.")
        notes += [f"{count:,} commands were rejected as {why}." for why, count in figures["rejections"].items()]
        return notes


def number(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def _share(count: int, days: list[Outcome]) -> str:
    return f" on {count:,} of {len(days):,} days" if len(days) > 1 else ""


def _row(name: str, figures: dict[str, Any]) -> tuple[str, ...]:
    promised = number(figures["guaranteed_ratio"], ".4f") if figures["guarantee_model"] else "none"
    return (
        name,
        f"{figures['days']:,}",
        number(figures["slippage_bps"], "z.2f"),
        number(figures["rmse_bps"], ".2f"),
        number(figures["fill_rate"], ".1%"),
        figures["benchmark"],
        number(figures["worst_ratio"], ".4f"),
        "no bound" if promised == "-" else promised,
    )
