# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True, overflowcheck=False
"""The default solver: it follows the fair path in straight steps, each as long as `epsilon` allows.

A step is the one of Heidari, Lahaie, Pennock and Wortman Vaughan: the efficient fill of greatest volume, with the
arriving order (the taker) held to a part of its size. They bound a step's volume. We bound its violation of fairness,
which allows far longer steps. Until the taker is filled or reaches its limit:

1. Forecast, from the path's tangent, the next corner: where a resting order is used up, or its limit is reached.
2. Hold the taker to that length, and solve for the orders near their limits (`step.py`).
3. Check that the step crossed no other order, and that it is fair all along its line (`fairness.py`).
4. If so, commit it and allow a longer one. If not, undo it and try a shorter one.

A step's length is the amount that the taker buys in it, in the scaled units of `odds.py`. Fairness rests on the checks
alone. The constants in this file were chosen for speed, but they shape the path: a change to one changes the fills.
"""

import math

from matchgate.engine.prediction.follower.fairness import FairnessCheck
from matchgate.engine.prediction.follower.step import Step
from matchgate.engine.prediction.ladder import BundleLadder
from matchgate.engine.prediction.odds import Odds, zeros
from matchgate.engine.prediction.solver import Path, Trace

_PRECISION = 1e-8  # See `Solver.precision`. It is well above the bonus that breaks ties.
_UNLIMITED = 1e300
_LEAST_PROGRESS = 4e-16  # A step adds at least this share to the taker's fill. Less would be lost to rounding.

# Newton's method gets this many rounds for a step. More for each near ladder, since they join one at a time.
_BASE_ROUNDS, _ROUNDS_PER_LADDER = 200.0, 20.0

# After a step fails, the next try is a share of its length.
_SHRINK_UNSOLVED = 0.25  # Newton's method ran out of rounds, which gives no hint of the right length.
_SHRINK_CROSSED = 0.95  # At most this, if it crossed an order, so that the tries cannot stall.
_MIN_SHRINK_UNFAIR, _MAX_SHRINK_UNFAIR = 0.1, 0.7  # If it was unfair. The square law below holds only nearby.
_TARGET_VIOLATION = 0.3  # The share of epsilon that the next try aims at, safely below what is tolerated.

# After a step stands, the next may be a multiple of its length. Violation grows with the square of the length.
_SMALL_VIOLATION = 0.1  # A share of epsilon.
_FAST_GROWTH = 3.0  # Below that violation, a much longer step is likely to pass.
_SLOW_GROWTH = 1.4  # Above it, this about doubles the violation.

# The forecast.
_TANGENT_ROUNDS = 12  # It is only a forecast, so the tangent need not take in every order near its limit.
_FLAT = 1e-12  # A price that falls more slowly than this is not falling.
_LANDING = 0.5  # Stop short of a limit by this share of the slack that counts as near, so that the order trades next.
_OVERSHOOT = 0.5  # Go this share of epsilon past the end of an order, so that no crumb needs a step of its own.
_VISIBLE_LOG = -4.0  # The tangent barely sees an outcome with a lower log-probability. A step lifts one to here,
_MAX_LOG_RISE = 1.0  # or by this much if that is more, and then the forecast is made again.


