"""The market maker: Hanson's logarithmic market scoring rule (LMSR) with a prior.

Amounts are integers, in ticks times lots. The methods that use floating point are for deciding and reporting:
none of their results changes the market until it has been rounded and recorded.
"""

import heapq
import math
from collections.abc import Iterable, Sequence

from matchgate.engine.prediction.numerics import Ladder, Odds
from matchgate.engine.prediction.outcomes import Outcomes

MAX_SHOWN = 64

Purchase = tuple[Sequence[int], int]  # Payoffs, and lots of them.


class Position:
    """What the maker would owe on each outcome, with the odds and the cost function's value there.

    `worth` is rounded up and depends on `owed` alone, so a round trip can never gain from rounding.
    """

    def __init__(self, owed: list[int], log_prior: Sequence[float], depth: float) -> None:
        self.owed = owed
        top = max(owed)
        self.odds = Odds([log + (amount - top) / depth for log, amount in zip(log_prior, owed, strict=True)])
        self.worth = top + math.ceil(depth * self.odds.log_total)


class Maker:
    """`depth` is the liquidity b. On each outcome the maker loses `owed` less `takings`, and at most `bounds`."""

    def __init__(self, outcomes: Outcomes, depth: float) -> None:
        self.depth = depth
        self.log_prior = [math.log(chance) for chance in outcomes.prior]
        self.bounds = [math.floor(-depth * log * (1 - 1e-15)) for log in self.log_prior]
        self.takings = 0
        self.now = Position([0] * outcomes.count, self.log_prior, depth)
        self._tried: tuple[list[Purchase], Position] = [], self.now
        self._names = outcomes.names
        variables = outcomes.names if outcomes.by_variable else []
        self._variables = [Ladder(0, tuple(outcomes.indicator(name, 1)), depth) for name in variables]

    def restore(self, owed: list[int], takings: int) -> None:
        self.now, self.takings = Position(owed, self.log_prior, self.depth), takings
        self._tried = [], self.now

    def after(self, purchases: Iterable[Purchase]) -> Position:
        """The last answer is kept, since a trade is priced first and then made."""
        wanted = list(purchases)
        if wanted != self._tried[0]:
            owed = self.now.owed
            for payoffs, lots in wanted:
                owed = [amount + payoff * lots for amount, payoff in zip(owed, payoffs, strict=True)]
            self._tried = wanted, Position(owed, self.log_prior, self.depth)
        return self._tried[1]

    def certain(self, outcome: int) -> Position:
        """A position at which every other outcome's probability is exactly 0."""
        owed = [0] * len(self.bounds)
        owed[outcome] = math.ceil(1000 * self.depth)
        return Position(owed, self.log_prior, self.depth)

    def sell(self, purchases: Iterable[Purchase], takings: int) -> None:
        self.now = self.after(purchases)
        self.takings += takings
        self._tried = [], self.now

    def must_take(self, position: Position) -> int:
        """The least that the maker must collect on the way to `position` to keep its loss within bounds."""
        return max([owed - bound for owed, bound in zip(position.owed, self.bounds, strict=True)]) - self.takings

    def shown(self, position: Position) -> list[list[int]]:
        """Billionths for the feed, after the places of their names. No places means every name, in order."""
        if self._variables:
            return [[], [round(1e9 * position.odds.price(variable)) for variable in self._variables]]
        values = [round(1e9 * chance) for chance in position.odds.probabilities()]
        if len(values) <= MAX_SHOWN:
            return [[], values]
        places = sorted(heapq.nlargest(MAX_SHOWN, range(len(values)), values.__getitem__))
        return [places, [values[place] for place in places]]

    def named(self, shown: Sequence[Sequence[int]]) -> dict[str, int]:
        places, values = shown
        return dict(zip([self._names[place] for place in places] or self._names, values, strict=True))
