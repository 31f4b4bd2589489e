"""A trading session without I/O: it numbers commands, follows events, and resumes and resends."""

from typing import Any, get_args

from matchgate.clients.connection.backlog import Backlog
from matchgate.clients.connection.conversation import Ask, Conversation
from matchgate.clients.handles import CommandState, OrderState
from matchgate.protocol import reasons
from matchgate.protocol.codec import FromGateway, encode
from matchgate.protocol.commands import CancelAll, Place, order_of
from matchgate.protocol.errors import RejectedError
from matchgate.protocol.events import (
    Accepted,
    Amended,
    Cancelled,
    Done,
    Expired,
    Fill,
    PrivateEvent,
    Rejected,
)
from matchgate.protocol.limits import MAX_FRAME_BYTES, SILENCE_S, VERSION, Role
from matchgate.protocol.replies import AccountReport, Pong, Welcome
from matchgate.protocol.requests import GetAccount, GetInfo, Login, Logout
from matchgate.protocol.units import to_money

_FRAME_COMMANDS = 1_000  # Commands to a frame. `_frame` halves one that is still too large.
_STALLED_S = 3 * SILENCE_S  # Longer than it takes to notice a dead connection, so this is for live ones.
_EVENT_TYPES = frozenset(get_args(PrivateEvent))


