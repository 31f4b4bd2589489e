"""The engine: checks each command, hands it to its market, and runs the tasks that come of it."""

from collections.abc import Sequence
from typing import Any

from matchgate.engine import operations
from matchgate.engine.accounts import Account, Order
from matchgate.engine.market import Market
from matchgate.engine.output import Events, Output, collect
from matchgate.engine.registry import Registry
from matchgate.engine.tasks import Pace, Steps, Task
from matchgate.protocol import reasons
from matchgate.protocol.commands import (
    SYSTEM,
    Abandon,
    Amend,
    Cancel,
    CancelAccount,
    Clock,
    Command,
    Disconnect,
    Place,
    Proceed,
    Resolve,
    SetPhase,
    Void,
    order_of,
)
from matchgate.protocol.errors import MatchgateError, RejectedError
from matchgate.protocol.events import Rejected
from matchgate.protocol.limits import MAX_OPEN_ORDERS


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
    """The same commands at the same times always give the same events and state.

    Without a `pace`, every call does all its work. With one, it may leave some in `tasks`, for `Proceed` to go on with.
    The state can be saved only while there are none.
    """

    def __init__(self) -> None:
        Registry.__init__(self)
        self.tasks: list[Task] = []
        self._was_slow = False

    def advance(self, time: int, inclusive: bool = False, pace: Pace | None = None) -> None:
        """Move the clock forward. Orders that arrive at an instant come before those that expire at it.

        After a pause, each market that still has orders to expire gets a task for them.
        """
        context = self.context
        order = context.expiries.first()
        while order is not None and order.expires + context.shift < time + inclusive:
            market = order.holding.market
            context.time = max(context.time, order.expires + context.shift)
            if pace is not None and pace.paused_after is not None:
                self._pause(Task(self._expire_now(market, order), market))
            else:
                try:
                    steps = market.expire(order)
                    if steps is not None:
                        self._start(Task(steps, market), pace)
                    elif pace is not None:
                        pace.pauses()
                except Exception as error:
                    raise ExpiryFault(order.holding.account.name, order.id) from error
            order = context.expiries.first()
        if time > context.time:
            context.time = time

    def apply(self, name: str, commands: Sequence[Command], pace: Pace | None = None) -> int:
        """Run one account's commands in order, at the current time. Returns how many were begun.

        That is fewer than all only with a live `pace`: time is up, a task has paused, or the next command must wait.
        """
        if pace is None and self.tasks:
            self._finish_tasks()
        account = self.account(name)
        time_is_up = None if pace is None else pace.time_is_up
        stride = 0 if pace is None else pace.stride
        index = checked = 0
        for command in commands:
            if time_is_up is not None and index and (self._was_slow or index - checked >= stride):
                checked = index
                if time_is_up() or (pace is not None and pace.paused_after is not None):
                    break
            if self.tasks and self.must_wait(name, command):
                break
            self._was_slow = False
            try:
                self._run(account, command, pace)
            except RejectedError as refusal:
                self.reject(account, command, refusal.reason, refusal.detail)
            except Exception as error:
                raise EngineFault(index) from error
            index += 1
        self.commands += index
        return index

    def must_wait(self, name: str, command: object) -> bool:
        """Whether a paused task holds the account, or the market that the command is about."""
        if name == SYSTEM:
            return False
        account = self.peek(name)
        market = self._market_of(account, command)
        return account.busy > 0 or (market is not None and market.busy)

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
        order_id = order_of(command)
        tag = command.tag if isinstance(command, Place) else account.tags.get(order_id or 0)
        if order_id not in account.orders:
            account.tags.pop(order_id or 0, None)
        account.events.emit(
            Rejected(account.name, seq, self.context.time, order_id, command_id, reason, detail, None, tag)
        )

    def _run(self, account: Account, command: Any, pace: Pace | None) -> None:
        kind = type(command)
        steps = None
        if kind is Place:
            steps = self._place(account, command)
        elif kind is Cancel or kind is Amend:
            command_id = command.id
            self.spend_id(account, command_id)
            order = account.orders.get(command.order)
            if order is None:  # Common when a cancel races a fill, so no exception is raised.
                self.reject(account, command, reasons.UNKNOWN_ORDER, f"order {command.order} is not open")
                return
            market = order.holding.market
            self._was_slow = not market.quick
            if kind is Cancel:
                market.cancel(order, reasons.REQUESTED, command_id)
            elif (steps := self._amend(order, command)) is not None:
                self._start(Task(steps, market, account, command), pace)
            return
        else:
            self._was_slow = True
            if kind is Clock:
                self.advance(command.time, True, pace)
            elif kind is Proceed:
                self._proceed(command.task, pace)
            elif kind is Abandon:
                self._abandon(command.task)
            else:
                steps = operations.run(self, account, command)
        if steps is not None:
            self._start(Task(steps, self._market_of(account, command), account, command), pace)

    def _place(self, account: Account, command: Place) -> Steps | None:
        self.spend_id(account, command.id)
        if account.spec is None and not account.unlimited:
            raise RejectedError(reasons.UNKNOWN_ACCOUNT, f"this venue has no account named {account.name!r}")
        holding = self.holding(account, command.market)
        market = holding.market
        self._was_slow = not market.quick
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
        if command.tag is not None:
            account.tags[command.id] = command.tag
        steps: Steps | None = market.place(holding, command)
        return steps

    def _amend(self, order: Order, command: Amend) -> Steps | None:
        if command.qty is None and command.price is None:
            raise RejectedError(reasons.BAD_VALUE, "an amend needs a new qty or price")
        market = order.holding.market
        qty = command.qty or order.qty
        if qty <= order.qty - order.left:  # The sender wants no more than it already has.
            market.cancel(order, reasons.REQUESTED, command.id)
            return None
        self._admit(order.holding.account, market, qty)
        steps: Steps | None = market.amend(order, command.id, qty, command.price or order.price)
        return steps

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

    # Tasks.

    def _market_of(self, account: Account, command: object) -> Market | None:
        if isinstance(command, Place | SetPhase | Resolve | Void):
            return self.markets.get(command.market)
        order = account.orders.get(command.order) if isinstance(command, Cancel | Amend) else None
        return None if order is None else order.holding.market

    def _finish_tasks(self) -> None:
        """Those that hold a market go first, as the others may be waiting for it."""
        self.tasks.sort(key=lambda task: task.market is None)
        while self.tasks:
            self._proceed(0, None)

    def _start(self, task: Task, pace: Pace | None) -> None:
        self._was_slow = True
        if pace is not None:
            pace.give_grace(task.market is not None and task.market.quick)
        if not self._work_on(task, pace):
            self._pause(task)

    def _work_on(self, task: Task, pace: Pace | None) -> bool:
        """True once the task is over."""
        try:
            for blocker in task.steps:
                if pace is not None and pace.pauses(blocker):
                    task.blocker = blocker
                    return False
        except RejectedError as refusal:
            assert task.sender is not None and task.command is not None
            self.reject(task.sender, task.command, refusal.reason, refusal.detail)
        return True

    def _pause(self, task: Task) -> None:
        self.tasks.append(task)
        if task.sender is not None:
            task.accounts.append(task.sender)
        if isinstance(task.command, Disconnect | CancelAccount):
            task.accounts.append(self.account(task.command.name))
        self._hold(task, True)

    def _hold(self, task: Task, held: bool) -> None:
        for account in task.accounts:
            account.busy += 1 if held else -1
        if task.market is not None:
            task.market.busy = held
            self.context.expiries.review(task.market)
            if task.sender is not None and held:
                self.paused_in[task.sender.name] = task.market
            elif task.sender is not None:
                self.paused_in.pop(task.sender.name, None)

    def _proceed(self, place: int, pace: Pace | None) -> None:
        """A market stays busy until the orders that came due during its task have expired."""
        while place < len(self.tasks) and self._work_on(task := self.tasks[place], pace):
            self._hold(task, False)
            overdue = self.context.expiries.first_in(task.market)
            if overdue is None or overdue.expires >= self.context.steady_time():
                del self.tasks[place]
                return
            self.tasks[place] = Task(self._expire_now(task.market, overdue), task.market)
            self._hold(self.tasks[place], True)

    def _expire_now(self, market: Market, order: Order | None) -> Steps:
        """Expire `order`, and all of the market's that are overdue."""
        while order is not None:
            yield from market.expire(order) or ()
            yield None
            order = self.context.expiries.first_in(market)
            if order is not None and order.expires >= self.context.steady_time():
                return

    def _abandon(self, place: int) -> None:
        if place < len(self.tasks):
            task = self.tasks.pop(place)
            if task.market is not None:
                task.market.abandon()
            self._hold(task, False)
            if task.sender is not None and task.command is not None:
                detail = "the venue could not finish this command; what it has reported so far stands"
                self.reject(task.sender, task.command, reasons.INTERNAL_ERROR, detail)
