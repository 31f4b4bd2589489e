"""Running totals of trades, and the summary of a past day."""

import math
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass
class Tape:
    """Running totals of trades, in floats. `high`, `low` and `last` mean nothing until `trades` is above zero."""

    trades: int = 0
    volume: float = 0.0
    value: float = 0.0
    high: float = 0.0
    low: float = math.inf
    last: float = 0.0

    def add(self, price: float, qty: float) -> None:
        self.trades += 1
        self.volume += qty
        self.value += price * qty
        self.high, self.low, self.last = max(self.high, price), min(self.low, price), price

    @property
    def vwap(self) -> float | None:
        return self.value / self.volume if self.volume else None


@dataclass(frozen=True)
class Day:
    """An earlier day, cut into slices of equal length: the volume of each, and its price."""

    volumes: Sequence[float]
    prices: Sequence[float]
