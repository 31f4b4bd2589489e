# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True, overflowcheck=False
"""What the solvers compute with: vectors over outcomes, the maker's odds, ladders of orders and a Cholesky factor.

In here a bundle pays from 0 to 1, and quantities are multiples of the liquidity b. Buying `t` of a bundle
then adds `t` times its payoffs to the logarithms of the probabilities.
"""

import math
from array import array
from collections.abc import Iterable, Sequence

# Every limit is raised by this, so that among fills of equal welfare the one of greatest volume is best.
_VOLUME_BONUS = 2e-10

_NEVER, _ALWAYS = -1.0, 2.0  # Limits that no price can reach, from below and from above.
_NEGLIGIBLE_LOG = -80.0
_RIDGE = 1e-13


class Vector:
    def __init__(self, values: Iterable[float]) -> None:
        self.at = array("d", values)
        self.size = len(self.at)

    def dot(self, other: "Vector") -> float:
        """Four sums side by side, since one would wait on each addition."""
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
    """A distribution `p` with its logarithms, which stay exact long after `p` has underflowed."""

    def __init__(self, logs: Sequence[float]) -> None:
        self.logs = Vector(logs)
        self.size = self.logs.size
        self.p = zeros(self.size)
        self.log_total = self._normalise()
        self.evaluations = 0.0

    def _normalise(self) -> float:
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

    def price(self, ladder: "Ladder") -> float:
        return ladder.shape.dot(self.p)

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
        """Buy `payoffs`, which cost 0 at `origin`, until they cost about `slope` or `most` are bought.

        Becomes the odds there, and returns the amount. The first guess is 1, a full Newton step. It goes beyond
        that only where the cost is all but flat: to overshoot the part that bends would make the steps zigzag.
        """
        low, high, bracketed = 0.0, most, False
        amount = min(1.0, most)
        for _ in range(200):
            gain = amount * slope - self.move(origin, payoffs, amount)
            price = payoffs.dot(self.p)
            if (amount >= most and price <= slope) or (math.fabs(price - slope) <= 0.2 * slope and gain > -1e-14):
                return amount
            if amount == 1 and 1e-4 * slope < price < slope:
                return amount
            variance = self._variance(payoffs, price) + 1e-300
            if price < slope:
                low = amount
                amount += (slope - price) / variance
            else:  # An outcome that wakes from next to nothing raises the price exponentially.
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


class Ladder:
    """The orders on one bundle: `lots` at each of `prices`, in ticks, with the best price last.

    `payoffs` are in ticks and start at 0, and `depth` is the liquidity in ticks times lots. The rest is a
    solver's cursor. It has `filled` lots, `begun` of them before the present step, and stands on the level
    that spans `floor` to `ceiling` at `limit`, between the levels at `better` and `worse`.
    """

    def __init__(self, ref: int, payoffs: tuple[int, ...], depth: float) -> None:
        self.ref = ref
        self.payoffs = payoffs
        self.spread = max(payoffs)
        self.per_tick = 1.0 / (self.spread or 1)
        self.per_lot = (self.spread or 1) / depth
        self.shape = zeros(len(payoffs))
        self.shape.add(Vector(payoffs), self.per_tick)
        self.prices: list[int] = []
        self.lots: list[int] = []
        self.level = 0
        self.filled = self.begun = self.floor = self.ceiling = self.limit = self.better = self.worse = 0.0
        self.first_limit = self.room = self.surplus = self.rate = self.doubt = 0.0
        self.in_basis = False

    def rewind(self) -> None:
        self.level = len(self.prices) - 1
        self.filled = self.begun = self.floor = 0.0
        self.ceiling = float(self.lots[self.level])
        self._read_limits()
        self.first_limit = self.limit
        self.room = _NEVER
        self.in_basis = False

    def _read_limits(self) -> None:
        self.better = self._limit_at(self.level + 1)
        self.limit = self._limit_at(self.level)
        self.worse = self._limit_at(self.level - 1)
        self.doubt = 0.5

    def _limit_at(self, level: int) -> float:
        if level < 0 or level >= len(self.prices):
            return _NEVER
        price = self.prices[level]
        if price >= self.spread:
            return _ALWAYS
        limit = self.per_tick * float(price)
        return limit + min(_VOLUME_BONUS, self.per_tick / 16) if price else _NEVER

    def next_limit(self) -> float:
        """The limit of the next lot to fill."""
        return self.limit if self.filled < self.ceiling else self.worse

    def last_limit(self) -> float:
        """The limit of the last lot filled."""
        return self.limit if self.filled > self.floor else self.better

    def face_next(self) -> None:
        if self.filled >= self.ceiling and self.level > 0:
            self.level -= 1
            self.floor = self.ceiling
            self.ceiling += float(self.lots[self.level])
            self._read_limits()

    def face_last(self) -> None:
        if self.filled <= self.floor and self.level + 1 < len(self.prices):
            self.level += 1
            self.ceiling = self.floor
            self.floor -= float(self.lots[self.level])
            self._read_limits()

    def seek(self, filled: float) -> None:
        self.filled = filled
        while filled > self.ceiling and self.level > 0:
            self.face_next()
        while filled < self.floor and self.level + 1 < len(self.prices):
            self.face_last()
        self.filled = max(self.floor, min(filled, self.ceiling))