class Follower:
    """A `Solver` whose paths are fair to within `epsilon`. It stops after about `max_work` arithmetic operations."""

    def __init__(self, outcomes: int, epsilon: float, max_work: float) -> None:
        self.precision = _PRECISION
        self._epsilon = epsilon
        self._step = Step(outcomes, epsilon, max_work)
        self._fairness = FairnessCheck(self._step, outcomes, epsilon)
        # The tangent: how fast the probabilities and their logarithms change as the taker buys.
        self._p_rates = zeros(outcomes)
        self._log_rates = zeros(outcomes)

    def fill(self, odds: Odds, taker: BundleLadder, resting: list[BundleLadder], trace: Trace | None) -> Path:
        step = self._step
        step.begin(odds, [taker, *resting])
        wanted = taker.level_end  # The taker has one level. Moving its end holds it to a part of its size.
        taker.level_end = 0.0
        while step.is_crossed():  # Rounding leaves fractions of a lot to trade. They go first, without the taker.
            if not step.solve(_UNLIMITED):
                return step.path(False)
            step.commit(taker, trace)
        if step.price(taker, step.end) > taker.limit:
            return step.path(True)
        step.count_as_near(taker)
        return step.path(self._follow(taker, wanted, trace))

    def clear(self, odds: Odds, ladders: list[BundleLadder], guess: dict[int, float]) -> tuple[Path, Odds]:
        """A call auction's fill and clearing odds. It is one unchecked step, searched for from the lots in `guess`."""
        step = self._step
        step.begin(odds, ladders)
        step.near = list(ladders)
        for ladder in ladders:
            ladder.seek(guess.get(ladder.ref, 0.0))
            step.end.move(step.end, ladder.unit_payoffs, ladder.filled * ladder.per_lot)
        if not step.solve(_UNLIMITED):
            return step.path(False), step.end
        for ladder in ladders:
            ladder.committed = ladder.filled
        return step.path(True), step.end

    def _follow(self, taker: BundleLadder, wanted: float, trace: Trace | None) -> bool:
        """Step until the taker has `wanted` lots or is at its limit. Returns False if the work runs out first."""
        step = self._step
        max_length = _UNLIMITED
        while step.work() < step.max_work:
            self._hold_taker(taker, wanted, max_length)
            if not step.solve(_BASE_ROUNDS + _ROUNDS_PER_LADDER * len(step.near)):
                length = (max(taker.filled, taker.level_end) - taker.committed) * taker.per_lot
                max_length = length * _SHRINK_UNSOLVED
                step.undo()
                continue
            length = (max(taker.filled, 0.0) - taker.committed) * taker.per_lot
            share = self._share_before_crossing(taker)
            if share < 1:
                max_length = length * share
                step.undo()
                continue
            violation = self._fairness.violation(taker)
            if violation > self._fairness.tolerance:
                share = math.sqrt(_TARGET_VIOLATION * self._epsilon / violation)
                max_length = length * max(_MIN_SHRINK_UNFAIR, min(_MAX_SHRINK_UNFAIR, share))
                step.undo()
                continue
            step.commit(taker, trace)
            if taker.filled < taker.level_end or taker.filled >= wanted:  # Its limit stopped it, or it is filled.
                return True
            growth = _FAST_GROWTH if violation < _SMALL_VIOLATION * self._epsilon else _SLOW_GROWTH
            max_length = max(max_length, length * growth)
        return False

    def _hold_taker(self, taker: BundleLadder, wanted: float, max_length: float) -> None:
        """Let the taker fill as far as the next corner, and by no more than `max_length`."""
        taker.level_end = wanted
        remaining = (wanted - taker.committed) * taker.per_lot
        length = self._until_corner(taker, min(max_length, remaining))
        if length < remaining:
            lots = max(length / taker.per_lot, _LEAST_PROGRESS * taker.committed)
            taker.level_end = min(wanted, taker.committed + lots)

    def _share_before_crossing(self, taker: BundleLadder) -> float:
        """1 if the step crosses no order that was left out of it. If it does, the share of it to try instead."""
        step = self._step
        share, moved = 1.0, step.end.distance(step.start)
        for ladder in step.ladders:
            if step.near_slack < ladder.slack < moved and ladder is not taker and not ladder.in_basis:
                slack_after = step.price(ladder, step.end) - ladder.start_limit
                if slack_after < 0:
                    ladder.slack = step.price(ladder, step.start) - ladder.start_limit
                    to_landing = ladder.slack - _LANDING * step.near_slack
                    share = min(share, _SHRINK_CROSSED, to_landing / (ladder.slack - slack_after))
        return share

    # The forecast.

    def _until_corner(self, taker: BundleLadder, length: float) -> float:
        """Shorten a step to end just after an order is used up, or just before another's limit is reached."""
        step = self._step
        self._find_tangent(taker)
        length = self._until_used_up(taker, length)
        top_speed = 0.0  # No price moves faster.
        for i in range(self._p_rates.size):
            top_speed += math.fabs(self._p_rates.at[i]) / 2
            if self._log_rates.at[i] > 0:
                length = min(length, max(_MAX_LOG_RISE, _VISIBLE_LOG - step.end.logs.at[i]) / self._log_rates.at[i])
        for ladder in step.ladders:
            if step.near_slack < ladder.slack < top_speed * length and ladder is not taker:
                fall = -ladder.unit_payoffs.dot(self._p_rates)
                step.dot_products += 1
                if ladder.slack < fall * length:
                    ladder.slack = step.price(ladder, step.end) - ladder.start_limit
                    length = min(length, (ladder.slack - _LANDING * step.near_slack) / fall)
        return length

    def _until_used_up(self, taker: BundleLadder, length: float) -> float:
        """Shorten a step to end just after the first price level is used up.

        Among tied orders the tangent may pick one that never trades, and it would cut every step short. So each time
        that a level sets the length, its `stretch` doubles.
        """
        first = None
        for ladder in self._step.basis.members:
            if ladder.rate > 0 and ladder is not taker:
                left = (ladder.level_end - ladder.filled) * ladder.per_lot
                until = max(1.0, ladder.stretch) * (left / ladder.rate + _OVERSHOOT * self._epsilon)
                if until < length:
                    first, length = ladder, until
        if first is not None:
            first.stretch *= 2
        return length

    def _find_tangent(self, taker: BundleLadder) -> None:
        """Find which ladders trade along with the taker, at what rates, and how that moves the probabilities."""
        basis, p = self._step.basis, self._step.end.p
        basis.refresh(p)
        if not taker.in_basis:
            basis.add(taker)
        rounds = _TANGENT_ROUNDS
        while True:
            leaving = self._solve_rates(taker)
            rounds -= 1
            if leaving is not None:
                basis.remove(leaving)
                continue
            basis.combine(self._log_rates, p)
            self._p_rates.deviations(self._log_rates, p)
            if rounds <= 0 or not self._admit_falling():
                return

    def _solve_rates(self, taker: BundleLadder) -> BundleLadder | None:
        """Set the rates, per unit of the taker, that hold the other members' prices still.

        Returns the member that would have to give back fastest, if any would.
        """
        basis = self._step.basis
        for ladder in basis.members:
            ladder.surplus = 1.0 if ladder is taker else 0.0
        basis.solve()
        scale, lowest = 1.0 / taker.rate, 0.0
        leaving = None
        for ladder in basis.members:
            ladder.rate *= scale
            if ladder.rate < lowest:
                leaving, lowest = ladder, ladder.rate
        return leaving

    def _admit_falling(self) -> bool:
        """Add to the basis the near ladder whose price falls fastest. Returns False if none falls."""
        step = self._step
        steepest = -_FLAT
        joining = None
        for ladder in step.near:
            if not ladder.in_basis:
                change = ladder.unit_payoffs.dot(self._p_rates)
                if change < steepest:
                    joining, steepest = ladder, change
        step.dot_products += len(step.near)
        if joining is None:
            return False
        joining.point_at_next_lot()
        step.basis.add(joining)
        return True
