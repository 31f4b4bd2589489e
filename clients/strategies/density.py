"""How much an unbounded one-way seller keeps for each price, as a multiple of the first price."""

import math
from bisect import bisect_right
from collections.abc import Callable
from itertools import accumulate, pairwise

from matchgate.protocol.errors import InputError

_GAUSS = ((-math.sqrt(0.6), 5 / 18), (0.0, 8 / 18), (math.sqrt(0.6), 5 / 18))
_FINE = [step / 64 for step in range(64)] + [math.exp(step / 64) for step in range(64 * 40)]
_COARSE = [math.exp(step / 2) for step in range(80, 1380)]


def _integrate(function: Callable[[float], float], start: float, end: float) -> float:
    half = (end - start) / 2
    return 2 * half * sum(weight * function(start + half * (1 + node)) for node, weight in _GAUSS)


class Density:
    """Any function that never rises, scaled so that its integral is 1. The integral is taken up to 10^299."""

    def __init__(self, function: Callable[[float], float]) -> None:
        self._function = function
        self._edges = _FINE + _COARSE
        values = [self.at(edge) for edge in self._edges[1:]]
        if not all(0 <= later <= earlier * (1 + 1e-9) < math.inf for earlier, later in pairwise(values)):
            raise InputError("the density must be finite, never negative, and never rise with the price")
        self._before = [0.0, *accumulate(_integrate(self.at, *cell) for cell in pairwise(self._edges))]
        self._scale = self._before[-1]
        if not 0 < self._scale < math.inf or self._before[-len(_COARSE) // 2] < 0.9 * self._scale:
            raise InputError("the density's integral must be finite and above zero; it has to fall faster than 1/r")

    def at(self, multiple: float) -> float:
        try:
            return float(self._function(multiple))
        except OverflowError:
            return 0.0

    def sold_by(self, multiple: float) -> float:
        """The fraction that is sold once the price has reached `multiple`."""
        cell = bisect_right(self._edges, multiple) - 1
        return (self._before[cell] + _integrate(self.at, self._edges[cell], multiple)) / self._scale

    def ratios(self, multiple: float) -> list[float]:
        """The worst ratio if the high is r, which is r over the integral of x f(x), for r from 1 to `multiple`."""
        edges = [edge for edge in _FINE if edge < multiple] + [multiple]
        earned = accumulate(_integrate(lambda x: x * self.at(x), *cell) for cell in pairwise(edges))
        return [edge * self._scale / revenue for edge, revenue in zip(edges[1:], earned, strict=True) if edge >= 1]


class IteratedLog(Density):
    """Flat up to b, where the h-fold logarithm is 1, then in proportion to 1 / (x ln x ... (h-fold ln x)^(1+ε))."""

    def __init__(self, h: int, epsilon: float) -> None:
        if h not in (1, 2, 3):
            raise InputError("h must be 1, 2 or 3; beyond that, the flat part ends past any number that can be held")
        if not 1e-9 <= epsilon <= 100:
            raise InputError("epsilon must be above zero and at most 100")
        self._h, self._epsilon = h, epsilon
        self._knee = (math.e, math.exp(math.e), math.exp(math.exp(math.e)))[h - 1]
        self._at_knee = math.prod(self._logs(self._knee))
        self._scale = self._knee + self._at_knee / epsilon

    def _logs(self, multiple: float) -> list[float]:
        return list(accumulate(range(self._h), lambda value, _: math.log(value), initial=multiple))

    def at(self, multiple: float) -> float:
        if multiple <= self._knee:
            return 1.0
        logs = self._logs(multiple)
        return self._at_knee / (math.prod(logs) * math.pow(logs[-1], self._epsilon))

    def sold_by(self, multiple: float) -> float:
        if multiple <= self._knee:
            return multiple / self._scale
        tail = (1 - math.pow(self._logs(multiple)[-1], -self._epsilon)) / self._epsilon
        return (self._knee + self._at_knee * tail) / self._scale
