"""The function f by which an unbounded one-way seller shares out its quantity among prices.

A price is written as a multiple x of the first bid. The part f(x) dx of the quantity is kept for the price x,
so f has an integral of 1. Once the bid has reached r, the seller has sold ∫ f(x) dx and earned at least
∫ x f(x) dx, both from 0 to r. That is Lemma 1 of Chin, Fu, Jiang, Ting and Zhang, "Competitive Algorithms for
Unbounded One-Way Trading".

`Density` takes any f, and integrates it numerically over a fixed grid of cells. `IteratedLog` is the paper's f,
for which the part sold has a closed form.
"""

import math
from bisect import bisect_right
from collections.abc import Callable
from itertools import accumulate, pairwise

from matchgate.protocol.errors import InputError

# Three-point Gauss-Legendre quadrature: nodes from -1 to 1, with weights that add up to 1.
_GAUSS = ((-math.sqrt(0.6), 5 / 18), (0.0, 8 / 18), (math.sqrt(0.6), 5 / 18))

# The edges of the cells. Fine cells cover multiples up to e^40: equal ones up to 1, then equal ones in
# ln x. Coarse cells carry on to near the largest float, since a slow tail still counts in the integral.
# The first fine cell is cut again, down to e^-40, since a function may grow without bound towards zero.
_FINE_STEPS, _FINE_UNTIL_LOG = 64, 40
_COARSE_STEPS, _COARSE_UNTIL_LOG = 2, 690
_FINE_EDGES = [step / _FINE_STEPS for step in range(_FINE_STEPS)] + [
    math.exp(step / _FINE_STEPS) for step in range(_FINE_STEPS * _FINE_UNTIL_LOG)
]
_COARSE_EDGES = [
    math.exp(step / _COARSE_STEPS) for step in range(_COARSE_STEPS * _FINE_UNTIL_LOG, _COARSE_STEPS * _COARSE_UNTIL_LOG)
]
_LOW_EDGES = [
    edge
    for step in range(-_COARSE_STEPS * _FINE_UNTIL_LOG, 0)
    if (edge := math.exp(step / _COARSE_STEPS)) < _FINE_EDGES[1]
]

_RISE_TOLERANCE = 1e-9  # A flat function may rise by this part through rounding alone.
# No grid can prove an integral finite. It counts as finite if this part of it lies before the middle coarse cell.
_MIN_EARLY_SHARE = 0.9
# Towards zero, it counts as finite if the lowest cells hold at most this part of what as many above them hold.
_LOWEST_CELLS, _MAX_LOWEST_SHARE = 20, 0.7
_TOO_STEEP = "the density's integral must be finite; towards zero it has to grow more slowly than 1/r"

# The x at which the h-fold logarithm is 1, for h = 1, 2 and 3. The next is too large for a float.
_KNEES = (math.e, math.exp(math.e), math.exp(math.exp(math.e)))
_MIN_EPSILON, _MAX_EPSILON = 1e-9, 100  # The closed form divides by epsilon, and raises a logarithm to its power.


def _integrate(function: Callable[[float], float], start: float, end: float) -> float:
    """The integral over one cell, which must be narrow enough for `function` to be smooth across it."""
    half = (end - start) / 2
    return 2 * half * sum(weight * function(start + half * (1 + node)) for node, weight in _GAUSS)


def _never_rise(values: list[float]) -> bool:
    """Whether the values are finite, never negative, and never rise."""
    return all(0 <= later <= earlier * (1 + _RISE_TOLERANCE) < math.inf for earlier, later in pairwise(values))


