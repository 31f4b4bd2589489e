"""Accounts, their holdings and their orders.

Money and positions are Python integers, which cannot overflow. In compiled code, start a product
with one of them: two machine integers would be multiplied in 64 bits.
"""

from typing import Any

from matchgate.engine.specs import AccountSpec
from matchgate.engine.stream import Stream


class Account:
    """`available` is `cash` less what open orders have reserved."""

    def __init__(self, name: str, events: Stream, unlimited: bool) -> None:
        self.name = name
        self.events = events
        self.unlimited = unlimited
        self.spec: AccountSpec | None = None
        self.cash = 0
        self.available = 0
        self.last_id = 0
        self.orders: dict[int, Order] = {}
        self.tags: dict[int, str] = {}  # Of the open orders that have one. Most do not, so orders have no such field.
        self.holdings: dict[str, Holding] = {}
        self.guarded = False
        self.busy = 0  # How many paused tasks its commands must wait for.
        self.max_open_orders = AccountSpec().max_open_orders
        self.max_rate = 0
        self.rate_second = 0
        self.rate_count = 0

    def adopt(self, spec: AccountSpec) -> None:
        self.spec = spec
        self.unlimited = False
        self.max_open_orders = spec.max_open_orders
        self.max_rate = spec.max_rate or 0

    def in_use(self) -> bool:
        """False for a name that has only been turned away, or that belongs to an operator of a funded venue."""
        owns = self.cash or any(holding.position for holding in self.holdings.values())
        return bool(self.spec or (self.unlimited and (self.last_id or owns)))

    def credit(self, amount: int) -> None:
        self.cash += amount
        self.available += amount


class Holding:
    """One account's stake in one market.

    `flow` is the net cash from trading there. `selling` is the lots that open sell orders have reserved.
    """

    def __init__(self, account: Account, market: Any) -> None:
        self.account = account
        self.market = market
        self.position = 0
        self.bought = 0
        self.sold = 0
        self.flow = 0
        self.selling = 0
        self.open_orders = 0
        self.short_limit = 0


class Order:
    """What every kind of market knows of an order.

    `price` is 0 for a market order. `hold` is 0 until it has reserved; then, for a buy, the price reserved at.
    `left` is 0 once the order is over, however it ended. `expires` is -1 if it never does.
    Once the order is accepted, `expires` counts in the context's steady time.
    """

    def __init__(self, holding: Holding, order_id: int, is_buy: bool, qty: int, price: int) -> None:
        self.assign(holding, order_id, is_buy, qty, price)

    def tag(self) -> str | None:
        tags = self.holding.account.tags
        return tags.get(self.id) if tags else None

    def assign(self, holding: Holding, order_id: int, is_buy: bool, qty: int, price: int) -> None:
        """The constructor's work, apart, so that compiled code can do it without the cost of a Python call."""
        self.holding = holding
        self.id = order_id
        self.is_buy = is_buy
        self.qty = qty
        self.left = qty
        self.price = price
        self.hold = 0
        self.expires = -1
