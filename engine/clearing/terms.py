"""A clearing market's settings, and its bids."""

from decimal import Decimal
from typing import Annotated, Any, Literal

from msgspec import Meta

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


class ClearingSpec(MarketSpec, frozen=True, kw_only=True):
    """A clearing market's settings, as docs/clearing.md describes them.

    `history` caps the past bids that a policy remembers. `epsilon` is the share of the best gain that `hedge` may lose.
    """

    policy: PolicyName = "wait"
    objective: ObjectiveName = "trades"
    min_price: Decimal | None = None
    max_price: Decimal | None = None
    threshold: Decimal | None = None
    seed: Count | None = None
    epsilon: Decimal = Decimal("0.2")
    history: Annotated[int, Meta(ge=2, le=MAX_HISTORY)] | None = None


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


def checked_epsilon(spec: ClearingSpec) -> Decimal:
    epsilon = parse_decimal(spec.epsilon, "epsilon")
    if not _MIN_EPSILON <= epsilon <= _MAX_EPSILON:
        raise InputError(f"epsilon runs from {_MIN_EPSILON} to {_MAX_EPSILON}")
    return epsilon
