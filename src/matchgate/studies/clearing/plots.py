"""Draws a comparison: each policy's share of the optimum, and how that depends on the threshold."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from matchgate import charts
from matchgate.protocol.units import Scale
from matchgate.studies.clearing.comparison import BOOK, Row, Standings

_COLOURS = {BOOK: charts.GREY, "greedy": charts.ORANGE, "wait": charts.BLUE, "hedge": charts.GREEN}
_WIDTH_IN, _TITLE_IN, _ROW_IN = 11, 0.6, 2.6


def draw(results: list[Standings], tick: Scale, title: str, path: Path) -> None:
    """A row of two charts for each objective."""

    def fill(figure: Figure) -> None:
        figure.suptitle(charts.legible(title))
        for standings, (left, right) in zip(results, figure.subplots(len(results), 2, squeeze=False), strict=True):
            _draw_shares(left, standings, tick)
            if standings.sweeps:
                _draw_sweeps(right, standings, tick)
            else:
                _draw_waits(right, standings)

    charts.save(fill, (_WIDTH_IN, _TITLE_IN + _ROW_IN * len(results)), path)


def _percent(standings: Standings, value: float) -> float:
    best = standings.value(standings.rows[0])
    return 100 * value / best if best else 100.0


def _draw_bars(axes: Any, rows: list[Row], labels: list[str], lengths: list[float], style: str) -> None:
    bars = axes.barh(labels, lengths, color=[_COLOURS[row.policy] for row in rows])
    for bar, row in zip(bars, rows, strict=True):
        bar.set_alpha(1 if row.threshold is None else 0.45)
    axes.bar_label(bars, fmt=style, padding=3)
    axes.invert_yaxis()


def _draw_shares(axes: Any, standings: Standings, tick: Scale) -> None:
    rows = standings.rows[1:]
    labels = [row.policy if row.threshold is None else f"{row.policy} at {tick.text(row.threshold)}" for row in rows]
    _draw_bars(axes, rows, labels, [_percent(standings, standings.value(row)) for row in rows], "%.1f")
    floors = [(100 / row.guarantee, at) for at, row in enumerate(rows) if row.guarantee]
    axes.scatter(*zip(*floors, strict=True), marker="|", s=200, color="black", zorder=3)
    axes.set(xlim=(0, 112), xlabel="% of the offline optimum (a stroke marks the guarantee)")
    axes.set_title(standings.objective.replace("_", " "), loc="left", fontweight="bold")


def _draw_waits(axes: Any, standings: Standings) -> None:
    rows = standings.rows[1:]
    seconds = [row.totals.mean_wait_s() for row in rows]
    _draw_bars(axes, rows, [row.policy for row in rows], seconds, "%.4g")
    axes.set(xlabel="mean seconds from arrival to trade", xlim=(0, 1.15 * max(seconds) or 1))


def _draw_sweeps(axes: Any, standings: Standings, tick: Scale) -> None:
    for policy, sweep in standings.sweeps.items():
        shown = [threshold for threshold, value in sweep.items() if value]
        shown = list(sweep)[: len(shown) + 1]  # Beyond the first without a trade, all are alike.
        shares = [_percent(standings, sweep[threshold]) for threshold in shown]
        axes.plot([float(tick.decimal(t)) for t in shown], shares, ".-", color=_COLOURS[policy], label=policy)
    for row in standings.rows:
        if row.policy in (BOOK, "hedge"):
            axes.axhline(
                _percent(standings, standings.value(row)), ls="--", color=_COLOURS[row.policy], label=row.policy
            )
    axes.set(xlabel="fixed threshold", ylabel="% of the offline optimum", ylim=(0, 105))
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
