# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True, overflowcheck=False
"""Checks that a solved step is fair at every point between its ends.

A violation is how far an order fills above its limit, or rests below it: conditions (5) and (6) of the paper.
It is measured at sample points. Between two samples, no price bends more than the maker's cost does. So a price is
within a quarter of (their gap) x (the rise in the price of the step's own purchase) of its chord. The samples are
put close enough together for that bound to prove the step fair.
"""

import math

from matchgate.engine.prediction.follower.step import Step
from matchgate.engine.prediction.ladder import BundleLadder
from matchgate.engine.prediction.odds import Odds, zeros

# Shares of epsilon.
_SAMPLED = 0.5  # The most violation at any point that is sampled.
_PROVEN = 0.9  # The most that there can be between those points. The rest is kept for the rounding to lots.

# The bend grows with the square of the gap, which gives the next gap to try as a multiple of the last.
_GAP_SAFETY = 0.8  # Stay short of the gap that would only just pass.
_MIN_GAP_FACTOR, _MAX_GAP_FACTOR = 0.1, 4.0  # The square law holds only nearby.
_LEAST_BEND = 1e-30  # Keeps a divisor above zero.

_NO_VIOLATION = -1.0  # Below any that an order can have.
_UNPROVEN = 1e300  # Above any that is tolerated.


class FairnessCheck:
    """Measures the violation on a `Step`. The step is fair if that is at most `tolerance`."""

    def __init__(self, step: Step, outcomes: int, epsilon: float) -> None:
        self.tolerance = _SAMPLED * epsilon
        self._proven = _PROVEN * epsilon
        self._step = step
        self._purchase = zeros(outcomes)

    def violation(self, taker: BundleLadder) -> float:
        """The worst violation sampled. It stops early at one above `tolerance`, or if the work runs out."""
        step, purchase = self._step, self._purchase
        purchase.copy(step.end.logs)
        purchase.add(step.start.logs, -1.0)
        purchase.centre(step.start.p)
        at_end = self._violation_at(step.end, taker)
        before = self._violation_at(step.start, taker)
        worst = max(before, at_end)
        # The share `done` of the step is proven. There the violation is `before`, and the purchase has `price_before`.
        done, gap, price_before = 0.0, 1.0, 0.0
        while done < 1 and worst <= self.tolerance:
            if step.work() > step.max_work:
                return _UNPROVEN
            sample = min(1.0, done + gap)
            step.trial.move(step.start, purchase, sample)
            price = purchase.dot(step.trial.p)
            bend = (sample - done) * (price - price_before) / 4
            allowed = self._proven - before
            if bend <= allowed:
                after = at_end if sample >= 1 else self._violation_at(step.trial, taker)
                worst = max(worst, after)
                allowed = self._proven - max(before, after)
            factor = _GAP_SAFETY * math.sqrt(max(allowed, 0.0) / max(bend, _LEAST_BEND))
            gap = (sample - done) * max(_MIN_GAP_FACTOR, min(_MAX_GAP_FACTOR, factor))
            if bend <= allowed:
                done, price_before, before = sample, price, after
        return worst

    def _violation_at(self, odds: Odds, taker: BundleLadder) -> float:
        """The worst violation of any order at these odds. It is negative if all are clear of their limits."""
        step = self._step
        moved = odds.distance(step.start)
        worst = step.price(taker, odds) - taker.limit if taker.filled > taker.committed else _NO_VIOLATION
        for ladder in step.ladders:
            if ladder is taker:
                continue
            if ladder.filled > ladder.committed:  # It trades in this step, so both conditions bind it.
                price = step.price(ladder, odds)
                worst = max(worst, ladder.start_limit - price, price - ladder.last_limit())
            elif ladder.slack < moved:  # It rests, and its price may have reached its limit.
                worst = max(worst, ladder.start_limit - step.price(ladder, odds))
            else:  # It rests out of reach, and a bound saves pricing it.
                worst = max(worst, moved - ladder.slack)
        step.count_pass()
        return worst
