"""All that the blocking and asyncio clients share, which is everything that does not wait."""

import atexit
import secrets
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Generic, TypeVar, Unpack

from matchgate.clients.connection.conversation import Ask
from matchgate.clients.connection.link import Endpoints, KeyFile, Link
from matchgate.clients.connection.session import Session
from matchgate.clients.handles import CommandState, OrderState
from matchgate.clients.orders import Converter, Options, checked
from matchgate.clients.views import Event, event_view
from matchgate.protocol.commands import Amend, Cancel, CancelAll, Place
from matchgate.protocol.errors import InputError, OutcomeUnknownError
from matchgate.protocol.limits import NAME_RULE, Role, Side, is_name
from matchgate.protocol.replies import MarketInfo
from matchgate.protocol.requests import GetInfo, GetQuote, Request
from matchgate.protocol.units import Number, Units

OrderT = TypeVar("OrderT", bound=OrderState)
ReceiptT = TypeVar("ReceiptT", bound=CommandState)

_MAX_UNANSWERED = 8_000  # Beyond this, sending waits, so that a fast bot cannot queue commands without end.
_ROOM_AGAIN_AT = _MAX_UNANSWERED * 3 // 4  # It waits for a good deal of room, so as not to wait at every command.
_NO_ID_YET = 1  # Any valid id will do, since `_submit` replaces it.


