"""The report's figures: a strategy's days side by side, and one day in detail. page.html colours them by class."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate, groupby

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from matchgate import charts
from matchgate.backtest.days import MINUTE_NS, SECOND_NS, clock_text
from matchgate.backtest.outcome import Outcome, Timeline

Point = tuple[float, float]
Fill = tuple[int, float, float]

# In pixels. The margins hold the axes' labels.
_WIDTH = 900
_LEFT, _RIGHT, _TOP, _BOTTOM = 74, 30, 10, 24
_COLUMNS = _WIDTH - _LEFT - _RIGHT
_WIDEST_BAR, _THINNEST_BAR = 24.0, 0.2
_SMALLEST_DOT, _LARGEST_DOT = 3.0, 12.0

_MOST_DOTS = 400  # On each side: one for every two pixels.
_MOST_DAY_LABELS, _LONGEST_DAY_LABEL = 7, 24
_MOST_CLOCK_STEPS = 9
_CLOCK_STEPS_S = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 10_800, 21_600, 86_400)


def slippage_by_day(days: Sequence[Outcome]) -> str:
    def draw(axes: Axes) -> None:
        labelled = range(0, len(days), math.ceil(len(days) / _MOST_DAY_LABELS))
        axes.set_xticks(labelled, [days[at].label[:_LONGEST_DAY_LABEL] for at in labelled])
        axes.set_xlim(-0.5, len(days) - 0.5)
        _fit(axes, [0, *(day.slippage_bps or 0 for day in days)])
        low, high = axes.get_ylim()
        pixel = (high - low) / axes.bbox.height * axes.figure.dpi / charts.POINTS_PER_INCH
        width = max(_THINNEST_BAR, min(_WIDEST_BAR, 0.7 * _COLUMNS / len(days)))
        costs = {at: day.slippage_bps for at, day in enumerate(days) if day.slippage_bps is not None}
        for kind in ("worse", "better"):
            shown = {at: bps for at, bps in costs.items() if (bps > 0) == (kind == "worse")}
            ends = [math.copysign(max(abs(bps), pixel), bps) for bps in shown.values()]
            bars = axes.vlines(list(shown), 0, ends, linewidth=width)
            charts.classify(bars, f"bar {kind}")
            charts.add_hints(bars, [f"{days[at].label}: {bps:.2f} bps" for at, bps in shown.items()])

    keys = {"worse": "worse than VWAP", "better": "better"}
    return _figure(draw, 170, "Slippage by day", "Slippage by day, in basis points", keys)


def prices(timeline: Timeline) -> str:
    """The market's price and its VWAP so far, with a dot for each of the strategy's fills."""
    trades, fills = timeline.trades, _merged_fills(timeline)
    volumes = accumulate(qty for _, _, qty in trades)
    values = accumulate(price * qty for _, price, qty in trades)
    vwaps = [(trade[0], value / volume) for trade, value, volume in zip(trades, values, volumes, strict=True) if volume]
    sides: dict[str, list[Fill]] = {}
    for fill in fills:
        sides.setdefault("bought" if fill[2] > 0 else "sold", []).append(fill)

    def draw(axes: Axes) -> None:
        _clock_across(axes, timeline)
        _fit(axes, [price for _, price, _ in (*trades, *fills)])
        _line(axes, timeline, [(time, price) for time, price, _ in trades], "price")
        _line(axes, timeline, vwaps, "vwap")
        for side, own in sides.items():
            _dots(axes, timeline, own, side, largest=max(abs(qty) for _, _, qty in fills))

    keys = {"price": "price", "vwap": "VWAP so far"} | {side: f"{side} (larger: more)" for side in sides}
    return _figure(draw, 260, "Price, VWAP and fills", "Price", keys)


def position(timeline: Timeline) -> str:
    held = _running_total(timeline, [(time, qty) for time, _, qty in timeline.fills], 1)

    def draw(axes: Axes) -> None:
        _clock_across(axes, timeline)
        _fit(axes, [qty for _, qty in held])
        _line(axes, timeline, held, "filled", stepped=True)

    return _figure(draw, 170, "Position", "Position", {})


def schedule(timeline: Timeline, qty: float, volume: float) -> str:
    """What a parent order for `qty` had sent and filled, beside the market's `volume`, each in per cent."""
    sent: list[Point] = [(timeline.start, 0.0), *((time, 100 * so_far / qty) for time, so_far in timeline.schedule)]
    lines = {
        "volume": _running_total(timeline, [(time, size) for time, _, size in timeline.trades], 100 / (volume or 1)),
        "schedule": [*sent, (timeline.end, sent[-1][1])],
        "filled": _running_total(timeline, [(time, abs(size)) for time, _, size in timeline.fills], 100 / qty),
    }

    def draw(axes: Axes) -> None:
        _clock_across(axes, timeline)
        _fit(axes, [100, *(share for line in lines.values() for _, share in line)], "%")
        for kind, points in lines.items():
            _line(axes, timeline, points, kind, stepped=True)

    keys = {"volume": "the market's volume", "schedule": "sent", "filled": "filled"}
    return _figure(draw, 190, "Schedule", "Schedule", keys)


