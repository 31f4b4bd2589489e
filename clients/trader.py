"""All that the blocking and asyncio clients share, which is everything that does not wait."""

import secrets
from collections.abc import Mapping
from functools import partial
from typing import Any, Generic, TypeVar, Unpack

from matchgate.clients.batch import Batch
from matchgate.clients.connection.conversation import Ask
from matchgate.clients.connection.link import RUNNING, Endpoints, KeyFile, Link
from matchgate.clients.connection.session import Session
from matchgate.clients.connection.waiting import Condition, seconds
from matchgate.clients.handles import CommandState, OrderState
from matchgate.clients.orders import Converter, Options, checked, native
from matchgate.clients.views import Event, event_view
from matchgate.protocol import reasons
from matchgate.protocol.commands import Amend, Cancel, CancelAll, Place
from matchgate.protocol.errors import InputError, OutcomeUnknownError, RejectedError
from matchgate.protocol.limits import NAME_RULE, VERSION, Role, Side, is_name
from matchgate.protocol.replies import MarketInfo
from matchgate.protocol.requests import GetInfo, GetQuote, Login, Request
from matchgate.protocol.units import Number, Units

OrderT = TypeVar("OrderT", bound=OrderState)
ReceiptT = TypeVar("ReceiptT", bound=CommandState)

_MAX_UNANSWERED = 8_000  # Beyond this, sending waits, so that a fast bot cannot queue commands without end.
_ROOM_AGAIN_AT = _MAX_UNANSWERED * 3 // 4  # It waits for a good deal of room, so as not to wait at every command.
_NO_ID_YET = 1  # Any valid id will do, since `_submit` replaces it.
_EXACT_FLOATS = 2**53  # From here on, one float stands for several ids.


class _Parts:
    """What each command needs, in a base class of its own because a generic class cannot be compiled."""

    def __init__(self, session: Session, link: Link) -> None:
        self._session = session
        self._link = link
        self._wake = link.wake
        self._converters: dict[str, Converter] = {}