class _Parts:
    """What each command needs, in a base class of its own because a generic class cannot be compiled."""

    def __init__(self, session: Session, link: Link) -> None:
        self._session = session
        self._link = link
        self._lock, self._unlock = link.lock.acquire, link.lock.release  # Faster than `with`.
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
        if not (key if account is None else is_name(account)):
            raise InputError(f"give an account or a key: {NAME_RULE}")
        session = Session(account, secrets.token_hex(8), role, resume, cancel_on_disconnect, self, self._order_type)
        _Parts.__init__(self, session, Link(session, endpoint, key))
        self._timeout = timeout
        self._link.start()
        self._after_start()

    def _after_start(self) -> None:
        """The blocking client waits here for its login."""

    @property
    def account(self) -> str:
        return self._session.account or ""

    @property
    def markets(self) -> Mapping[str, MarketInfo]:
        return self._session.markets

    @property
    def orders(self) -> list[OrderT]:
        """The orders that are pending or open, those from before this login included."""
        with self._link.lock:
            return list(self._session.orders.values())  # type: ignore[arg-type]

    def buy(self, market: str, qty: Number, price: Number | None = None, **options: Unpack[Options]) -> OrderT:
        """Place a limit order, or a market order if there is no price."""
        return _place(self, market, "buy", qty, price, options)  # type: ignore[no-any-return]

    def sell(self, market: str, qty: Number, price: Number | None = None, **options: Unpack[Options]) -> OrderT:
        """Place a limit order, or a market order if there is no price."""
        return _place(self, market, "sell", qty, price, options)  # type: ignore[no-any-return]

    def cancel(self, order: OrderState | int) -> ReceiptT:
        if isinstance(order, OrderState):
            return _submit(self, Cancel(_NO_ID_YET, order.id), None, False)  # type: ignore[no-any-return]
        return self._send(checked(Cancel(_NO_ID_YET, order)))

    def amend(self, order: OrderState | int, *, qty: Number | None = None, price: Number | None = None) -> ReceiptT:
        """`qty` is the new total, fills included. Only a smaller one keeps the order's place in the queue."""
        handle = order if isinstance(order, OrderState) else self._session.orders.get(order)
        if handle is None:
            raise InputError(f"order {order} is not open")
        converter = self._converter(handle.market)
        lots = None if qty is None else converter.lots(qty)
        return self._send(Amend(_NO_ID_YET, handle.id, lots, None if price is None else converter.ticks(price)))

    def cancel_all(self, market: str | None = None) -> ReceiptT:
        return self._send(checked(CancelAll(_NO_ID_YET, market)))

    @contextmanager
    def batch(self) -> Iterator[None]:
        """Hold back the commands given inside the block, and send them together as it ends.

        This is much faster than one by one. It is no transaction: each command succeeds or fails alone.
        """
        with self._link.lock:
            self._session.holding_back += 1
        try:
            yield
        finally:
            with self._link.lock:
                self._session.holding_back -= 1
                self._link.wake()

    def _send(self, command: Any, keep_id: bool = False) -> ReceiptT:
        """Send a command as it is, in ticks and lots. Unless it keeps its id, it gets the next."""
        return _submit(self, command, None, keep_id)  # type: ignore[no-any-return]

    def _make_room(self) -> None:
        """Wait until the session takes commands again, or raise the reason why it never will."""
        session = self._session
        if session.failure is not None or not session.ready or session.role == "reader":
            self._link.check()
            raise InputError("this client is read-only" if session.ready else "use `async with` to connect first")
        self._release()
        if not self._link.wait(lambda: len(session.pending) < _ROOM_AGAIN_AT, self._timeout):
            raise self._unknown(f"{len(session.pending):,} earlier commands", self._timeout)

    def _release(self) -> None:
        """Send what an open batch holds so far. Call before any wait, whose answer could otherwise never come."""
        if self._session.holding_back:
            with self._link.lock:
                self._session.send_queued()
                self._link.wake()

    def _converter(self, market: str) -> Converter:
        if market not in self._converters:
            if self._session.ready and market not in self._session.markets:  # It may be new.
                self._link.wait(self._ask(GetInfo()).settled, self._timeout)
            self._converters[market] = Converter(self._session.units(market))
        return self._converters[market]

    def _ask(self, request: Request) -> Ask:
        self._release()
        with self._link.lock:
            self._link.wake()
            return self._session.ask(request)

    def _answer_to(self, ask: Ask) -> Any:
        if not ask.settled():
            with self._link.lock:
                self._session.forget(ask)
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
        self._outcome(order, timeout or 0)
        if not order.done:
            raise TimeoutError(f"order {order.id} is still open after {timeout:g} s")

    def _view(self, event: Any, order: Place | None) -> Event:
        market = getattr(event, "market", None) or (order.market if order else None)
        side = getattr(event, "side", None) or (order.side if order else None)
        return event_view(
            event, market, side, self._session.units(market) if market and market in self.markets else None
        )

    def _connect(self) -> None:
        session = self._session
        self._link.connect(lambda: session.ready, self._timeout, lambda: (session.seq, len(session.orders)))
        atexit.register(self._close)  # So that a script's last orders are not lost as it ends.

    def _close(self) -> None:
        atexit.unregister(self._close)
        session = self._session
        self._release()
        self._link.wait(lambda: not session.pending or session.failure or not session.greeted, self._timeout)
        self._link.close()
        if unanswered := len(self._session.pending):
            warnings.warn(f"closed with {unanswered} unanswered commands, whose outcome is unknown", stacklevel=4)
            self._session.pending.clear()


# Every command passes through these two. They are functions, so that they can be compiled with C types.


def _place(trader: Any, market: str, side: Side, qty: Number, price: Number | None, options: Any) -> Any:
    converter = trader._converters.get(market) or trader._converter(market)
    command = converter.order(market, side, qty, price)
    if options:
        command = converter.with_options(command, options)
    return _submit(trader, command, converter.units, False)


def _submit(trader: Any, command: Any, units: Units | None, keep_id: bool) -> Any:
    """Give a command its id and a handle, and queue it. `units` is given for an order, and None otherwise."""
    session = trader._session
    if not session.takes_commands(_MAX_UNANSWERED):
        trader._make_room()
    trader._lock()
    try:
        if keep_id:
            session.next_id = max(session.next_id, command.id + 1)
        else:
            command.id = session.take_id()
        handle = trader._receipt_type(trader, command) if units is None else session._order_type(trader, command, units)
        session.submit(handle)
        if not session.holding_back:
            trader._link.wake()
    finally:
        trader._unlock()
    return handle