class Session(Conversation):
    """One account's login: its unanswered commands (`pending`), its open `orders`, and its last event (`seq`).

    After a reconnection it first reads every event that it missed. Only then is it live, and resends what is still
    unanswered. It is `ready` for user code once it has listed the orders that were open before its first login.

    `holds` are the `batch()` blocks that user code has opened, and `holding_back` counts those still open. `order_type`
    is the class of the handles that the session makes. If `sweep` names a market, the
    orders in it are cancelled before the session closes.
    """

    def __init__(
        self,
        account: str | None,
        instance: str,
        role: Role | None = None,
        resume: int | None = None,
        cancel_on_disconnect: bool = False,
        order_type: type[OrderState] = OrderState,
    ) -> None:
        Conversation.__init__(self)
        self.account = account
        self.role = role
        self.seq = -1 if resume is None else max(0, resume - 1)
        self.lowest_id = 1  # Ids below it are spent, as far as the gateway has said.
        self.ready = False
        self.holds: dict[object, Any] = {}
        self.holding_back = 0
        self.sweep: str | None = None
        self.orders: dict[int, OrderState] = {}
        self.pending: dict[int, CommandState] = {}
        self.backlog: Backlog[tuple[Any, Place | None]] = Backlog(keep_all=resume is not None)
        self._instance = instance
        self._cancel_on_disconnect = cancel_on_disconnect
        self._order_type = order_type
        self._unsent: list[Any] = []
        self._released = False  # Whether `_unsent` is to go even though a batch is open.
        self._fresh_from = 0  # No command with this id or a later one has ever been sent.
        self._welcome_seq = 0
        self._live = False
        self._listing: Ask | None = None
        self._progress_at = 0.0

    def takes_commands(self, limit: int) -> bool:
        usable = self.ready and self.failure is None and not self.closing and self.role != "reader"
        return usable and self.load() < limit

    def load(self) -> int:
        """How much has been handed over and is not yet done with. Any thread may ask."""
        return self.mailbox.size() + len(self.pending)

    def in_doubt(self) -> int:
        return len(self.pending)

    def unanswered(self) -> list[Any]:
        """The handles of the commands that have no answer. Any thread may ask."""
        return [handle for handle in self._with_waiting(self.pending, CommandState) if not handle.answered]

    def open_orders(self, client: Any) -> list[Any]:
        """The orders that are pending or open, as `client` hands them out. Any thread may ask."""
        orders = [order for order in self._with_waiting(self.orders, OrderState) if not order.done]
        for order in orders:
            order._belong_to(client)
        return orders

    def _with_waiting(self, known: Any, kind: type) -> list[Any]:
        waiting = self.mailbox.waiting()  # First, since a handle moves from there to `known`.
        handles = known.copy()
        for item in waiting:
            if isinstance(item, kind):
                handles.setdefault(item.id, item)  # type: ignore[attr-defined]
        return list(handles.values())

    @property
    def next_id(self) -> int:
        return max(self.lowest_id, self.mailbox.next_id())

    @next_id.setter
    def next_id(self, command_id: int) -> None:
        self.lowest_id = command_id

    def take_id(self) -> int:
        """An id for a driver that calls `submit` itself, where user code would use the mailbox."""
        self.lowest_id += 1
        return self.lowest_id - 1

    def collect(self) -> None:
        for item in self.mailbox.waiting():
            if not isinstance(item, CommandState):
                item()
            elif isinstance(item, OrderState) and item.id < self.lowest_id:
                self._turn_back(item)
            else:
                self.submit(item)
            self.mailbox.pop()
        for name, block in self.holds.copy().items():
            if block() is None:
                self.holds.pop(name, None)
        self.holding_back = 0 if self.closing else len(self.holds)

    def _turn_back(self, order: OrderState) -> None:
        """Fail an order whose id was spent while it lay in the mailbox. `orders` may hold another by that id."""
        order._error = _id_taken(order.id)
        order.reason, order._left, order.status, order.answered = reasons.DUPLICATE_ID, 0, "rejected", True

    def wind_down(self) -> bool:
        if self.sweep is not None and self._live and not self.load():
            market, self.sweep = self.sweep, None
            if market in [order.market for order in self.orders.values()]:
                self.mailbox.put(CommandState(None, CancelAll(1, market)), self.lowest_id, False)
                self.collect()
                self.send_queued()
        return not self.greeted or not (self.load() or self.sweep)

    def submit(self, handle: CommandState) -> None:
        """Queue a command that has its id. The next `tick` sends it."""
        if not self.pending:
            self._progress_at = self.now
        self.pending[handle.id] = handle
        self._fresh_from = self._fresh_from or handle.id
        self._unsent.append(handle._command)
        if isinstance(handle, OrderState):
            self.orders[handle.id] = handle

    def greet(self) -> None:
        self._live = False
        resume = None if self.seq < 0 else self.seq + 1
        login = Login(VERSION, self.account, resume, self.role, self._cancel_on_disconnect, self._instance)
        self.outbox.append(encode([login]))

    def farewell(self) -> None:
        self.outbox.append(encode([Logout()]))

    def flush(self) -> None:
        if not self._live and self.seq >= self._welcome_seq:
            self._live, self._progress_at = True, self.now
            self._unsent = [handle._command for handle in self.pending.values()]
            if not self.ready and self._listing is None:
                self._listing = self.ask(GetAccount())
        if self._live and (self._released or not self.holding_back):
            self.send_queued()
        if self._unsent:
            self._progress_at = self.now
        elif self.pending and self.now - self._progress_at > _STALLED_S:
            self.broken = True  # The gateway answers heartbeats and not commands, so one was lost.

    def send_queued(self) -> None:
        """Send what has been submitted, open batch or not: now, or as soon as the session is live."""
        self._released = not self._live
        if self._live:
            for start in range(0, len(self._unsent), _FRAME_COMMANDS):
                self._frame(self._unsent[start : start + _FRAME_COMMANDS])
            self._unsent, self._fresh_from = [], 0

    def _frame(self, commands: list[Any]) -> None:
        frame = encode(commands)
        if len(frame) <= MAX_FRAME_BYTES or len(commands) == 1:
            self.outbox.append(frame)
        else:
            self._frame(commands[: len(commands) // 2])
            self._frame(commands[len(commands) // 2 :])

    def handle_all(self, messages: list[Any]) -> None:
        """Apply each event that is next in sequence. A repeat is ignored, and a gap breaks the connection."""
        keep = self.backlog.items.append
        for message in messages:
            seq = message.seq if type(message) in _EVENT_TYPES else 0
            if not seq:
                self._handle_other(message)
            elif seq == self.seq + 1:
                self.seq = seq
                self._progress_at = self.now
                order = self._apply(message)
                keep((message, None if order is None else order._command))  # Not the handle, so that it can die.
            elif seq > self.seq:
                self.broken = True
        self.backlog.trim()

    def _handle_other(self, message: FromGateway) -> None:
        self.handle(message)
        if isinstance(message, Welcome) and self.greeted:
            self.account, self.role, self._welcome_seq = message.account, message.role, message.seq
            self.lowest_id = max(self.lowest_id, message.last_id + 1)
            if self.seq < 0:
                self.seq = message.seq
        elif isinstance(message, Pong) and (message.seq is None or message.seq > self.seq):
            self.broken = True

    def _apply(self, event: Any) -> OrderState | None:
        """Bring the handles up to date with one event, and return its order's handle if there is one."""
        kind = type(event)
        if not self._live and self.greeted:
            self._check_ours(event)
        order = self.orders.get(event.order)
        if kind is Accepted:
            if order is None:
                order = self._adopt(event, event.qty)
            else:
                order.status = "open"
            self._answer(event.order)
        elif kind is Rejected:
            self._reject(event)
        elif kind is Done:
            self._answer(event.id)
        elif kind is Cancelled:
            self._end(order, "cancelled", event.reason)
            self._answer(event.id)
        elif kind is Amended:
            if order is not None:
                order._qty, order._price, order._left = event.qty, event.price, event.left
            self._answer(event.id)
        elif kind is Expired:
            self._end(order, "expired", None)
        elif kind is Fill and order is not None:
            self._fill(order, event)
        return order

    def _check_ours(self, event: Any) -> None:
        """Fail a pending command whose id another program used while this client was away."""
        is_order = type(event) is Accepted
        handle = self.pending.get(event.order if is_order else getattr(event, "id", 0))
        if handle is None:
            return
        never_sent = self._fresh_from and handle.id >= self._fresh_from
        if never_sent or not _answers(event, handle._command):
            self._fail(handle, _id_taken(handle.id))

    def _answer(self, command_id: int | None) -> None:
        handle = self.pending.pop(command_id or 0, None)
        if handle is not None:
            handle.answered = True
        elif command_id and command_id >= self.lowest_id:  # Another session of this account sent it.
            self.lowest_id = command_id + 1

    def _reject(self, event: Rejected) -> None:
        """Fail the rejected command. A resent one that had already run is no longer pending, and stays as it is."""
        handle = self.pending.get(event.id or 0)
        if handle is not None:
            self._fail(handle, RejectedError(event.reason, event.detail))

    def _fail(self, handle: CommandState, error: RejectedError) -> None:
        handle._error = error
        if isinstance(handle, OrderState):
            self._end(handle, "rejected", error.reason)
        self._answer(handle.id)

    def _fill(self, order: OrderState, event: Fill) -> None:
        cost = event.cost
        order._value += order._units.unit_value * event.price * event.qty if cost is None else to_money(cost, "cost")
        order._seen += event.qty
        order._left = event.left
        order._filled = order._qty - order._left
        if not order._left:
            self._end(order, "filled", None)

    def _end(self, order: OrderState | None, status: str, reason: str | None) -> None:
        if order is not None:
            order.reason, order._left, order.status = reason, 0, status
            del self.orders[order.id]

    def _adopt(self, found: Any, left: int) -> OrderState | None:
        """Make a handle for an order that this session did not place."""
        self.lowest_id = max(self.lowest_id, found.order + 1)
        if found.market not in self.markets:
            if self._listing is None:  # Learn of the new market, then look again.
                self.ask(GetInfo())
                self._listing = self.ask(GetAccount(found.order - 1))
            return None
        command = Place(found.order, found.market, found.side, found.qty, found.price, tag=found.tag)
        order = self._order_type(None, command, self.units(found.market))
        order.status, order.answered, order._left, order._filled = "open", True, left, found.qty - left
        self.orders[order.id] = order
        return order

    def answered(self, ask: Ask) -> None:
        """Take in a page of the account's open orders, and ask for the next."""
        if ask is not self._listing:
            return
        if ask.error is not None:
            self.failure = ask.error
            return
        report: AccountReport = ask.answer
        self._listing = self.ask(GetAccount(report.orders[-1].order)) if report.more else None
        for found in report.orders:
            if found.order not in self.orders:
                self._adopt(found, found.left)
        self.ready = self.ready or self._listing is None


def _id_taken(command_id: int) -> RejectedError:
    detail = f"another program used the id {command_id} of this account first, so nothing was done"
    return RejectedError(reasons.DUPLICATE_ID, detail)


def _answers(event: Any, command: Any) -> bool:
    """Whether `event` could be the answer to `command`."""
    if type(event) is not Accepted:
        return bool(event.order == order_of(command))
    return all(getattr(command, term, None) == getattr(event, term) for term in ("market", "side", "qty", "price"))
