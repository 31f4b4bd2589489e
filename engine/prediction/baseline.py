# cython: cdivision=True
"""The baseline of Heidari, Lahaie, Pennock and Wortman Vaughan: small pieces of each order in turn.

It is compiled, and skips orders that cannot have come within reach, so that timings compare methods.
"""

from matchgate.engine.prediction.numerics import Ladder, Odds
from matchgate.engine.prediction.solver import Path, Trace


class Baseline:
    """Each round offers a piece of `step` lots to the best price on every bundle, the arriving order first."""

    def __init__(self, outcomes: int, step: float, max_work: float) -> None:
        self.precision = 0.0  # It never buys past a limit for the sake of a tie.
        self.step = step
        self.max_work = max_work
        self.now = Odds([0.0] * outcomes)
        self.trial = Odds([0.0] * outcomes)
        self.travel = self.work = 0.0
        self.pieces = 0

    def fill(self, odds: Odds, taker: Ladder, resting: list[Ladder], trace: Trace | None) -> Path:
        """Past `max_work` the taker stops, and the resting orders go on until the book is not crossed."""
        ladders = [taker, *resting]
        for ladder in ladders:
            ladder.rewind()
        self.now.copy(odds)
        self.travel = self.work = 0.0
        self.pieces = 0
        complete, before = True, -1
        while self.pieces > before:
            if self.work > 2 * self.max_work:
                return Path({}, False)
            complete = complete and (self.work < self.max_work or taker.filled >= taker.ceiling)
            before = self.pieces
            self.work += len(ladders)
            for ladder in ladders:
                if ladder.room <= self.travel and (complete or ladder is not taker):
                    self._offer(ladder, trace)
        lots = {}
        for ladder in ladders:
            if ladder.filled > 0:
                lots[ladder.ref] = ladder.filled
        return Path(lots, complete)

    def _offer(self, ladder: Ladder, trace: Trace | None) -> None:
        """`travel` bounds how far any price has moved, and `room` is the travel at which to look again."""
        ladder.face_next()
        slack = self.now.price(ladder) - ladder.next_limit()
        ladder.room = self.travel + slack
        self.work += self.now.size
        if slack > 0:
            return
        lots = min(self.step, ladder.ceiling - ladder.filled)
        amount = lots * ladder.per_lot
        self.work += 12 * self.now.size
        if self.trial.move(self.now, ladder.shape, amount) <= amount * ladder.limit:
            self.travel += self.trial.distance(self.now)
            self.now, self.trial = self.trial, self.now
            ladder.filled += lots
            if trace is not None:
                trace.note(self.pieces, ladder.ref, lots)
            self.pieces += 1
