"""Strategies: the interface, its live runner, and the execution algorithms.

To read the package, start with `strategy` (what a user extends), `host` (what runs it) and `parent` (what every
execution algorithm shares). The algorithms are in `schedules`, `volume`, `prices`, `resting` and `unbounded`.
"""

from matchgate.clients.strategies.guarantee import Guarantee
from matchgate.clients.strategies.live import Runner
from matchgate.clients.strategies.parent import ParentOrder
from matchgate.clients.strategies.prices import Buyer, OneWay
from matchgate.clients.strategies.resting import Intervals, IntervalsGuess, Ladder
from matchgate.clients.strategies.schedules import Curve, Twap, Vwap
from matchgate.clients.strategies.strategy import Strategy
from matchgate.clients.strategies.tape import Day, Tape
from matchgate.clients.strategies.unbounded import Unbounded
from matchgate.clients.strategies.volume import Distribution, Flexible, Guess

__all__ = [
    "Buyer",
    "Curve",
    "Day",
    "Distribution",
    "Flexible",
    "Guarantee",
    "Guess",
    "Intervals",
    "IntervalsGuess",
    "Ladder",
    "OneWay",
    "ParentOrder",
    "Runner",
    "Strategy",
    "Tape",
    "Twap",
    "Unbounded",
    "Vwap",
]
