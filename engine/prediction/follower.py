# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True, overflowcheck=False
"""The default solver: it follows the fair path in straight steps, each as long as `epsilon` allows.

A step is the one of Heidari, Lahaie, Pennock and Wortman Vaughan: the efficient fill of greatest volume, with
the arriving order held to a part of its size. Its length is set by the violation itself, not by volume. The
path's tangent predicts the next corner, active-set Newton solves for the orders near their limits, and the
line to that solution is checked against every order before it stands.
"""

import math

from matchgate.engine.prediction.numerics import Basis, Ladder, Odds, zeros
from matchgate.engine.prediction.solver import Path, Trace

# Shares of epsilon. What is left above _PROVEN is for the rounding to lots.
_NEAR = 0.4  # An order may trade in a step that starts with its price this close to its limit.
_SAMPLED = 0.5  # The most violation at any point that is sampled.
_PROVEN = 0.9  # The most that there can be between those points.

_BALANCED = 1e-12  # A surplus below this is zero.
_KEEN = 2e-11  # A surplus above this joins the basis. It is well below the bonus that breaks ties.
_TANGENT_ROUNDS = 12  # The tangent is only a forecast, so it need not take in every order near its limit.
_FAR = 1e300
_WORK_PER_EXP = 12.0


class Follower:
    """`max_work` counts arithmetic operations, roughly. The `room` of a ladder is at most its price less its
    limit at the start of the step, and spares pricing those that the step cannot reach.
    """

    def __init__(self, outcomes: int, epsilon: float, max_work: float) -> None:
        self.precision = 1e-8
        self.epsilon = epsilon
        self.max_work = max_work
        self.size = outcomes
        self.start = Odds([0.0] * outcomes)
        self.now = Odds([0.0] * outcomes)
        self.trial = Odds([0.0] * outcomes)
        self.direction = zeros(outcomes)
        self.flow = zeros(outcomes)
        self.basis = Basis(outcomes)
        self.ladders: list[Ladder] = []
        self.near: list[Ladder] = []
        self.products = 0.0
        self.steps = 0

    def fill(self, odds: Odds, taker: Ladder, resting: list[Ladder], trace: Trace | None) -> Path:
        self._begin(odds, [taker, *resting])
        wanted = taker.ceiling
        taker.ceiling = 0.0
        while self._is_crossed():  # Rounding leaves fractions of a lot to trade. They go first, without the taker.
            if not self._solve(_FAR):
                return self._end(False)
            self._commit(taker, trace)
        if self._price(taker, self.now) > taker.limit:
            return self._end(True)
        if taker not in self.near:
            self.near.append(taker)
        return self._end(self._follow(taker, wanted, trace))

    def clear(self, odds: Odds, ladders: list[Ladder], guess: dict[int, float]) -> Path:
        """The efficient fill of greatest volume, in one step, searched for from the lots in `guess`.

        It leaves `now` at the clearing prices.
        """
        self._begin(odds, ladders)
        self.near = list(ladders)
        for ladder in ladders:
            ladder.seek(guess.get(ladder.ref, 0.0))
            self.now.move(self.now, ladder.shape, ladder.filled * ladder.per_lot)
        if not self._solve(_FAR):
            return self._end(False)
        for ladder in ladders:
            ladder.begun = ladder.filled
        return self._end(True)

    def work(self) -> float:
        evaluations = self.now.evaluations + self.trial.evaluations
        return self.basis.work + (self.products + _WORK_PER_EXP * evaluations) * (self.size + 8)

    def _begin(self, odds: Odds, ladders: list[Ladder]) -> None:
        """Nothing is kept from the last order, so a restored market decides as an unbroken one does."""
        self.ladders = ladders
        self.start.copy(odds)
        self.now.copy(odds)
        self.basis.members.clear()
        self.basis.p.copy(odds.p)
        self.basis.work = self.now.evaluations = self.trial.evaluations = self.products = 0.0
        self.steps = 0
        for ladder in ladders:
            ladder.rewind()
        self._find_near(0.0)

    def _end(self, complete: bool) -> Path:
        lots = {}
        for ladder in self.ladders:
            if ladder.begun > 0:
                lots[ladder.ref] = ladder.begun
        return Path(lots, complete)

    def _follow(self, taker: Ladder, wanted: float, trace: Trace | None) -> bool:
        """Step until the taker is filled or at its limit. `reach` grows and shrinks with how steps fare."""
        reach = _FAR
        while self.work() < self.max_work:
            taker.ceiling = wanted
            length = self._predict(taker, min(reach, (wanted - taker.begun) * taker.per_lot))
            if length < (wanted - taker.begun) * taker.per_lot:
                taker.ceiling = min(wanted, taker.begun + max(length / taker.per_lot, 4e-16 * taker.begun))
            solved = self._solve(200.0 + 20.0 * len(self.near))
            length = (max(taker.filled, taker.ceiling if not solved else 0.0) - taker.begun) * taker.per_lot
            share = self._share_before_corner(taker) if solved else 0.25
            violation = self._violation(taker) if share >= 1 else 0.0
            if share < 1:
                reach = length * share
                self._undo()
            elif violation > _SAMPLED * self.epsilon:
                reach = length * max(0.1, min(0.7, math.sqrt(0.3 * self.epsilon / violation)))
                self._undo()
            else:
                self._commit(taker, trace)
                if taker.filled < taker.ceiling or taker.filled >= wanted:
                    return True
                reach = max(reach, length * (3.0 if violation < 0.1 * self.epsilon else 1.4))
        return False

    def _price(self, ladder: Ladder, odds: Odds) -> float:
        self.products += 1
        return ladder.shape.dot(odds.p)

    def _find_near(self, moved: float) -> None:
        self.near = []
        for ladder in self.ladders:
            ladder.room -= moved
            ladder.first_limit = ladder.next_limit()
            if ladder.room <= _NEAR * self.epsilon or ladder.in_basis:
                ladder.room = self._price(ladder, self.now) - ladder.first_limit
                if ladder.room <= _NEAR * self.epsilon or ladder.in_basis:
                    self.near.append(ladder)
        self.basis.work += 4 * len(self.ladders)

    def _is_crossed(self) -> bool:
        lowest = 0.0
        for ladder in self.near:
            lowest = min(lowest, ladder.room)
        return lowest < -2 * _KEEN

    def _commit(self, taker: Ladder, trace: Trace | None) -> None:
        for ladder in self.near:
            if trace is not None and ladder.filled > ladder.begun:
                trace.note(self.steps, ladder.ref, ladder.filled - ladder.begun)
            ladder.begun = ladder.filled
        self.steps += 1
        moved = self.now.distance(self.start)
        self.start.copy(self.now)
        self._find_near(moved)
        if taker not in self.near:
            self.near.append(taker)

    def _undo(self) -> None:
        self.now.copy(self.start)
        for ladder in self.near:
            ladder.seek(ladder.begun)
            ladder.face_next()

    # Choosing a step.

    def _predict(self, taker: Ladder, length: float) -> float:
        """Shorten a step to end just after an order is used up, or just before another's limit is reached."""
        self._find_tangent(taker)
        length = self._until_used_up(taker, length)
        speed = 0.0
        for i in range(self.size):
            speed += math.fabs(self.flow.at[i]) / 2
            if self.direction.at[i] > 0:  # The tangent is blind to an outcome that is about to wake.
                length = min(length, max(1.0, -4.0 - self.now.logs.at[i]) / self.direction.at[i])
        for ladder in self.ladders:
            if _NEAR * self.epsilon < ladder.room < speed * length and ladder is not taker:
                fall = -ladder.shape.dot(self.flow)
                self.products += 1
                if ladder.room < fall * length:
                    ladder.room = self._price(ladder, self.now) - ladder.first_limit
                    length = min(length, (ladder.room - 0.5 * _NEAR * self.epsilon) / fall)
        return length

    def _until_used_up(self, taker: Ladder, length: float) -> float:
        """Among ties the tangent may pick an order that never trades, so each forecast raises the `doubt` in it."""
        first = None
        for ladder in self.basis.members:
            if ladder.rate > 0 and ladder is not taker:
                left = (ladder.ceiling - ladder.filled) * ladder.per_lot
                until = max(1.0, ladder.doubt) * (left / ladder.rate + 0.5 * self.epsilon)
                if until < length:
                    first, length = ladder, until
        if first is not None:
            first.doubt *= 2
        return length

    def _find_tangent(self, taker: Ladder) -> None:
        """Set the members' rates per unit of the taker, `direction` to what they buy, and `flow` to how `p` moves."""
        basis = self.basis
        basis.refresh(self.now.p)
        if not taker.in_basis:
            basis.add(taker)
        rounds = _TANGENT_ROUNDS
        while True:
            leaving = self._solve_rates(taker)
            rounds -= 1
            if leaving is not None:
                basis.remove(leaving)
                continue
            basis.combine(self.direction, self.now.p)
            self.flow.deviations(self.direction, self.now.p)
            if rounds <= 0 or not self._admit_falling():
                return

    def _solve_rates(self, taker: Ladder) -> Ladder | None:
        """Returns the member that would have to give back fastest, if any would."""
        for ladder in self.basis.members:
            ladder.surplus = 1.0 if ladder is taker else 0.0
        self.basis.solve()
        scale, lowest = 1.0 / taker.rate, 0.0
        leaving = None
        for ladder in self.basis.members:
            ladder.rate *= scale
            if ladder.rate < lowest:
                leaving, lowest = ladder, ladder.rate
        return leaving

    def _admit_falling(self) -> bool:
        steepest = -_BALANCED
        joining = None
        for ladder in self.near:
            if not ladder.in_basis:
                change = ladder.shape.dot(self.flow)
                if change < steepest:
                    joining, steepest = ladder, change
        self.products += len(self.near)
        if joining is None:
            return False
        joining.face_next()
        self.basis.add(joining)
        return True

    # Solving it.

    def _solve(self, rounds: float) -> bool:
        """Trade the near ladders until none gains by filling more, or by giving back what this step filled."""
        look_at = _FAR
        while rounds > 0 and self.work() < self.max_work:
            rounds -= 1
            residual = self._read_surpluses()
            self.basis.refresh(self.now.p)
            if residual <= look_at:
                gain = self._admit_keenest(max(residual, _KEEN))
                if gain == 0 and residual == 0:
                    return True
                look_at = 0.1 * gain if gain else 1e-3 * residual
            if self._newton_step():
                look_at = min(look_at, 0.1 * residual)
        return False

    def _read_surpluses(self) -> float:
        largest = 0.0
        for ladder in self.basis.members:
            ladder.surplus = ladder.limit - self._price(ladder, self.now)
            if math.fabs(ladder.surplus) < _BALANCED:
                ladder.surplus = 0.0
            largest = max(largest, math.fabs(ladder.surplus))
        return largest

    def _admit_keenest(self, least: float) -> float:
        """Add the ladder that gains most, if that is above `least`, and return its gain or 0."""
        keenest = None
        surplus = 0.0
        for ladder in self.near:
            if not ladder.in_basis:
                price = self._price(ladder, self.now)
                if ladder.next_limit() - price > least:
                    keenest, surplus = ladder, ladder.next_limit() - price
                elif ladder.filled > ladder.begun and price - ladder.last_limit() > least:
                    keenest, surplus = ladder, ladder.last_limit() - price
                least = max(least, math.fabs(surplus))
        if keenest is None:
            return 0.0
        if surplus > 0:
            keenest.face_next()
        else:
            keenest.face_last()
        keenest.surplus = surplus
        self.basis.add(keenest)
        return least

    def _newton_step(self) -> bool:
        """Move as far as pays, or to the end of a level. Returns whether a member left without moving."""
        basis, stuck = self.basis, False
        while True:
            basis.solve()
            blocker = None
            most, slope = _FAR, 0.0
            for ladder in basis.members:
                slope += ladder.surplus * ladder.rate
                if ladder.rate != 0:
                    amount = (self._bound(ladder) - ladder.filled) * ladder.per_lot / ladder.rate
                    if amount < most:
                        blocker, most = ladder, amount
            if blocker is None or slope <= 0:
                return stuck
            if most > 0:
                break
            basis.remove(blocker)
            stuck = True
        basis.combine(self.direction, self.now.p)
        amount = self.trial.search(self.now, self.direction, slope, most)
        self.now, self.trial = self.trial, self.now
        for ladder in basis.members:
            filled = ladder.filled + amount * ladder.rate / ladder.per_lot
            ladder.filled = max(ladder.floor, ladder.begun, min(filled, ladder.ceiling))
        if amount >= most:
            blocker.filled = self._bound(blocker)
            basis.remove(blocker)
        return stuck

    def _bound(self, ladder: Ladder) -> float:
        return ladder.ceiling if ladder.rate > 0 else max(ladder.floor, ladder.begun)

    # Checking it.

    def _share_before_corner(self, taker: Ladder) -> float:
        """1 if the step crosses no order that was left out of it. If it does, the share of it to try instead."""
        share, moved = 1.0, self.now.distance(self.start)
        for ladder in self.ladders:
            if _NEAR * self.epsilon < ladder.room < moved and ladder is not taker and not ladder.in_basis:
                after = self._price(ladder, self.now) - ladder.first_limit
                if after < 0:
                    ladder.room = self._price(ladder, self.start) - ladder.first_limit
                    share = min(share, 0.95, (ladder.room - 0.5 * _NEAR * self.epsilon) / (ladder.room - after))
        return share

    def _violation(self, taker: Ladder) -> float:
        """The worst violation sampled on the line from `start` to `now`. It stops early at one that is too large.

        No price bends more than the maker's cost does. So between two samples a price is within a quarter of
        (their gap) x (the rise in the line's own price) of its chord, and the samples are spaced by that.
        """
        line = self.direction
        line.copy(self.now.logs)
        line.add(self.start.logs, -1.0)
        line.centre(self.start.p)
        at_end = self._violation_at(self.now, taker)
        before = self._violation_at(self.start, taker)
        worst = max(before, at_end)
        done, gap, rise = 0.0, 1.0, 0.0
        while done < 1 and worst <= _SAMPLED * self.epsilon:
            if self.work() > self.max_work:
                return _FAR
            there = min(1.0, done + gap)
            self.trial.move(self.start, line, there)
            price = line.dot(self.trial.p)
            bend = (there - done) * (price - rise) / 4
            allowed = _PROVEN * self.epsilon - before
            if bend <= allowed:
                after = at_end if there >= 1 else self._violation_at(self.trial, taker)
                worst = max(worst, after)
                allowed = _PROVEN * self.epsilon - max(before, after)
            gap = (there - done) * max(0.1, min(4.0, 0.8 * math.sqrt(max(allowed, 0.0) / max(bend, 1e-30))))
            if bend <= allowed:
                done, rise, before = there, price, after
        return worst

    def _violation_at(self, odds: Odds, taker: Ladder) -> float:
        """How far any order is filling above its limit, or resting below it. Negative if all have room."""
        moved = odds.distance(self.start)
        worst = self._price(taker, odds) - taker.limit if taker.filled > taker.begun else -1.0
        for ladder in self.ladders:
            if ladder is taker:
                continue
            if ladder.filled > ladder.begun:
                price = self._price(ladder, odds)
                worst = max(worst, ladder.first_limit - price, price - ladder.last_limit())
            elif ladder.room < moved:
                worst = max(worst, ladder.first_limit - self._price(ladder, odds))
            else:
                worst = max(worst, moved - ladder.room)
        self.basis.work += 4 * len(self.ladders)
        return worst
