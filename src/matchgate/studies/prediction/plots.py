"""A study's measures against the step size, as in Figures 2 and 3 of the paper, with time beside them."""

import math
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from matchgate import charts
from matchgate.protocol.units import plain
from matchgate.studies.prediction.runs import Result, Setup

_COLOURS = {"follower": charts.BLUE, "baseline": charts.ORANGE, "reference": charts.GREEN}
_WIDTH_IN, _SECTION_IN = 13, 7
_LINES = ("-", "--", ":", "-.")
_MARKERS = "os^Dv"
_DECADE = "{x:g}"  # matplotlib would write powers of ten as mathematics, which our charts do not read.
_SMALLEST_SHOWN = 1e-6  # A logarithmic axis has no place for zero.
# Each panel's field of a result, its title, and whether its scale is logarithmic.
_PANELS = (
    ("volume", "Volume (shares)", False),
    ("welfare", "Welfare", False),
    ("seconds", "CPU time (s)", True),
    ("ignored", "Violation of (6): a price below a waiting limit", True),
    ("overpaid", "Violation of (5): a price above a filling limit", True),
)


def draw(sections: Sequence[tuple[str, Sequence[Result]]], path: Path) -> None:
    """Six panels for each section, which is a title and its runs."""

    def fill(figure: Figure) -> None:
        for part, (title, results) in zip(figure.subfigures(len(sections), squeeze=False).flat, sections, strict=True):
            part.suptitle(charts.legible(title), fontweight="bold")
            _draw_section(part, results)

    charts.save(fill, (_WIDTH_IN, _SECTION_IN * len(sections)), path)


def _series(result: Result) -> Setup:
    """Runs that differ only in their step make one line."""
    return result.setup._replace(step=None)


def _draw_section(part: Any, results: Sequence[Result]) -> None:
    *panels, trade_off = part.subplots(2, 3).flat
    drawn: dict[str, int] = {}
    for setup, group in groupby(results, _series):
        runs = list(group)
        variant = drawn[setup.solver] = drawn.get(setup.solver, -1) + 1
        style = {"color": _COLOURS[setup.solver], "linestyle": _LINES[variant % len(_LINES)]}
        marker = _MARKERS[variant % len(_MARKERS)]
        for axes, (field, _, logarithmic) in zip(panels, _PANELS, strict=True):
            values = [max(getattr(run, field), _SMALLEST_SHOWN) if logarithmic else getattr(run, field) for run in runs]
            if setup.solver == "follower":  # It has no step to vary.
                axes.axhline(values[0], **style)
                axes.update_datalim([(1, values[0])], updatex=False)
            else:
                axes.plot([float(run.setup.step or 0) for run in runs], values, marker=marker, **style)
        worst = [max(run.overpaid, run.ignored, _SMALLEST_SHOWN) for run in runs]
        trade_off.plot([run.seconds for run in runs], worst, marker=marker, label=_label(setup), **style)
    for axes, (_, title, logarithmic) in zip(panels, _PANELS, strict=True):
        axes.set(title=title, xlabel="step δ (shares)", xscale="log", yscale="log" if logarithmic else "linear")
        axes.autoscale()
    trade_off.set(title="Larger violation against time", xlabel="CPU time (s)", xscale="log", yscale="log")
    for axes in (*panels, trade_off):
        axes.grid(alpha=0.3)
        axes.minorticks_off()
        axes.xaxis.set_major_formatter(_DECADE)
        if axes.get_yscale() == "log":
            axes.yaxis.set_major_formatter(_DECADE)
            axes.set_ylim(_whole_decades(*axes.get_ylim()))
    trade_off.set_xlim(_whole_decades(*trade_off.get_xlim()))
    part.legend(loc="outside lower center", ncols=3)


def _whole_decades(low: float, high: float) -> tuple[float, float]:
    return 10.0 ** math.floor(math.log10(low)), 10.0 ** math.ceil(math.log10(high))


def _label(setup: Setup) -> str:
    settings = (("b", setup.liquidity), ("ε", setup.epsilon))
    return ", ".join([setup.solver, *(f"{name} = {plain(value)}" for name, value in settings if value is not None)])
