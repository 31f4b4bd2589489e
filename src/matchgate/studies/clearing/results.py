"""The result of a comparison, in people's units: as plain values, and as tables."""

from pathlib import Path
from typing import Any

from matchgate.jobs import FilePath, check_plot, job, plain_table, with_decimals
from matchgate.protocol.errors import InputError
from matchgate.studies.clearing.comparison import OPTIMUM, Comparison, Row, Standings

TITLES = (
    "policy", "trades", "surplus", "buy volume", "sell volume", "subsidy", "mean wait", "ratio", "guaranteed",
)  # fmt: skip
LEGEND = "The ratio is the optimum over the result: 1 is as good as hindsight."
_MOST_PLACES = 18
_AMOUNTS = ("surplus", "buy_volume", "sell_volume", "subsidy")
_DURATIONS = (("d", 86_400), ("h", 3_600), ("min", 60), ("s", 1), ("ms", 1e-3), ("us", 1e-6), ("ns", 1e-9))


class CompareResult:
    """How each policy did for each objective. It shows itself as the tables that the command prints."""

    def __init__(self, file_name: str, comparison: Comparison, standings: list[Standings], inputs: list[Path]) -> None:
        self._file_name = file_name
        self._comparison = comparison
        self._standings = standings
        self._inputs = inputs  # Which no plot may replace.

    def rows(self) -> list[dict[str, Any]]:
        """One for each objective and policy."""
        rows = [{"objective": name} | row for name, rows in self.as_dict()["objectives"].items() for row in rows]
        return [with_decimals(row, ("threshold", "trades", *_AMOUNTS)) for row in rows]

    def as_dict(self) -> dict[str, Any]:
        """What --json prints."""
        comparison, stream = self._comparison, self._comparison.stream
        return {
            "market": stream.market,
            "bids": len(stream.bids),
            "tick": stream.units.tick.text(1),
            "min_price": stream.units.tick.text(comparison.min_price),
            "max_price": stream.units.tick.text(comparison.max_price),
            "objectives": {s.objective: [_figures(comparison, s, row) for row in s.rows] for s in self._standings},
            "notes": stream.notes + _notes(comparison, self._standings),
        }

    @job
    def plot(self, file: FilePath) -> None:
        """Draw what --plot does, into a .png, .svg or .pdf file."""
        from matchgate.studies.clearing import plots

        path, stream = Path(file), self._comparison.stream
        check_plot(path, self._inputs)
        try:
            plots.draw(self._standings, stream.units.tick, f"{self._file_name}: {len(stream.bids):,} bids", path)
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None

    def __repr__(self) -> str:
        summary = self.as_dict()
        objectives = summary["objectives"].items()
        tables = [f"Objective: {name}\n{plain_table(TITLES, table_rows(rows))}" for name, rows in objectives]
        return "\n\n".join([heading(summary), *tables, "\n".join([LEGEND, *summary["notes"]])])


def heading(summary: dict[str, Any]) -> str:
    return "{bids:,} bids, with prices from {min_price} to {max_price} and a tick of {tick}".format_map(summary)


def _figures(comparison: Comparison, standings: Standings, row: Row) -> dict[str, Any]:
    units, totals = comparison.stream.units, row.totals
    lot, per_unit = float(units.lot.step), float(units.lot.step * units.tick.step)
    timed = totals.trades and row.policy != OPTIMUM
    return {
        "policy": row.policy,
        "threshold": None if row.threshold is None else units.tick.text(row.threshold),
        "trades": _tidy(totals.trades * lot),
        **{name: _tidy(getattr(totals, name) * per_unit) for name in _AMOUNTS},
        "mean_wait_s": _tidy(totals.mean_wait_s()) if timed else None,
        "ratio": standings.ratio(row),
        "guaranteed": row.guarantee,
    }


def _tidy(figure: float) -> float:
    """Without the noise that floating point leaves in the last digits."""
    return float(f"{figure:.14g}")


def _notes(comparison: Comparison, results: list[Standings]) -> list[str]:
    notes = []
    if drawn := [standings for standings in results if standings.sweeps]:
        rough = ", ".join(standings.objective for standings in drawn if not standings.exact)
        how = f"estimated from {comparison.draws} quantiles for {rough} (see --draws)" if rough else "exact"
        notes.append(f"Expectations over the threshold are {how}. hedge is the mean of {comparison.seeds} seeds.")
        notes.append("A row such as `wait at 5` has the best fixed threshold that was tried, chosen in hindsight.")
    if comparison.cancels:
        notes.append(f"Cancelled bids: {comparison.cancels:,}. The optimum may use them, so wait has no guarantee.")
    if any(row.totals.forgotten for standings in results for row in standings.rows):
        notes.append("A policy outran its `history` setting, and so lost its guarantee.")
    return notes


def _label(figures: dict[str, Any]) -> str:
    return f"{figures['policy']} at {figures['threshold']}" if figures["threshold"] else figures["policy"]


def table_rows(rows: list[dict[str, Any]]) -> list[list[str]]:
    places = {name: _places([row[name] for row in rows]) for name in ("trades", *_AMOUNTS)}
    return [
        [
            _label(row),
            *(f"{row[name]:,.{digits}f}" for name, digits in places.items()),
            _duration(row["mean_wait_s"]),
            "inf" if row["ratio"] is None else f"{row['ratio']:,.3f}",
            "-" if row["guaranteed"] is None else f"{row['guaranteed']:.2f}",
        ]
        for row in rows
    ]


def _places(column: list[float]) -> int:
    """Enough for about four digits of the largest, unless all are whole."""
    if all(figure == round(figure) for figure in column):
        return 0
    return next((places for places in range(_MOST_PLACES) if max(column) * 10**places >= 1_000), _MOST_PLACES)


def _duration(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    unit, size = next(((unit, size) for unit, size in _DURATIONS if seconds >= size), ("s", 1))
    return f"{seconds / size:,.1f} {unit}"
