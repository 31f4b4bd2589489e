"""The engine: checks each command, and hands it to its market."""

from collections.abc import Sequence
from typing import Any

from matchgate.engine import operations
from matchgate.engine.accounts import Account, Order
from matchgate.engine.market import Market
from matchgate.engine.output import Events, Output, collect
from matchgate.engine.registry import Registry
from matchgate.protocol import reasons
from matchgate.protocol.commands import Amend, Cancel, Clock, Command, Place, order_of
from matchgate.protocol.errors import MatchgateError, RejectedError
from matchgate.protocol.events import Rejected
from matchgate.protocol.limits import MAX_OPEN_ORDERS

# Raised whenever the same commands could give other events, so that an old journal can get the old rules.
RULES_VERSION = 1


class EngineFault(Exception):
    """The command at `index` raised an unexpected error, and may have left the engine half changed."""

    def __init__(self, index: int) -> None:
        super().__init__(index)
        self.index = index


class ExpiryFault(MatchgateError):
    """As EngineFault, but it arose while an order expired."""

    def __init__(self, account: str, order: int) -> None:
        super().__init__(f"the expiry of order {order} of {account} broke the engine")
        self.account = account
        self.order = order


class Engine(Registry):
    """The same commands at the same times always give the same events and state."""

    def advance(self, time: int, inclusive: bool = False) -> None:
        """Move the clock forward. Orders that arrive at an instant come before those that expire at it."""
        context = self.context
        order = context.next_to_expire()
        while order is not None and (order.expires < time or (inclusive and order.expires == time)):
            context.time = max(context.time, order.expires)
            try:
                order.holding.market.expire(order)
            except Exception as error:
                raise ExpiryFault(order.holding.account.name, order.id) from error
            order = context.next_to_expire()
        if time > context.time:
            context.time = time

    def apply(self, name: str, commands: Sequence[Command]) -> None:
        """Run one account's commands in order, at the current time."""
        account = self.account(name)
        index = 0
        for command in commands:
            try:
                self._run(account, command)
            except RejectedError as refusal:
                self.reject(account, command, refusal.reason, refusal.detail)
            except Exception as error:
                raise EngineFault(index) from error
            index += 1
        self.commands += index

    def take_output(self) -> Output:
        """The events since they were last taken, ready to store and send."""
        return collect(self.context.account_streams, self.context.market_streams)

    def take_events(self) -> Events:
        """The same as objects, by account and by market."""
        return self.take_output().events()

    def take_decisions(self) -> list[Any]:
        decisions = self.context.decisions
        self.context.decisions = []
        return decisions

    def reject(self, account: Account, command: Command, reason: str, detail: str) -> None:
        seq = account.events.next_seq()
        command_id = getattr(command, "id", None) or None
        account.events.emit(
            Rejected(account.name, seq, self.context.time, order_of(command), command_id, reason, detail)
        )

    def _run(self, account: Account, command: Any) -> None:
        kind = type(command)
        if kind is Place:
            self._place(account, command)
        elif kind is Cancel or kind is Amend:
            command_id = command.id
            self.spend_id(account, command_id)
            order = account.orders.get(command.order)
            if order is None:  # Common when a cancel races a fill, so no exception is raised.
                self.reject(account, command, reasons.UNKNOWN_ORDER, f"order {command.order} is not open")
            elif kind is Cancel:
                market = order.holding.market
                market.cancel(order, reasons.REQUESTED, command_id)
            else:
                self._amend(order, command)
        elif kind is Clock:
            self.advance(command.time, True)
        else:
            operations.run(self, account, command)

    def _place(self, account: Account, command: Place) -> None:
        self.spend_id(account, command.id)
        if account.spec is None and not account.unlimited:
            raise RejectedError(reasons.UNKNOWN_ACCOUNT, f"this venue has no account named {account.name!r}")
        holding = self.holding(account, command.market)
        market = holding.market
        self._admit(account, market, command.qty)
        if len(account.orders) >= account.max_open_orders:
            detail = f"{account.name} has {account.max_open_orders:,} open orders, which is its limit"
            raise RejectedError(reasons.TOO_MANY_ORDERS, detail)
        if self.context.open_orders >= MAX_OPEN_ORDERS:
            raise RejectedError(reasons.TOO_MANY_ORDERS, f"the venue is full, with {MAX_OPEN_ORDERS:,} open orders")
        expires = command.expires
        if expires is not None and expires < self.context.time:
            detail = f"it expires at {expires}, and the time is {self.context.time} (nanoseconds since 1970)"
            raise RejectedError(reasons.EXPIRY_IN_PAST, detail)
        market.place(holding, command)

    def _amend(self, order: Order, command: Amend) -> None:
        if command.qty is None and command.price is None:
            raise RejectedError(reasons.BAD_VALUE, "an amend needs a new qty or price")
        market = order.holding.market
        qty = command.qty or order.qty
        if qty <= order.qty - order.left:  # The sender wants no more than it already has.
            market.cancel(order, reasons.REQUESTED, command.id)
            return
        self._admit(order.holding.account, market, qty)
        market.amend(order, command.id, qty, command.price or order.price)

    def _admit(self, account: Account, market: Market, qty: int) -> None:
        if account.max_rate:
            second = self.context.time // 1_000_000_000
            if second != account.rate_second:
                account.rate_second = second
                account.rate_count = 0
            account.rate_count += 1
            if account.rate_count > account.max_rate:
                detail = f"{account.name} may send {account.max_rate:,} orders and amends a second"
                raise RejectedError(reasons.RATE_LIMITED, detail)
        if market.phase != "open" and market.phase != "auction":
            raise RejectedError(reasons.MARKET_NOT_OPEN, f"{market.name} is {market.phase}")
        if qty > market.max_qty:
            detail = f"an order in {market.name} may be for at most {market.units.lot.text(market.max_qty)}"
            raise RejectedError(reasons.ORDER_TOO_LARGE, detail)
