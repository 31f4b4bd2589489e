# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True, overflowcheck=False
"""The maker's probabilities, and the vectors over outcomes that the solvers compute with.

The solvers work in scaled units: a bundle pays from 0 to 1, and an amount is a multiple of the liquidity b.
Buying `t` of a bundle then adds `t` times its payoffs to the logarithms of the probabilities.
"""

import math
from array import array
from collections.abc import Iterable, Sequence

_NEGLIGIBLE_LOG = -80.0  # An outcome this far below the likeliest changes no sum, so its probability is taken as 0.

# The line search, `Odds.search`.
_MAX_GUESSES = 200  # Only a backstop: a search ends within a few.
_PRICE_TOLERANCE = 0.2  # It may miss its target by this share, since the next Newton step corrects it.
_COST_NOISE = 1e-14  # A loss below this is rounding error.
_ALMOST_FLAT = 1e-4  # The cost is flat if a full Newton step gets less than this share of the way to the target.
_TINY = 1e-300  # Keeps a divisor above zero.


class Vector:
    """An array of floats. Its methods work in place, so that the solvers' loops allocate nothing."""

    def __init__(self, values: Iterable[float]) -> None:
        self.at = array("d", values)
        self.size = len(self.at)

    def dot(self, other: "Vector") -> float:
        """The dot product. It keeps four sums side by side, since a single one would wait on each addition."""
        a = b = c = d = 0.0
        i = 0
        while i + 4 <= self.size:
            a += self.at[i] * other.at[i]
            b += self.at[i + 1] * other.at[i + 1]
            c += self.at[i + 2] * other.at[i + 2]
            d += self.at[i + 3] * other.at[i + 3]
            i += 4
        while i < self.size:
            a += self.at[i] * other.at[i]
            i += 1
        return a + b + c + d

    def add(self, other: "Vector", factor: float) -> None:
        for i in range(self.size):
            self.at[i] += factor * other.at[i]

    def copy(self, other: "Vector") -> None:
        for i in range(self.size):
            self.at[i] = other.at[i]

    def clear(self) -> None:
        for i in range(self.size):
            self.at[i] = 0.0

    def centre(self, p: "Vector") -> None:
        """Subtract the mean under the probabilities `p`."""
        mean = self.dot(p)
        for i in range(self.size):
            self.at[i] -= mean

    def deviations(self, values: "Vector", p: "Vector") -> None:
        """Become the vector whose product with any payoffs is their covariance with `values` under `p`."""
        mean = values.dot(p)
        for i in range(self.size):
            self.at[i] = p.at[i] * (values.at[i] - mean)


def zeros(size: int) -> Vector:
    return Vector(bytes(8 * size))  # An array takes bytes as its memory.


class Odds:
    """The outcomes' probabilities `p`, with their `logs`, which stay exact long after `p` has underflowed.

    `log_total` is the LMSR's cost function at the logarithms first given. `evaluations` counts calls of `move`.
    """

    def __init__(self, logs: Sequence[float]) -> None:
        self.logs = Vector(logs)
        self.size = self.logs.size
        self.p = zeros(self.size)
        self.log_total = self._normalise()
        self.evaluations = 0.0

    def _normalise(self) -> float:
        """Shift `logs` so that the probabilities add up to 1, and set `p`. Returns what was subtracted."""
        top = self.logs.at[0]
        for i in range(self.size):
            top = max(top, self.logs.at[i])
        total = 0.0
        for i in range(self.size):
            gap = self.logs.at[i] - top
            self.p.at[i] = math.exp(gap) if gap > _NEGLIGIBLE_LOG else 0.0
            total += self.p.at[i]
        scale, log_total = 1.0 / total, math.log(total)
        for i in range(self.size):
            self.p.at[i] *= scale
            self.logs.at[i] = self.logs.at[i] - top - log_total
        return top + log_total

    def probabilities(self) -> list[float]:
        return [self.p.at[i] for i in range(self.size)]

    def logarithms(self) -> list[float]:
        return [self.logs.at[i] for i in range(self.size)]

    def copy(self, other: "Odds") -> None:
        self.logs.copy(other.logs)
        self.p.copy(other.p)

    def move(self, origin: "Odds", payoffs: Vector, amount: float) -> float:
        """Become the odds after `amount` of `payoffs` is bought at `origin`, and return its cost."""
        for i in range(self.size):
            self.logs.at[i] = origin.logs.at[i] + amount * payoffs.at[i]
        self.evaluations += 1
        return self._normalise()

    def distance(self, other: "Odds") -> float:
        """The total variation: no bundle's price differs by more."""
        total = 0.0
        for i in range(self.size):
            total += math.fabs(self.p.at[i] - other.p.at[i])
        return total / 2

    def search(self, origin: "Odds", payoffs: Vector, slope: float, most: float) -> float:
        """A line search: buy `payoffs`, priced 0 at `origin`, until their price is about `slope` or `most` are bought.

        Becomes the odds there, and returns the amount. The first guess is 1, a full Newton step. It goes beyond
        that only where the cost is all but flat: to overshoot the part that bends would make the steps zigzag.
        """
        low, high, bracketed = 0.0, most, False
        amount = min(1.0, most)
        for _ in range(_MAX_GUESSES):
            gain = amount * slope - self.move(origin, payoffs, amount)
            price = payoffs.dot(self.p)
            if amount >= most and price <= slope:
                return amount
            if math.fabs(price - slope) <= _PRICE_TOLERANCE * slope and gain > -_COST_NOISE:
                return amount
            if amount == 1 and _ALMOST_FLAT * slope < price < slope:
                return amount
            variance = self._variance(payoffs, price) + _TINY  # How fast the price rises with the amount.
            if price < slope:
                low = amount
                amount += (slope - price) / variance
            else:  # An outcome that grows from next to nothing raises the price exponentially.
                high, bracketed = amount, True
                amount -= math.log(price / slope) * price / variance
            if not low < amount < high:
                amount = (low + high) / 2 if bracketed else high
        self.move(origin, payoffs, low)
        return low

    def _variance(self, payoffs: Vector, mean: float) -> float:
        total = 0.0
        for i in range(self.size):
            total += self.p.at[i] * (payoffs.at[i] - mean) * (payoffs.at[i] - mean)
        return total
