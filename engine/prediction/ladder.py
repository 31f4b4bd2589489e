# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True, overflowcheck=False
"""The price levels on one bundle, as the solvers see them."""

from matchgate.engine.prediction.odds import Odds, Vector, zeros

# Every limit is raised by this, so that among fills of equal welfare the one of greatest volume is best.
_VOLUME_BONUS = 2e-10
_MAX_BONUS_TICKS = 0.0625  # However fine the tick, the bonus leaves a limit well short of the next one.

# Scaled prices lie from 0 to 1, so an order at the first limit never trades, and one at the second always does.
_NEVER, _ALWAYS = -1.0, 2.0
_UNPRICED = -1.0  # A slack that makes a solver look at the price.
_FIRST_STRETCH = 0.5  # Each forecast doubles it, and it counts only above 1: the first two are taken as they are.


class BundleLadder:
    """The price ladder of one bundle: `lots` wanted at each of `prices`, with the best price last.

    `prices` and `payoffs` are in ticks. The least payoff is 0, and the greatest is `spread`. `depth` is the liquidity
    in ticks times lots. `ref` is the number by which paths and recorded fills name the ladder.

    The fields that `rewind` sets are a solver's notes on one path. They are no part of the market's state.
    """

    def __init__(self, ref: int, payoffs: tuple[int, ...], depth: float) -> None:
        self.ref = ref
        self.payoffs = payoffs
        self.spread = max(payoffs)
        self.prices: list[int] = []
        self.lots: list[int] = []

        # The same in the solvers' units, in which the bundle pays from 0 to 1.
        self.per_tick = 1.0 / (self.spread or 1)
        self.per_lot = (self.spread or 1) / depth
        self.unit_payoffs = zeros(len(payoffs))
        self.unit_payoffs.add(Vector(payoffs), self.per_tick)

        # A cursor, which counts lots from the best price down.
        self.filled = 0.0  # The lots filled so far.
        self.level = 0  # The place in `prices` of the level that it points at.
        self.level_start = self.level_end = 0.0  # The values of `filled` between which that level trades.
        self.limit = self.better_limit = self.worse_limit = 0.0  # Of that level, and of its two neighbours.

        # The follower's notes.
        self.committed = 0.0  # The lots that earlier steps filled. These cannot be given back.
        self.start_limit = 0.0  # The limit of the next lot, at the start of the step.
        self.slack = 0.0  # A lower bound on the price less `start_limit`, at the start of the step.
        self.in_basis = False
        self.surplus = self.rate = 0.0  # The input and the output of `Basis.solve`.
        self.stretch = 0.0  # Lengthens a forecast of when this level will be used up.

        # The baseline's note: how far prices must have travelled before this ladder can trade.
        self.recheck_at = 0.0

    def price(self, odds: Odds) -> float:
        """The bundle's price, from 0 to 1."""
        return self.unit_payoffs.dot(odds.p)

    def rewind(self) -> None:
        """Start a new path, with nothing filled."""
        self.level = len(self.prices) - 1
        self.filled = self.committed = self.level_start = 0.0
        self.level_end = float(self.lots[self.level])
        self._read_limits()
        self.start_limit = self.limit
        self.slack = self.recheck_at = _UNPRICED
        self.in_basis = False

    def _read_limits(self) -> None:
        self.better_limit = self._limit_at(self.level + 1)
        self.limit = self._limit_at(self.level)
        self.worse_limit = self._limit_at(self.level - 1)
        self.stretch = _FIRST_STRETCH

    def _limit_at(self, level: int) -> float:
        if level < 0 or level >= len(self.prices):
            return _NEVER
        price = self.prices[level]
        if price >= self.spread:
            return _ALWAYS
        limit = self.per_tick * float(price)
        return limit + min(_VOLUME_BONUS, self.per_tick * _MAX_BONUS_TICKS) if price else _NEVER

    def next_limit(self) -> float:
        """The limit of the next lot to fill."""
        return self.limit if self.filled < self.level_end else self.worse_limit

    def last_limit(self) -> float:
        """The limit of the last lot filled."""
        return self.limit if self.filled > self.level_start else self.better_limit

    def point_at_next_lot(self) -> None:
        """If the level is used up, move to the next worse one."""
        if self.filled >= self.level_end and self.level > 0:
            self.level -= 1
            self.level_start = self.level_end
            self.level_end += float(self.lots[self.level])
            self._read_limits()

    def point_at_last_lot(self) -> None:
        """If nothing of the level is filled, move back to the next better one."""
        if self.filled <= self.level_start and self.level + 1 < len(self.prices):
            self.level += 1
            self.level_end = self.level_start
            self.level_start -= float(self.lots[self.level])
            self._read_limits()

    def seek(self, filled: float) -> None:
        """Set `filled`, as far as the ladder has the lots, and point at the level in which that falls."""
        self.filled = filled
        while filled > self.level_end and self.level > 0:
            self.point_at_next_lot()
        while filled < self.level_start and self.level + 1 < len(self.prices):
            self.point_at_last_lot()
        self.filled = max(self.level_start, min(filled, self.level_end))
