"""A comparison in people's units: as plain values, and as tables."""

from typing import Any

from matchgate.studies.clearing.comparison import OPTIMUM, Comparison, Row, Standings

TITLES = (
    "policy", "trades", "surplus", "buy volume", "sell volume", "subsidy", "mean wait", "ratio", "guaranteed",
)  # fmt: skip
_AMOUNTS = ("surplus", "buy_volume", "sell_volume", "subsidy")
_DURATIONS = (("d", 86_400), ("h", 3_600), ("min", 60), ("s", 1), ("ms", 1e-3), ("us", 1e-6), ("ns", 1e-9))


def summary(comparison: Comparison, results: list[Standings]) -> dict[str, Any]:
    tape = comparison.tape
    return {
        "market": tape.market,
        "bids": len(tape.bids),
        "tick": tape.units.tick.text(1),
        "min_price": tape.units.tick.text(comparison.min_price),
        "max_price": tape.units.tick.text(comparison.max_price),
        "objectives": {s.objective: [_figures(comparison, s, row) for row in s.rows] for s in results},
        "notes": tape.notes + _notes(comparison, results),
    }


def _figures(comparison: Comparison, standings: Standings, row: Row) -> dict[str, Any]:
    units, totals = comparison.tape.units, row.totals
    lot, per_unit = float(units.lot.step), float(units.lot.step * units.tick.step)
    timed = totals.trades and row.policy != OPTIMUM
    return {
        "policy": row.policy,
        "threshold": None if row.threshold is None else units.tick.text(row.threshold),
        "trades": _tidy(totals.trades * lot),
        **{name: _tidy(getattr(totals, name) * per_unit) for name in _AMOUNTS},
        "mean_wait_s": _tidy(totals.waited / totals.trades / 2e9) if timed else None,
        "ratio": standings.ratio(row),
        "guaranteed": row.guarantee,
    }


def _tidy(figure: float) -> float:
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


def label(figures: dict[str, Any]) -> str:
    return f"{figures['policy']} at {figures['threshold']}" if figures["threshold"] else figures["policy"]


def table_rows(rows: list[dict[str, Any]]) -> list[list[str]]:
    places = {name: _places([row[name] for row in rows]) for name in ("trades", *_AMOUNTS)}
    return [
        [
            label(row),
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
    return next((places for places in range(18) if max(column) * 10**places >= 1_000), 18)


def _duration(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    unit, size = next(((unit, size) for unit, size in _DURATIONS if seconds >= size), ("s", 1))
    return f"{seconds / size:,.1f} {unit}"
