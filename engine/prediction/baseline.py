# cython: cdivision=True
"""The baseline of Heidari, Lahaie, Pennock and Wortman Vaughan: small pieces of each order in turn.

It is compiled, and skips orders that cannot have come within reach, so that timings compare methods.
"""

from matchgate.engine.prediction.ladder import BundleLadder
from matchgate.engine.prediction.odds import Odds
from matchgate.engine.prediction.solver import Path, Trace

_WORK_PER_EXP = 12.0  # An exponential costs about as much as this many multiplications.
_OVERTIME = 2.0  # At this multiple of `max_work` it gives up on uncrossing the book, and nothing trades.


class Baseline:
    """A solver that works in rounds, until a round trades nothing.

    Each round offers a piece of `step` lots to the best price on every bundle, the arriving order first.
    `travel` adds up how far the pieces have moved the probabilities. No price can have moved further.
    """

    def __init__(self, outcomes: int, step: float, max_work: float) -> None:
        self.precision = 0.0  # It never buys past a limit for the sake of a tie.
        self.step = step
        self.max_work = max_work
        self.now = Odds([0.0] * outcomes)
        self.trial = Odds([0.0] * outcomes)
        self.travel = self.work = 0.0
        self.pieces = 0

    def fill(self, odds: Odds, taker: BundleLadder, resting: list[BundleLadder], trace: Trace | None) -> Path:
        """Past `max_work` the taker stops, and the resting orders go on until the book is not crossed."""
        ladders = [taker, *resting]
        for ladder in ladders:
            ladder.rewind()
        self.now.copy(odds)
        self.travel = self.work = 0.0
        self.pieces = 0
        complete, before = True, -1
        while self.pieces > before:
            if self.work > _OVERTIME * self.max_work:
                return Path({}, False)
            complete = complete and (self.work < self.max_work or taker.filled >= taker.level_end)
            before = self.pieces
            self.work += len(ladders)
            for ladder in ladders:
                if ladder.recheck_at <= self.travel and (complete or ladder is not taker):
                    self._offer(ladder, trace)
        lots = {}
        for ladder in ladders:
            if ladder.filled > 0:
                lots[ladder.ref] = ladder.filled
        return Path(lots, complete)

    def _offer(self, ladder: BundleLadder, trace: Trace | None) -> None:
        """Fill one piece, if its whole cost is within the ladder's limit."""
        ladder.point_at_next_lot()
        slack = ladder.price(self.now) - ladder.next_limit()
        ladder.recheck_at = self.travel + slack
        self.work += self.now.size
        if slack > 0:
            return
        lots = min(self.step, ladder.level_end - ladder.filled)
        amount = lots * ladder.per_lot
        self.work += _WORK_PER_EXP * self.now.size
        if self.trial.move(self.now, ladder.unit_payoffs, amount) <= amount * ladder.limit:
            self.travel += self.trial.distance(self.now)
            self.now, self.trial = self.trial, self.now
            ladder.filled += lots
            if trace is not None:
                trace.note(self.pieces, ladder.ref, lots)
            self.pieces += 1
