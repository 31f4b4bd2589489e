"""What an algorithm promises, and the ratio that its fills reached."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from matchgate.clients.strategies.tape import Tape
from matchgate.protocol.limits import Side

_TOLERANCE = 1e-6  # The share by which floating point and the finest lots may miss a guarantee.


@dataclass(frozen=True)
class Guarantee:
    """What an algorithm promises about the trades seen so far.

    A seller gets at least `price / ratio` a unit, with anything unsold counted as worth nothing. A buyer buys all,
    and pays at most `price * ratio`.

    `benchmark` says what `price` is, such as "vwap". `model` names the market model in which the proof holds.
    `broken` has a sentence for each assumption that failed. With `expected`, the promise is about the mean over the
    algorithm's random draw. `figures` has any further numbers for a report.
    """

    benchmark: str
    price: float
    ratio: float
    model: str = "price-volume"
    broken: Sequence[str] = ()
    expected: bool = False
    figures: dict[str, float] = field(default_factory=dict)


def ratio_reached(side: Side, fills: Tape, qty: float, price: float) -> float:
    """The ratio that `fills` reached against the benchmark `price`, for an order of `qty`."""
    if not fills.value:
        return math.inf
    if side == "buy":
        return fills.value / fills.volume / price
    return price * max(fills.volume, qty) / fills.value


def keeps(promised: float, reached: float) -> bool:
    return reached <= promised * (1 + _TOLERANCE)