def _figure(draw: Callable[[Axes], None], height: int, description: str, caption: str, keys: Mapping[str, str]) -> str:
    """A chart under its caption. `keys` has the legend's text for each class of mark."""

    def frame(figure: Figure) -> None:
        box = (_LEFT / _WIDTH, _BOTTOM / height, _COLUMNS / _WIDTH, (height - _TOP - _BOTTOM) / height)
        axes = figure.add_axes(box, frameon=False)
        axes.tick_params(bottom=False, left=False, labelsize=12)
        draw(axes)

    legend = "".join(f'<span class="key"><i class="{kind}"></i>{text}</span>' for kind, text in keys.items())
    svg = charts.inline_svg(frame, (_WIDTH, height), description)
    return f"<figure><figcaption><b>{caption}</b>{legend}</figcaption>{svg}</figure>"


def _fit(axes: Axes, values: Sequence[float], unit: str = "") -> None:
    """Make room for the values between the bottom and the top, and rule the chart at round numbers."""
    low, high = min(values, default=0.0), max(values, default=0.0)
    margin = max((high - low) * 0.05, abs(high) * 1e-6) or 1.0
    low, high = low - margin, high + margin
    ticks = [tick for tick in MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high) if low <= tick <= high]
    axes.set_yticks(ticks, [f"{tick:z,.10g}{unit}" for tick in ticks])
    axes.set_ylim(low, high)
    charts.classify(axes.hlines(ticks, *axes.get_xlim(), linewidth=1, zorder=0), "grid")


def _clock_across(axes: Axes, timeline: Timeline) -> None:
    """Label round times on the market's clock. Across, a chart counts nanoseconds from the timeline's start."""
    length_ns, opens = timeline.end - timeline.start, timeline.start + timeline.offset_ns
    least_s = length_ns / SECOND_NS / _MOST_CLOCK_STEPS
    step_ns = next((step for step in _CLOCK_STEPS_S if step >= least_s), math.ceil(least_s)) * SECOND_NS
    ticks = range(-opens % step_ns, length_ns + 1, step_ns)
    axes.set_xticks(ticks, [clock_text(opens + tick, seconds=step_ns < MINUTE_NS) for tick in ticks])
    axes.set_xlim(0, length_ns)


def _line(axes: Axes, timeline: Timeline, points: Sequence[Point], kind: str, stepped: bool = False) -> None:
    """Of the points in one column of pixels, only the first, the extremes and the last are drawn."""
    column_ns = (timeline.end - timeline.start) / _COLUMNS
    across, up = [], []
    for column, group in groupby(points, lambda point: round((point[0] - timeline.start) / column_ns)):
        values = [value for _, value in group]
        kept = [value for value, _ in groupby((values[0], min(values), max(values), values[-1]))]
        across += [column * column_ns] * len(kept)
        up += kept
    (line,) = axes.plot(across, up, drawstyle="steps-post" if stepped else "default", snap=False, zorder=1)
    charts.classify(line, f"line {kind}")


def _dots(axes: Axes, timeline: Timeline, fills: Sequence[Fill], side: str, largest: float) -> None:
    """A dot is a stroke of no length with round ends, which takes a fraction of the SVG that a marker does."""
    times, at_prices, sizes = zip(*fills, strict=True)
    widths = [_SMALLEST_DOT + (_LARGEST_DOT - _SMALLEST_DOT) * math.sqrt(abs(size) / largest) for size in sizes]
    dots = axes.vlines([time - timeline.start for time in times], at_prices, at_prices, linewidth=widths)
    charts.classify(dots, f"dot {side}")
    hints = [
        f"{clock_text(time + timeline.offset_ns, seconds=True)} {side} {abs(qty):,.8g} at {price:,.8g}"
        for time, price, qty in fills
    ]
    charts.add_hints(dots, hints)


def _merged_fills(timeline: Timeline) -> list[Fill]:
    """Fills on one side that are too close in time to tell apart become one, at their mean price."""
    groups: dict[tuple[int, bool], tuple[int, float, float]] = {}
    for time, price, qty in timeline.fills:
        key = ((time - timeline.start) * _MOST_DOTS // (timeline.end - timeline.start), qty > 0)
        _, value, total = groups.get(key, (time, 0.0, 0.0))
        groups[key] = (time, value + price * qty, total + qty)
    return [(time, value / total, total) for time, value, total in groups.values()]


def _running_total(timeline: Timeline, amounts: Sequence[tuple[int, float]], scale: float) -> list[Point]:
    totals = accumulate(amount * scale for _, amount in amounts)
    points = [(timeline.start, 0.0), *zip((time for time, _ in amounts), totals, strict=True)]
    return [*points, (timeline.end, points[-1][1])]