class Trader(_Parts, Generic[OrderT, ReceiptT]):
    """The sending half of a client. Each call returns a handle at once, and commands run in the order given."""

    _order_type: type[OrderT]
    _receipt_type: type[ReceiptT]

    def __init__(
        self,
        account: str | None = None,
        endpoint: Endpoints = None,
        *,
        key: KeyFile = None,
        role: Role | None = None,
        resume: int | None = None,
        cancel_on_disconnect: bool = False,
        timeout: float = 5.0,
    ) -> None:
        """`endpoint` may be a list. `timeout` is for connecting, and the default for every answer.

        `resume` is the first past event to deliver. With a `key` file, the account and role are the key's.
        """
        if not (key if account is None else isinstance(account, str) and is_name(account)):
            raise InputError(f"give an account or a key: {NAME_RULE}")
        login = checked(Login(VERSION, account, resume, role, bool(cancel_on_disconnect)))
        instance = secrets.token_hex(8)
        session = Session(
            login.account, instance, login.role, login.resume, login.cancel_on_disconnect, self._order_type
        )
        link = Link(session, endpoint, key, timeout, self)
        _Parts.__init__(self, session, link)
        try:
            link.start()
            self._after_start()
        except BaseException as error:
            link.close()
            self._explain(error)
            raise

    def _after_start(self) -> None:
        """The blocking client waits here for its login."""

    @property
    def _timeout(self) -> float:
        return self._link.timeout

    @_timeout.setter
    def _timeout(self, timeout: float) -> None:
        self._link.timeout = timeout

    @property
    def account(self) -> str:
        return self._session.account or ""

    @property
    def markets(self) -> Mapping[str, MarketInfo]:
        return self._session.markets

    @property
    def orders(self) -> list[OrderT]:
        """The orders that are pending or open, those from before this login included."""
        self._link.check_process()
        return self._session.open_orders(self)

    def buy(self, market: str, qty: Number, price: Number | None = None, **options: Unpack[Options]) -> OrderT:
        """Place a limit order, or a market order if there is no price."""
        return _place(self, market, "buy", qty, price, options)  # type: ignore[no-any-return]

    def sell(self, market: str, qty: Number, price: Number | None = None, **options: Unpack[Options]) -> OrderT:
        """Place a limit order, or a market order if there is no price."""
        return _place(self, market, "sell", qty, price, options)  # type: ignore[no-any-return]

    def cancel(self, order: OrderState | int) -> ReceiptT:
        if isinstance(order, OrderState):
            if order._client is not self:
                self._check_account(order)
            return _submit(self, Cancel(_NO_ID_YET, order.id), None, False)  # type: ignore[no-any-return]
        return self._send(_cancel_by_id(order))

    def amend(self, order: OrderState | int, *, qty: Number | None = None, price: Number | None = None) -> ReceiptT:
        """`qty` is the new total, fills included. Only a smaller one keeps the order's place in the queue."""
        handle = order if isinstance(order, OrderState) else self._open_order(order)
        self._check_account(handle)
        converter = self._converter(handle.market)
        lots = None if qty is None else converter.lots(qty)
        return self._send(Amend(_NO_ID_YET, handle.id, lots, None if price is None else converter.ticks(price)))

    def cancel_all(self, market: str | None = None) -> ReceiptT:
        return self._send(checked(CancelAll(_NO_ID_YET, market)))

    def batch(self) -> Batch:
        """Hold back the commands given inside the block, and send them together as it ends.

        This is much faster than one by one. It is no transaction: each command succeeds or fails alone.
        """
        if not self._session.holds and self._session.mailbox.size():
            self._session.mailbox.post(self._session.send_queued)  # What was given before is no part of it.
        return Batch(self._session, self._link)

    def _open_order(self, order_id: int) -> OrderState:
        order_id = _cancel_by_id(order_id).order
        found = self._session.orders.get(order_id) or {order.id: order for order in self.orders}.get(order_id)
        if found is None:
            raise InputError(f"order {order_id} is not open")
        return found

    def _check_account(self, order: OrderState) -> None:
        """Each account numbers its own orders, so another's handle would stand for the wrong one."""
        if order._client is not None and order._client.account != self.account:
            raise InputError(f"order {order.id} is {order._client.account}'s; use that account's client")

    def _send(self, command: Any, keep_id: bool = False) -> ReceiptT:
        """Send a command as it is, in ticks and lots. Unless it keeps its id, it gets the next."""
        return _submit(self, command, None, keep_id)  # type: ignore[no-any-return]

    def _make_room(self) -> None:
        """Wait until the session takes commands again, or raise the reason why it never will."""
        session = self._session
        if session.closing:
            self._link.wait(lambda: False, None)  # This raises once the account is free.
        if session.failure is not None or not session.ready or session.role == "reader":
            self._link.check()
            raise InputError("this client is read-only" if session.ready else "use `async with` to connect first")
        self._release()
        if not self._link.wait(lambda: session.load() < _ROOM_AGAIN_AT, self._timeout):
            raise self._unknown(f"{session.load():,} earlier commands", self._timeout)

    def _wait_out(self, handle: CommandState) -> None:
        self._link.wait(lambda: handle.answered, None)

    def _release(self) -> None:
        """Send what an open batch holds so far. Call before any wait, whose answer could otherwise never come."""
        if self._session.holds:
            self._session.mailbox.post(self._session.send_queued)
        if self._session.mailbox.size():
            self._wake()  # The call that queued it may have been interrupted before it could.

    def _patience(self, timeout: float | None) -> float:
        """Prepare to wait for an answer, and return for how long."""
        self._release()
        return self._link.timeout if timeout is None else seconds(timeout)

    def _converter(self, market: str) -> Converter:
        if not isinstance(market, str):
            raise InputError(f"a market is named by text, not {market!r:.80}; the order is market, qty, price")
        market = native(market)
        if market not in self._converters:
            if not self._session.markets and not self._session.ready:
                self._make_room()  # This raises the reason.
            if market not in self._session.markets:  # It may be new.
                self._link.wait(self._ask(GetInfo()).settled, self._timeout)
            self._converters[market] = Converter(self._session.units(market))
        return self._converters[market]

    def _ask(self, request: Request) -> Ask:
        self._release()
        ask = Ask(request)
        self._link.post(partial(self._session.pose, ask))
        return ask

    def _answer_to(self, ask: Ask) -> Any:
        if not ask.settled():
            self._link.post(partial(self._session.forget, ask))
            raise self._link.unreachable()
        if ask.error is not None:
            raise ask.error
        return ask.answer

    def _quote_request(self, market: str, side: Side, qty: Number, bundle: Any, event: str | None) -> Request:
        return checked(GetQuote(market, side, self._converter(market).lots(qty), bundle, event))

    def _unknown(self, what: str, timeout: float) -> OutcomeUnknownError:
        cause = f" ({self._session.trouble.detail})" if self._session.trouble else ""
        return OutcomeUnknownError(
            f"no answer to {what} within {timeout:g} s{cause}. The outcome is unknown: the client keeps "
            "trying, so wait again rather than send it anew"
        )

    def _outcome(self, handle: CommandState, timeout: float) -> None:
        """Raise unless the command was answered and accepted."""
        if not handle.answered:
            raise self._unknown(f"command {handle.id}", timeout)
        if handle.error is not None:
            raise handle.error

    def _check_done(self, order: OrderState, timeout: float | None) -> None:
        self._outcome(order, seconds(timeout or 0))
        if not order.done:
            raise TimeoutError(f"order {order.id} is still open after {seconds(timeout):g} s")

    def _view(self, item: tuple[Any, Place | None]) -> Event:
        event, order = item
        market = getattr(event, "market", None) or (order.market if order else None)
        side = getattr(event, "side", None) or (order.side if order else None)
        return event_view(
            event, market, side, self._session.units(market) if market and market in self.markets else None
        )

    def _login(self) -> tuple[Condition, Condition]:
        """Whether the first login is complete, and what changes while it is under way."""
        session = self._session
        return lambda: session.ready, lambda: (session.seq, len(session.orders))

    def _explain(self, error: BaseException) -> None:
        """If a login failed because this very program holds the account, raise an error that says so."""
        if not isinstance(error, RejectedError) or error.reason != reasons.ACCOUNT_IN_USE:
            return
        ours = self._link
        for link in RUNNING.copy():
            rival = link.core
            if link is ours or not isinstance(rival, Session) or rival.role == "reader" or not rival.ready:
                continue
            if rival.account == (self.account or ours.key_account) and set(link.endpoints) & set(ours.endpoints):
                way_out = (
                    "An earlier client in this same program is still open, as when a notebook cell is run twice: "
                    "go on using that one, call its close(), or restart the kernel"
                )
                raise RejectedError(error.reason, f"{error.detail}. {way_out}") from None


