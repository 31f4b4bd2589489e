"""The report's figures: a strategy's days side by side, and one day in detail."""

import math
from collections.abc import Sequence
from itertools import accumulate

from matchgate.backtest.days import clock_text
from matchgate.backtest.outcome import Outcome, Trace
from matchgate.backtest.report.svg import Plot, Point

_CLOCK_STEPS_S = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 10_800, 21_600, 86_400)
_MOST_DOTS = 400


def _figure(plot: Plot, caption: str, keys: dict[str, str]) -> str:
    legend = "".join(f'<span class="key"><i class="{kind}"></i>{text}</span>' for kind, text in keys.items())
    return f"<figure><figcaption><b>{caption}</b>{legend}</figcaption>{plot.render()}</figure>"


def slippage_by_day(days: Sequence[Outcome]) -> str:
    plot = Plot("Slippage by day", (-0.5, len(days) - 0.5), [0, *(day.slippage_bps or 0 for day in days)], 170)
    plot.label_across([(at, day.label[:24]) for at, day in enumerate(days)][:: math.ceil(len(days) / 7)])
    for at, day in enumerate(days):
        if (bps := day.slippage_bps) is not None:
            plot.bar(at, bps, "worse" if bps > 0 else "better", f"{day.label}: {bps:.2f} bps")
    return _figure(plot, "Slippage by day, in basis points", {"worse": "worse than VWAP", "better": "better"})


def _timed(title: str, trace: Trace, values: Sequence[float], height: int, unit: str = "") -> Plot:
    plot = Plot(title, (trace.start, trace.end), values, height, unit)
    span_s = (trace.end - trace.start) / 1e9
    step = next((step for step in _CLOCK_STEPS_S if span_s / step <= 9), math.ceil(span_s / 9)) * 10**9
    first = trace.start + -(trace.start + trace.offset_ns) % step
    times = range(first, trace.end + 1, step)
    plot.label_across((time, clock_text(time + trace.offset_ns, step < 60 * 10**9)) for time in times)
    return plot


def _merged_fills(trace: Trace) -> list[tuple[int, float, float]]:
    """Fills on one side that are too close in time to tell apart become one, at their mean price."""
    groups: dict[tuple[int, bool], tuple[int, float, float]] = {}
    for time, price, qty in trace.fills:
        key = ((time - trace.start) * _MOST_DOTS // (trace.end - trace.start), qty > 0)
        _, value, total = groups.get(key, (time, 0.0, 0.0))
        groups[key] = (time, value + price * qty, total + qty)
    return [(time, value / total, total) for time, value, total in groups.values()]


def prices(trace: Trace) -> str:
    fills = _merged_fills(trace)
    plot = _timed("Price, VWAP and fills", trace, [price for _, price, _ in (*trace.trades, *fills)], 260)
    volumes = accumulate(qty for _, _, qty in trace.trades)
    values = accumulate(price * qty for _, price, qty in trace.trades)
    running = zip(trace.trades, values, volumes, strict=True)
    plot.line([(time, price) for time, price, _ in trace.trades], "price")
    plot.line([(trade[0], value / volume) for trade, value, volume in running if volume], "vwap")
    largest = max((abs(qty) for _, _, qty in fills), default=1.0)
    keys = {"price": "price", "vwap": "VWAP so far"}
    for time, price, qty in fills:
        side = "bought" if qty > 0 else "sold"
        keys[side] = f"{side} (larger: more)"
        hint = f"{clock_text(time + trace.offset_ns, True)} {side} {abs(qty):,.8g} at {price:,.8g}"
        plot.dot((time, price), 1.5 + 4.5 * math.sqrt(abs(qty) / largest), side, hint)
    return _figure(plot, "Price", keys)


def _running(trace: Trace, amounts: Sequence[tuple[int, float]], scale: float) -> list[Point]:
    totals = accumulate(amount * scale for _, amount in amounts)
    points = [(trace.start, 0.0), *zip((time for time, _ in amounts), totals, strict=True)]
    return [*points, (trace.end, points[-1][1])]


def progress(day: Outcome, trace: Trace) -> str:
    """A parent order against its schedule and the market's volume, or another strategy's position."""
    if day.qty is None:
        position = _running(trace, [(time, qty) for time, _, qty in trace.fills], 1)
        plot = _timed("Position", trace, [qty for _, qty in position], 170)
        plot.line(position, "filled", stepped=True)
        return _figure(plot, "Position", {})
    sent: list[Point] = [(trace.start, 0.0), *((time, 100 * qty / day.qty) for time, qty in trace.schedule)]
    lines = {
        "volume": _running(trace, [(time, qty) for time, _, qty in trace.trades], 100 / (day.volume or 1)),
        "schedule": [*sent, (trace.end, sent[-1][1])],
        "filled": _running(trace, [(time, abs(qty)) for time, _, qty in trace.fills], 100 / day.qty),
    }
    plot = _timed("Schedule", trace, [100, *(y for line in lines.values() for _, y in line)], 190, "%")
    for kind, points in lines.items():
        plot.line(points, kind, stepped=True)
    return _figure(plot, "Schedule", {"volume": "the market's volume", "schedule": "sent", "filled": "filled"})
