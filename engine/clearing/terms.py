"""A clearing market's settings, and its bids."""

from decimal import Decimal
from typing import Annotated, Any, Literal

from msgspec import UNSET, Meta, UnsetType

from matchgate.engine.accounts import Holding, Order
from matchgate.engine.specs import MarketSpec
from matchgate.protocol.errors import InputError
from matchgate.protocol.limits import MAX_PRICE, Count
from matchgate.protocol.units import Scale, parse_decimal

PolicyName = Literal["greedy", "wait", "hedge"]
ObjectiveName = Literal["trades", "surplus", "buy_volume", "sell_volume"]

MAX_HISTORY = 1_000_000  # Every remembered bid is in memory and in each snapshot.
# Head starts grow as 1 / epsilon, so a smaller one would hardly learn. A larger one leaves little of the guarantee.
_MIN_EPSILON, _MAX_EPSILON = Decimal("0.001"), Decimal("0.4")
WHOLE_SHARE = 10_000  # Shares are in hundredths of a percent.

# The account that the rows of a file without accounts are given. Outside a gateway, it stands for many traders.
UNNAMED_ACCOUNT = "trader"


class ClearingSpec(MarketSpec, frozen=True, kw_only=True):
    """A clearing market's settings, as docs/clearing.md describes them.

    `history` caps the past bids that a policy remembers. `epsilon` is the share of the best gain that `hedge` may lose.
    `max_subsidy_percent` is the most that the pool pays out, as a share of all that it has taken in.
    """

    policy: PolicyName = "wait"
    objective: ObjectiveName = "trades"
    min_price: Decimal | None = None
    max_price: Decimal | None = None
    threshold: Decimal | None = None
    seed: Count | None = None
    epsilon: Decimal = Decimal("0.2")
    history: Annotated[int, Meta(ge=2, le=MAX_HISTORY)] | None = None
    max_subsidy_percent: Decimal | UnsetType = UNSET


class Bid(Order):
    """An order in a clearing market, to buy or to sell.

    `turn` is its place in time priority, and is renewed when an amend costs the bid its place.
    `arrival` is its first turn, and orders the bids that expire at one instant.
    `entry` is what the policy keeps of it, and None while the bid waits for the market to open.
    """

    __slots__ = ("arrival", "entry", "turn")

    def __init__(self, holding: Holding, order_id: int, is_buy: bool, qty: int, price: int) -> None:
        Order.__init__(self, holding, order_id, is_buy, qty, price)
        self.arrival = self.turn = 0
        self.entry: Any = None


def price_range(spec: ClearingSpec, tick: Scale) -> tuple[int, int]:
    """The lowest and highest price, in ticks."""
    if spec.objective != "trades" and spec.threshold is None and (spec.min_price is None or spec.max_price is None):
        raise InputError(f"the objective {spec.objective} needs min_price and max_price, or a fixed threshold")
    low = 1 if spec.min_price is None else tick.steps(spec.min_price, "min_price")
    high = MAX_PRICE if spec.max_price is None else tick.steps(spec.max_price, "max_price")
    if low < 1 or high > MAX_PRICE:
        raise InputError(f"min_price and max_price must be from {tick.text(1)} to {tick.text(MAX_PRICE)}")
    if low > high:
        raise InputError(f"min_price {tick.text(low)} is above max_price {tick.text(high)}")
    return low, high


def has_pool(spec: ClearingSpec) -> bool:
    """Whether the policy may trade a buy with a dearer sell."""
    return spec.policy == "wait" and spec.objective != "surplus"


def subsidy_share(spec: ClearingSpec) -> int:
    """The share of its takings that the pool may pay out, where WHOLE_SHARE is all of them."""
    if spec.max_subsidy_percent is UNSET:
        return WHOLE_SHARE
    if not has_pool(spec):
        raise InputError("only the policy wait, for trades or a volume, pays a subsidy; drop `max_subsidy_percent`")
    share = Scale("0.01", "its step").steps(spec.max_subsidy_percent, "max_subsidy_percent")
    if not 0 <= share <= WHOLE_SHARE:
        raise InputError("max_subsidy_percent runs from 0 to 100")
    return share


def checked_epsilon(spec: ClearingSpec) -> Decimal:
    epsilon = parse_decimal(spec.epsilon, "epsilon")
    if not _MIN_EPSILON <= epsilon <= _MAX_EPSILON:
        raise InputError(f"epsilon runs from {_MIN_EPSILON} to {_MAX_EPSILON}")
    return epsilon