# Every command passes through these two. They are functions, so that they can be compiled with C types.


def _place(trader: Any, market: str, side: Side, qty: Number, price: Number | None, options: Any) -> Any:
    converter = trader._converters.get(market) if isinstance(market, str) else None
    if converter is None:
        converter = trader._converter(market)
    command = converter.order(side, qty, price)
    if options:
        command = converter.with_options(command, options, trader._link.venue_time_ns())
    return _submit(trader, command, converter.units, False)


def _submit(trader: Any, command: Any, units: Units | None, keep_id: bool) -> Any:
    """Give a command its id and a handle, and queue it. `units` is given for an order, and None otherwise."""
    session = trader._session
    if not session.takes_commands(_MAX_UNANSWERED):
        trader._make_room()
    handle = trader._receipt_type(trader, command) if units is None else session._order_type(trader, command, units)
    session.mailbox.put(handle, session.lowest_id, keep_id)
    if not session.holds:
        trader._wake()
    if session.closing:  # Another thread or a signal handler has just closed it, perhaps before this could go.
        trader._wait_out(handle)
    return handle


def _cancel_by_id(order_id: Any) -> Cancel:
    """A whole float will do for the id, since pandas turns a column of ids with a gap into floats."""
    order_id = native(order_id)
    if isinstance(order_id, float) and order_id.is_integer() and order_id < _EXACT_FLOATS:
        order_id = int(order_id)
    return checked(Cancel(_NO_ID_YET, order_id))