class Basis:
    """The ladders that are free to trade, and a Cholesky factor of their payoffs' covariance under `p`.

    The covariance is the Hessian of the maker's cost. It is singular along complete sets, so a tiny ridge is
    added: a Newton step along one is then huge, and runs until an order is used up, like a simplex pivot.
    """

    def __init__(self, size: int) -> None:
        self.members: list[Ladder] = []
        self.p = zeros(size)
        self.work = 0.0
        self._scratch = zeros(size)
        self._factor = zeros(36)  # The lower triangle, row after row.
        self._solution = zeros(8)

    def refresh(self, p: Vector) -> None:
        """Factor again if `p` has moved enough. A larger basis costs more to factor, so it waits longer."""
        allowed = min(0.15, 0.002 * len(self.members))
        for i in range(p.size):
            if math.fabs(p.at[i] - self.p.at[i]) > allowed * (p.at[i] + self.p.at[i]) + 1e-15:
                self.p.copy(p)
                for row in range(len(self.members)):
                    self._factor_row(row)
                return

    def add(self, ladder: Ladder) -> None:
        count = len(self.members)
        if count == self._solution.size:
            old = self._factor
            self._factor, self._solution = zeros(count * (2 * count + 1)), zeros(2 * count)
            for i in range(old.size):
                self._factor.at[i] = old.at[i]
        self.members.append(ladder)
        ladder.in_basis = True
        self._factor_row(count)

    def _factor_row(self, row: int) -> None:
        factor = self._factor
        member = self.members[row]
        self._scratch.deviations(member.shape, self.p)
        start = row * (row + 1) // 2
        for column in range(row + 1):
            member = self.members[column]
            other = column * (column + 1) // 2
            value = member.shape.dot(self._scratch)
            for i in range(column):
                value -= factor.at[start + i] * factor.at[other + i]
            if column < row:
                factor.at[start + column] = value / factor.at[other + column]
            else:
                factor.at[start + column] = math.sqrt(max(value, 0.0) + _RIDGE)
        self.work += (row + 3) * (self.p.size + row)

    def remove(self, ladder: Ladder) -> None:
        """Drop its row, and rotate the later rows back into a triangle."""
        factor = self._factor
        gone, count = self.members.index(ladder), len(self.members)
        for column in range(gone, count - 1):
            at = (column + 1) * (column + 2) // 2 + column
            length = math.hypot(factor.at[at], factor.at[at + 1])
            cosine, sine = factor.at[at] / length, factor.at[at + 1] / length
            for row in range(column + 1, count):
                at = row * (row + 1) // 2 + column
                left, right = factor.at[at], factor.at[at + 1]
                factor.at[at], factor.at[at + 1] = cosine * left + sine * right, cosine * right - sine * left
        for row in range(gone, count - 1):
            at = row * (row + 1) // 2
            for column in range(row + 1):
                factor.at[at + column] = factor.at[at + row + 1 + column]
        del self.members[gone]
        ladder.in_basis = False
        self.work += 2 * count * count

    def solve(self) -> None:
        """Set each member's `rate` to the Newton step that would bring every `surplus` to zero."""
        factor, solution, count = self._factor, self._solution, len(self.members)
        for row in range(count):
            member = self.members[row]
            start = row * (row + 1) // 2
            value = member.surplus
            for i in range(row):
                value -= factor.at[start + i] * solution.at[i]
            solution.at[row] = value / factor.at[start + row]
        for row in range(count - 1, -1, -1):
            member = self.members[row]
            start = row * (row + 1) // 2
            value = member.rate = solution.at[row] / factor.at[start + row]
            for i in range(row):
                solution.at[i] -= factor.at[start + i] * value
        self.work += count * count

    def combine(self, payoffs: Vector, p: Vector) -> None:
        """Set `payoffs` to what the members buy at their rates, less its price under `p`."""
        payoffs.clear()
        for member in self.members:
            payoffs.add(member.shape, member.rate)
        payoffs.centre(p)
        payoffs.centre(p)  # The first takes out the complete sets, and this its rounding error.
        self.work += (len(self.members) + 4) * p.size
