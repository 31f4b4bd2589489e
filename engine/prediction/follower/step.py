# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True, overflowcheck=False
"""One straight step of a path, and the active-set Newton method that finds where it ends.

A step ends at the efficient fill of the ladders that are near their limits. The ladders that are free to trade form
the basis. A Newton step trades them towards the point where each one's price equals its limit. A ladder leaves the
basis when it reaches an end of its price level, and joins when it would gain by trading.
"""

import math

from matchgate.engine.prediction.follower.basis import Basis
from matchgate.engine.prediction.ladder import BundleLadder
from matchgate.engine.prediction.odds import Odds, zeros
from matchgate.engine.prediction.solver import Path, Trace

_NEAR = 0.4  # A ladder may trade in a step that starts with its price within this share of epsilon of its limit.

# A ladder's surplus is its limit less its price.
_ZERO_SURPLUS = 1e-12  # Below this it is rounding error.
_JOINING_SURPLUS = 2e-11  # Above this a ladder joins the basis. It is well below the bonus that breaks ties.
_CROSSED_SURPLUS = 2 * _JOINING_SURPLUS  # Above this the book is crossed. A solved step leaves none so large.

# To look for a ladder to join means pricing them all. So the next look waits until the members' largest surplus
_AFTER_CHANGE = 0.1  # has shrunk to this share, if a ladder has just joined or left,
_AFTER_NO_CHANGE = 1e-3  # or to this share, if the last look found none.

# Work is counted in arithmetic operations, and not in time, so that the same order always stops at the same place.
_WORK_PER_EXP = 12.0  # An exponential costs about as much as this many multiplications.
_WORK_PER_LOOP = 8  # Starting a loop over the outcomes costs about as much as this many more outcomes.
_WORK_PER_LADDER = 4  # To pass over a ladder without pricing it.

_UNLIMITED = 1e300