class Density:
    """An f made from any function that never rises, by dividing it by its integral from 0 to 10^299."""

    def __init__(self, function: Callable[[float], float]) -> None:
        if not callable(function):
            raise InputError("density must be a function of the price, as a multiple of the first bid")
        self._function = function
        edges = [*_FINE_EDGES[1:], *_COARSE_EDGES]
        if not _never_rise([self.at(edge) for edge in edges]):
            raise InputError("the density must be finite, never negative, and never rise with the price")
        low_edges = self._low_edges()
        self._edges = [0.0, *low_edges, *edges]
        self._area_before = [0.0, *accumulate(_integrate(self.at, *cell) for cell in pairwise(self._edges))]
        self._area = self._area_before[-1]
        early_area = self._area_before[-len(_COARSE_EDGES) // 2]
        if not 0 < self._area < math.inf or early_area < _MIN_EARLY_SHARE * self._area:
            raise InputError("the density's integral must be finite and above zero; it has to fall faster than 1/r")
        first, lowest, low = (self._area_before[1 + cells] for cells in (0, _LOWEST_CELLS, 2 * _LOWEST_CELLS))
        if low_edges and lowest - first > _MAX_LOWEST_SHARE * (low - lowest):
            raise InputError(_TOO_STEEP)

    def _low_edges(self) -> list[float]:
        """The edges near zero, or none if floats fail the formula there, as they do ln(1 + x) / x or min(1, x^-20)."""
        edges = [*_LOW_EDGES, _FINE_EDGES[1]]
        try:
            values = [self.at(edge) for edge in edges]
        except InputError:
            return []
        if values[0] == math.inf:  # The lowest finite values show whether it is the function itself that overflows.
            areas = [edge * value for edge, value in zip(edges, values, strict=True) if value < math.inf]
            if len(areas) > 1 and areas[0] >= areas[1]:
                raise InputError(_TOO_STEEP)
        return _LOW_EDGES if _never_rise(values) else []

    def at(self, multiple: float) -> float:
        """The function's value before it is divided by its integral."""
        try:
            return float(self._function(multiple))
        except OverflowError:
            return 0.0 if multiple > 1 else math.inf
        except (ArithmeticError, TypeError, ValueError) as error:
            raise InputError(f"the density must give a number for every multiple; at {multiple:g}: {error}") from error

    def sold_by(self, multiple: float) -> float:
        """The fraction that is sold once the price has reached `multiple`."""
        cell = bisect_right(self._edges, multiple) - 1
        return (self._area_before[cell] + _integrate(self.at, self._edges[cell], multiple)) / self._area

    def ratios(self, multiple: float) -> list[float]:
        """The guaranteed ratio r / ∫ x f(x) dx for a highest bid r, at each edge from 1 to `multiple`."""
        edges = [edge for edge in _FINE_EDGES if edge < multiple] + [multiple]
        earned = accumulate(_integrate(lambda x: x * self.at(x), *cell) for cell in pairwise(edges))
        return [edge * self._area / revenue for edge, revenue in zip(edges[1:], earned, strict=True) if edge >= 1]


class IteratedLog(Density):
    """The paper's f (Theorem 1), which falls almost as slowly as a finite integral allows.

    It is flat up to a knee, where the h-fold logarithm is 1. Beyond, it is in proportion to
    1 / (x · ln x · ... · (h-fold ln x)^(1+ε)). It needs no table of areas, so it does not call `Density.__init__`.
    """

    def __init__(self, h: int, epsilon: float) -> None:
        if h not in (1, 2, 3):
            raise InputError("h must be 1, 2 or 3; beyond that, the flat part ends past any number that can be held")
        if not _MIN_EPSILON <= epsilon <= _MAX_EPSILON:
            raise InputError("epsilon must be above zero and at most 100")
        self._h, self._epsilon = h, epsilon
        self._knee = _KNEES[h - 1]
        self._product_at_knee = math.prod(self._logs(self._knee))
        self._area = self._knee + self._product_at_knee / epsilon

    def _logs(self, multiple: float) -> list[float]:
        """x, ln x, ln ln x and so on, up to the h-fold logarithm."""
        return list(accumulate(range(self._h), lambda value, _: math.log(value), initial=multiple))

    def at(self, multiple: float) -> float:
        if multiple <= self._knee:
            return 1.0
        logs = self._logs(multiple)
        return self._product_at_knee / (math.prod(logs) * math.pow(logs[-1], self._epsilon))

    def sold_by(self, multiple: float) -> float:
        if multiple <= self._knee:
            return multiple / self._area
        tail = (1 - math.pow(self._logs(multiple)[-1], -self._epsilon)) / self._epsilon
        return (self._knee + self._product_at_knee * tail) / self._area
