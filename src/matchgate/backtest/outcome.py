"""What one run achieved, and the figures of many runs together."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any

from matchgate.clients.strategies.guarantee import Guarantee, keeps
from matchgate.clients.strategies.host import Host
from matchgate.clients.strategies.parent import ParentOrder

_BASIS_POINTS = 1e4


@dataclass
class Timeline:
    """What happened in a run, in time order. `offset_ns` turns a time into the market's clock."""

    start: int
    end: int
    offset_ns: int = 0
    trades: list[tuple[int, float, float]] = field(default_factory=list)  # Others': time, price and qty.
    fills: list[tuple[int, float, float]] = field(default_factory=list)  # Its own, with a negative qty for a sale.
    schedule: list[tuple[int, float]] = field(default_factory=list)  # Time, and the qty sent so far.


@dataclass
class Outcome:
    """What a strategy achieved on one day.

    `vwap` leaves out the strategy's own trades. `slippage_bps` is positive when it did worse than that.
    `profit` values the position at the last price. `qty`, `fill_rate` and the ratios are for parent orders.
    `shortfall` says why one traded nothing, or less than `qty`.
    """

    label: str
    vwap: float | None
    volume: float
    bought: float
    sold: float
    average_price: float | None
    slippage_bps: float | None
    profit: float
    rejections: dict[str, int]
    qty: float | None = None
    fill_rate: float | None = None
    ratio: float | None = None
    guarantee: Guarantee | None = None
    trace: Timeline | None = field(default=None, repr=False)
    shortfall: str | None = None

    @property
    def met(self) -> bool | None:
        """Whether it did as well as guaranteed, to a millionth. None if nothing was, as with an infinite ratio."""
        if self.guarantee is None or self.ratio is None or math.isinf(self.guarantee.ratio):
            return None
        bought_too_little = self.shortfall and self.bought > self.sold  # A seller's ratio counts what is unsold.
        return keeps(self.guarantee.ratio, self.ratio) and not bought_too_little

    def figures(self) -> dict[str, Any]:
        """The day as plain values, under the names that JSON and CSV give them."""
        promise = self.guarantee
        names = ("qty", "bought", "sold", "fill_rate", "average_price", "vwap", "volume", "slippage_bps", "profit")
        return {
            "day": self.label,
            **{name: getattr(self, name) for name in names},
            "benchmark": promise.benchmark if promise else "vwap",
            "ratio": _finite(self.ratio),
            "guaranteed_ratio": _finite(promise.ratio) if promise else None,
            "guarantee_met": self.met,
            "broken_assumptions": list(promise.broken) if promise else [],
            "rejections": self.rejections,
            "shortfall": self.shortfall,
        }


def measure(host: Host, label: str, trace: Timeline | None = None, with_guarantee: bool = True) -> Outcome:
    """The outcome so far. Leave out the guarantee while the strategy is still running: it takes time to work out."""
    tape, buys, sells = host.tape, host.fills["buy"], host.fills["sell"]
    traded, net, vwap = buys.volume + sells.volume, buys.volume - sells.volume, tape.vwap
    slippage = None
    if traded and vwap:
        slippage = _BASIS_POINTS * (buys.value - sells.value - net * vwap) / (traded * vwap)
    average = (buys.value + sells.value) / traded if traded else None
    profit = sells.value - buys.value + net * (tape.last or buys.last or sells.last)
    outcome = Outcome(label, vwap, tape.volume, buys.volume, sells.volume, average, slippage, profit, {}, trace=trace)
    outcome.rejections = dict(host.rejections)
    if with_guarantee and isinstance(order := host.strategy, ParentOrder):
        outcome.qty = float(host.units.lot.decimal(order._total))
        outcome.shortfall = order._why_short()
        found_done = not order._lots_to_do and not traded
        outcome.fill_rate = 0.0 if found_done else float(order.filled) / outcome.qty
        outcome.guarantee = order.guarantee()
        if benchmark := outcome.guarantee.price if outcome.guarantee else vwap:
            outcome.ratio = order._ratio_reached(benchmark)
    return outcome


def summarise(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """One strategy's days together. `rmse_bps` is the tracking error: the root mean square of their slippage."""
    slippages = [day.slippage_bps for day in outcomes if day.slippage_bps is not None]
    ratios = [day.ratio for day in outcomes if day.ratio is not None]
    promises = [day.guarantee for day in outcomes if day.guarantee is not None]
    return {
        "days": len(outcomes),
        "slippage_bps": _mean(slippages),
        "rmse_bps": math.sqrt(fmean(bps * bps for bps in slippages)) if slippages else None,
        "worst_slippage_bps": max(slippages, default=None),
        "fill_rate": _mean([day.fill_rate for day in outcomes if day.fill_rate is not None]),
        "days_short": sum(day.shortfall is not None for day in outcomes),
        "profit": sum(day.profit for day in outcomes),
        "benchmark": promises[0].benchmark if promises else "vwap",
        "mean_ratio": _mean(ratios),
        "worst_ratio": _finite(max(ratios, default=None)),
        "guaranteed_ratio": _finite(max((promise.ratio for promise in promises), default=None)),
        "guarantee_model": promises[0].model if promises else None,
        "guarantee_on_average": any(promise.expected for promise in promises),
        "days_guarantee_missed": sum(day.met is False for day in outcomes),
        "days_assumptions_broken": sum(bool(promise.broken) for promise in promises),
        **{name: _mean([p.figures[name] for p in promises]) for name in (promises[0].figures if promises else ())},
        "rejections": dict(sum((Counter(day.rejections) for day in outcomes), Counter[str]())),
    }


def _mean(values: Sequence[float]) -> float | None:
    return _finite(fmean(values)) if values else None


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None
