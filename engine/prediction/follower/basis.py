# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True, overflowcheck=False
"""The linear algebra of Newton's method: a Cholesky factor that is updated as ladders join and leave."""

import math

from matchgate.engine.prediction.ladder import BundleLadder
from matchgate.engine.prediction.odds import Vector, zeros

_RIDGE = 1e-13  # Added to the diagonal. It is just above the rounding error of a covariance.
_FIRST_CAPACITY = 8  # In members. It doubles whenever it is reached.

# An old factor still gives Newton's method a good direction. It serves until a probability has drifted by this share.
_DRIFT_PER_MEMBER = 0.002
_MAX_DRIFT = 0.15
_NEGLIGIBLE_DRIFT = 1e-15  # A change this small never counts, however unlikely the outcome.


class Basis:
    """The ladders that are free to trade, and a Cholesky factor of their payoffs' covariance under `p`.

    The covariance is the Hessian of the maker's cost. It is singular along complete sets, so a tiny ridge is
    added: a Newton step along one is then huge, and runs until an order is used up, like a simplex pivot.

    `work` is a rough count of arithmetic operations.
    """

    def __init__(self, size: int) -> None:
        self.members: list[BundleLadder] = []
        self.p = zeros(size)
        self.work = 0.0
        self._scratch = zeros(size)
        self._factor = zeros(_FIRST_CAPACITY * (_FIRST_CAPACITY + 1) // 2)  # The lower triangle, row after row.
        self._solution = zeros(_FIRST_CAPACITY)

    def refresh(self, p: Vector) -> None:
        """Factor again if `p` has moved enough. A larger basis costs more to factor, so it waits longer."""
        allowed = min(_MAX_DRIFT, _DRIFT_PER_MEMBER * len(self.members))
        for i in range(p.size):
            if math.fabs(p.at[i] - self.p.at[i]) > allowed * (p.at[i] + self.p.at[i]) + _NEGLIGIBLE_DRIFT:
                self.p.copy(p)
                for row in range(len(self.members)):
                    self._factor_row(row)
                return

    def add(self, ladder: BundleLadder) -> None:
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
        """Compute one row of the factor from the rows above it."""
        factor = self._factor
        member = self.members[row]
        self._scratch.deviations(member.unit_payoffs, self.p)
        start = row * (row + 1) // 2
        for column in range(row + 1):
            member = self.members[column]
            other = column * (column + 1) // 2
            value = member.unit_payoffs.dot(self._scratch)
            for i in range(column):
                value -= factor.at[start + i] * factor.at[other + i]
            if column < row:
                factor.at[start + column] = value / factor.at[other + column]
            else:
                factor.at[start + column] = math.sqrt(max(value, 0.0) + _RIDGE)
        self.work += (row + 3) * (self.p.size + row)

    def remove(self, ladder: BundleLadder) -> None:
        """Drop its row, and bring the later rows back into a triangle with Givens rotations."""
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
        for row in range(count):  # Forward substitution.
            member = self.members[row]
            start = row * (row + 1) // 2
            value = member.surplus
            for i in range(row):
                value -= factor.at[start + i] * solution.at[i]
            solution.at[row] = value / factor.at[start + row]
        for row in range(count - 1, -1, -1):  # Back substitution.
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
            payoffs.add(member.unit_payoffs, member.rate)
        payoffs.centre(p)
        payoffs.centre(p)  # The first takes out the complete sets, and this its rounding error.
        self.work += (len(self.members) + 4) * p.size
