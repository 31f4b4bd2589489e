"""The market maker: Hanson's logarithmic market scoring rule (LMSR) with a prior.

Amounts are integers, in ticks times lots. The methods that use floating point are for deciding and reporting:
none of their results changes the market until it has been rounded and recorded.
"""

import heapq
import math
from collections.abc import Sequence

from matchgate.engine.prediction.effort import CELLS_PER_WORK, Effort
from matchgate.engine.prediction.ladder import BundleLadder
from matchgate.engine.prediction.odds import Odds
from matchgate.engine.prediction.outcomes import Outcomes

MAX_SHOWN = 64  # The feed gives the probabilities of this many outcomes at most: the likeliest.

_BILLION = 1e9  # The feed's probabilities are in billionths.
_JUST_UNDER = 1 - 1e-15  # Keeps floating point from rounding a loss bound upwards.
_PASSES_PER_STATE = 3  # Working out a state's odds takes as long as adding this many purchases.
_CERTAIN_LEAD = 1000  # In multiples of the liquidity. No prior is small enough to outweigh it.

# The cost function is rounded, so limits that tie exactly can fall a hair short of it. The maker lends that much.
_CREDIT_UNITS = 4  # For the rounding to whole units,
_CREDIT_NOISE = 1e-13  # and as a share of the liquidity, for the error of floating point.
_MAX_CREDIT = 1e-9  # As a share of the liquidity. Where a unit is real money, such as a cent, it lends nothing.

Purchase = tuple[Sequence[int], int]  # Payoffs, and lots of them.


def with_purchase(owed: Sequence[int], payoffs: Sequence[int], lots: int) -> list[int]:
    return [amount + payoff * lots for amount, payoff in zip(owed, payoffs, strict=True)]


class MakerState:
    """A state of the market, the paper's q: what the maker owes on each outcome, and the `odds` that follow.

    `cost` is the cost function's value there. It is rounded up and depends on `owed` alone, so a round trip can never
    gain from rounding.
    """

    def __init__(self, owed: list[int], log_prior: Sequence[float], depth: float) -> None:
        self.owed = owed
        top = max(owed)
        self.odds = Odds([log + (amount - top) / depth for log, amount in zip(log_prior, owed, strict=True)])
        self.cost = top + math.ceil(depth * self.odds.log_total)


class Maker:
    """The market maker. It sells any bundle, for the change that this makes in the cost function.

    `depth` is the liquidity b, in ticks times lots. If an outcome wins, the maker loses what it owes there less its
    `takings`. That is never more than the outcome's entry in `loss_bounds`: b times ln(1 / its prior).

    `arrears` is what its takings lag behind the cost function. It stays within `credit` however many trades there
    are, and the next trade that has room below its limits makes it good.
    """

    def __init__(self, outcomes: Outcomes, depth: float, inexact_solver: bool = False) -> None:
        self.depth = depth
        self.log_prior = [math.log(chance) for chance in outcomes.prior]
        self.loss_bounds = [math.floor(-depth * log * _JUST_UNDER) for log in self.log_prior]
        self.takings = self.arrears = 0
        noise = _MAX_CREDIT if inexact_solver else _CREDIT_NOISE
        self.credit = math.floor(min(_CREDIT_UNITS + noise * depth, _MAX_CREDIT * depth))
        self.state = MakerState([0] * outcomes.count, self.log_prior, depth)
        self._last_asked = self.state
        self._names = outcomes.names
        variables = outcomes.names if outcomes.by_variable else []
        self._variables = [BundleLadder(0, tuple(outcomes.indicator(name, 1)), depth) for name in variables]

    def restore(self, owed: list[int], takings: int) -> None:
        self.state, self.takings = self._state_at(owed), takings

    def after(self, purchases: Sequence[Purchase], effort: Effort) -> MakerState:
        """The state that the purchases would lead to."""
        owed = self.state.owed
        effort.spend((len(purchases) + _PASSES_PER_STATE) * (1 + len(owed) // CELLS_PER_WORK))
        for payoffs, lots in purchases:
            owed = with_purchase(owed, payoffs, lots)
        return self._state_at(owed)

    def _state_at(self, owed: list[int]) -> MakerState:
        """The last answer is kept, as a trade is priced, then made."""
        if owed != self._last_asked.owed:
            self._last_asked = MakerState(owed, self.log_prior, self.depth)
        return self._last_asked

    def certain(self, outcome: int) -> MakerState:
        """A state at which every other outcome's probability is exactly 0."""
        owed = [0] * len(self.loss_bounds)
        owed[outcome] = math.ceil(_CERTAIN_LEAD * self.depth)
        return MakerState(owed, self.log_prior, self.depth)

    def due(self, state: MakerState) -> int:
        """What the maker charges on the way to `state`: the change in its cost, and its arrears.

        Where an outcome has next to no chance, the error of floating point could leave it with a loss on every
        outcome. It then charges that little more. A loss that it already has is not charged to later trades.
        """
        due = state.cost - self.state.cost + self.arrears
        if not self._is_whole():
            return due
        return max(due, min(min(state.owed) - self.takings, due + max(1, self.credit)))

    def _is_whole(self) -> bool:
        """Whether there is an outcome on which it loses nothing. The first rules could leave it with none."""
        return min(self.state.owed) <= self.takings

    def accepts(self, state: MakerState, payment: int) -> bool:
        """Whether it goes to `state` for this payment. It never lends its way into a loss on every outcome."""
        if payment < self.least_payment(state):
            return False
        arrears = self.due(state) - payment
        starts_to_lose = self._is_whole() and self.takings < min(state.owed) - payment
        return arrears <= 0 or (arrears <= max(self.arrears, self.credit) and not starts_to_lose)

    def least_payment(self, state: MakerState) -> int:
        """The least that the maker must collect on the way to `state` to keep its loss within bounds."""
        return max([owed - bound for owed, bound in zip(state.owed, self.loss_bounds, strict=True)]) - self.takings

    def shown(self, state: MakerState) -> list[list[int]]:
        """The feed's probabilities, as [places of the names, billionths]. No places means every name, in order."""
        if self._variables:
            return [[], [round(_BILLION * variable.price(state.odds)) for variable in self._variables]]
        values = [round(_BILLION * chance) for chance in state.odds.probabilities()]
        if len(values) <= MAX_SHOWN:
            return [[], values]
        places = sorted(heapq.nlargest(MAX_SHOWN, range(len(values)), values.__getitem__))
        return [places, [values[place] for place in places]]

    def named(self, shown: Sequence[Sequence[int]]) -> dict[str, int]:
        """What `shown` returned, by the name of each outcome or variable."""
        places, values = shown
        return dict(zip([self._names[place] for place in places] or self._names, values, strict=True))