class Step:
    """The step that is being worked out. It leads from the odds at `start` to those at `end`.

    `solve` moves `end` and the ladders' fills. `commit` then makes that the start of the next step, or `undo` takes
    it back. Of the `ladders`, only the `near` ones trade: those whose slack is at most `near_slack`.
    """

    def __init__(self, outcomes: int, epsilon: float, max_work: float) -> None:
        self.near_slack = _NEAR * epsilon
        self.max_work = max_work
        self.start = Odds([0.0] * outcomes)
        self.end = Odds([0.0] * outcomes)
        self.trial = Odds([0.0] * outcomes)  # Scratch space for a point that is only being tried.
        self.basis = Basis(outcomes)
        self.ladders: list[BundleLadder] = []
        self.near: list[BundleLadder] = []
        self.number = 0
        self.dot_products = 0.0
        self._direction = zeros(outcomes)

    # From one step to the next.

    def begin(self, odds: Odds, ladders: list[BundleLadder]) -> None:
        """Start a path. Nothing is kept from the last one, so a restored market decides as an unbroken one does."""
        self.ladders = ladders
        self.start.copy(odds)
        self.end.copy(odds)
        self.basis.members.clear()
        self.basis.p.copy(odds.p)
        self.basis.work = self.end.evaluations = self.trial.evaluations = self.dot_products = 0.0
        self.number = 0
        for ladder in ladders:
            ladder.rewind()
        self._find_near(0.0)

    def commit(self, taker: BundleLadder, trace: Trace | None) -> None:
        for ladder in self.near:
            if trace is not None and ladder.filled > ladder.committed:
                trace.note(self.number, ladder.ref, ladder.filled - ladder.committed)
            ladder.committed = ladder.filled
        self.number += 1
        moved = self.end.distance(self.start)
        self.start.copy(self.end)
        self._find_near(moved)
        self.count_as_near(taker)

    def undo(self) -> None:
        self.end.copy(self.start)
        for ladder in self.near:
            ladder.seek(ladder.committed)
            ladder.point_at_next_lot()

    def path(self, complete: bool) -> Path:
        """What the committed steps have filled."""
        lots = {}
        for ladder in self.ladders:
            if ladder.committed > 0:
                lots[ladder.ref] = ladder.committed
        return Path(lots, complete)

    def count_as_near(self, ladder: BundleLadder) -> None:
        """Let a ladder trade in this step, however far it is from its limit."""
        if ladder not in self.near:
            self.near.append(ladder)

    def is_crossed(self) -> bool:
        lowest = 0.0
        for ladder in self.near:
            lowest = min(lowest, ladder.slack)
        return lowest < -_CROSSED_SURPLUS

    def _find_near(self, moved: float) -> None:
        """No price has fallen by more than `moved`, so a ladder with enough slack need not be priced again."""
        self.near = []
        for ladder in self.ladders:
            ladder.slack -= moved
            ladder.start_limit = ladder.next_limit()
            if ladder.slack <= self.near_slack or ladder.in_basis:
                ladder.slack = self.price(ladder, self.end) - ladder.start_limit
                if ladder.slack <= self.near_slack or ladder.in_basis:
                    self.near.append(ladder)
        self.count_pass()

    # Counting work.

    def price(self, ladder: BundleLadder, odds: Odds) -> float:
        self.dot_products += 1
        return ladder.unit_payoffs.dot(odds.p)

    def count_pass(self) -> None:
        """Count the work of one pass over all ladders."""
        self.basis.work += _WORK_PER_LADDER * len(self.ladders)

    def work(self) -> float:
        """The work done on the whole path so far."""
        loops = self.dot_products + _WORK_PER_EXP * (self.end.evaluations + self.trial.evaluations)
        return self.basis.work + loops * (self.end.size + _WORK_PER_LOOP)

    # Newton's method.

    def solve(self, rounds: float) -> bool:
        """Trade the near ladders until none gains by filling more, or by giving back what this step filled.

        Returns False if the rounds or the work run out first.
        """
        look_below = _UNLIMITED
        while rounds > 0 and self.work() < self.max_work:
            rounds -= 1
            residual = self._read_surpluses()
            self.basis.refresh(self.end.p)
            if residual <= look_below:
                gain = self._admit_best(max(residual, _JOINING_SURPLUS))
                if gain == 0 and residual == 0:
                    return True
                look_below = _AFTER_CHANGE * gain if gain else _AFTER_NO_CHANGE * residual
            if self._newton_step():
                look_below = min(look_below, _AFTER_CHANGE * residual)
        return False

    def _read_surpluses(self) -> float:
        """Set each member's surplus, and return the size of the largest."""
        largest = 0.0
        for ladder in self.basis.members:
            ladder.surplus = ladder.limit - self.price(ladder, self.end)
            if math.fabs(ladder.surplus) < _ZERO_SURPLUS:
                ladder.surplus = 0.0
            largest = max(largest, math.fabs(ladder.surplus))
        return largest

    def _admit_best(self, to_beat: float) -> float:
        """Add to the basis the ladder that gains most, if that is above `to_beat`. Returns its gain, or 0."""
        best = None
        surplus = 0.0
        for ladder in self.near:
            if not ladder.in_basis:
                price = self.price(ladder, self.end)
                if ladder.next_limit() - price > to_beat:  # It gains by filling more.
                    best, surplus = ladder, ladder.next_limit() - price
                elif ladder.filled > ladder.committed and price - ladder.last_limit() > to_beat:  # By giving back.
                    best, surplus = ladder, ladder.last_limit() - price
                to_beat = max(to_beat, math.fabs(surplus))
        if best is None:
            return 0.0
        if surplus > 0:
            best.point_at_next_lot()
        else:
            best.point_at_last_lot()
        best.surplus = surplus
        self.basis.add(best)
        return to_beat

    def _newton_step(self) -> bool:
        """Move as far as pays, or until a member reaches its bound. Returns whether one left without moving."""
        basis, dropped = self.basis, False
        while True:
            basis.solve()
            blocker = None  # The member that reaches its bound first, after `most` of a full Newton step.
            most, slope = _UNLIMITED, 0.0
            for ladder in basis.members:
                slope += ladder.surplus * ladder.rate
                if ladder.rate != 0:
                    amount = (self._bound(ladder) - ladder.filled) * ladder.per_lot / ladder.rate
                    if amount < most:
                        blocker, most = ladder, amount
            if blocker is None or slope <= 0:
                return dropped
            if most > 0:
                break
            basis.remove(blocker)
            dropped = True
        basis.combine(self._direction, self.end.p)
        amount = self.trial.search(self.end, self._direction, slope, most)
        self.end, self.trial = self.trial, self.end
        for ladder in basis.members:
            filled = ladder.filled + amount * ladder.rate / ladder.per_lot
            ladder.filled = max(ladder.level_start, ladder.committed, min(filled, ladder.level_end))
        if amount >= most:
            blocker.filled = self._bound(blocker)
            basis.remove(blocker)
        return dropped

    def _bound(self, ladder: BundleLadder) -> float:
        """The fill at which a member has to stop, in the direction that it is moving."""
        return ladder.level_end if ladder.rate > 0 else max(ladder.level_start, ladder.committed)
