"""The class that a trading program extends. It runs unchanged on a gateway and in a backtest."""

from decimal import Decimal
from typing import Any, Unpack

from matchgate.clients.feed import Trade
from matchgate.clients.handles import OrderState
from matchgate.clients.mirror import Book
from matchgate.clients.orders import Options
from matchgate.clients.strategies.host import Host, Hosted
from matchgate.clients.strategies.parameters import real
from matchgate.clients.strategies.tape import Tape
from matchgate.clients.views import Event
from matchgate.protocol.errors import InputError
from matchgate.protocol.limits import Side
from matchgate.protocol.units import Number

# A repeating timer must move the clock on, and a due time in nanoseconds since 1970 must fit 64 bits.
_MIN_TIMER_S, _MAX_TIMER_S = 1e-6, 1e9


def _handle(order: OrderState) -> OrderState:
    if not isinstance(order, OrderState):
        raise InputError(f"give an order that `buy` or `sell` returned, or one of `orders`, not {order!r}")
    return order


class Strategy(Hosted):
    """Trades one market for one account. Override the callbacks that you need.

    Callbacks run one at a time, and nothing changes while one runs. Orders leave once it returns.
    `depth` is the number of price levels on each side of `book`, or None for all.
    """

    depth: int | None = 5

    def on_start(self) -> None:
        """The book, the position and the account's open orders are known."""

    def on_trade(self, trade: Trade) -> None:
        """Others traded. The account's own trades come to `on_fill` instead."""

    def on_book(self, book: Book) -> None:
        """The book, the phase, the probabilities or the clearing totals changed."""

    def on_fill(self, fill: Event) -> None:
        """One of the account's orders traded."""

    def on_event(self, event: Event) -> None:
        """Any other private event: accepted, amended, cancelled, expired, rejected, triggered or settled."""

    def on_timer(self, name: str) -> None:
        """A timer from `set_timer` is due."""

    def on_stop(self) -> None:
        """The run is ending. The account's open orders in this market are cancelled next."""

    @property
    def market(self) -> str:
        return self._host.market

    @property
    def tick(self) -> Decimal:
        return self._host.units.tick.step

    @property
    def lot(self) -> Decimal:
        return self._host.units.lot.step

    @property
    def now(self) -> int:
        """Nanoseconds since 1970. In a backtest this is the data's time, so use no other clock."""
        return self._host.now

    @property
    def book(self) -> Book:
        """The market as of the last callback, the account's own orders included."""
        return self._host.mirror.view(self.depth)

    @property
    def tape(self) -> Tape:
        """What others have traded since the start."""
        return self._host.tape

    @property
    def position(self) -> Decimal:
        return self._host.units.lot.decimal(self._host.position)

    @property
    def orders(self) -> list[OrderState]:
        """The account's pending and open orders in this market, those from before the start included.

        A parent order with a `tag` sees only its own.
        """
        return [order for order in self._host.orders() if self._host.owns(order.tag)]

    def buy(self, qty: Number, price: Number | None = None, **options: Unpack[Options]) -> OrderState:
        """Place a limit order, or a market order if there is no price."""
        return self._place("buy", qty, price, options)

    def sell(self, qty: Number, price: Number | None = None, **options: Unpack[Options]) -> OrderState:
        """Place a limit order, or a market order if there is no price."""
        return self._place("sell", qty, price, options)

    def amend(self, order: OrderState, *, qty: Number | None = None, price: Number | None = None) -> None:
        """Change an order's size or price. `qty` is the new total, fills included."""
        self._host.amend(_handle(order), qty, price)

    def cancel(self, order: OrderState) -> None:
        """Ask to cancel an order. It can still fill until its `cancelled` event comes."""
        self._host.cancel(_handle(order))

    def cancel_all(self) -> None:
        for order in self.orders:
            self.cancel(order)

    def set_timer(self, seconds: float, name: str = "", *, repeat: bool = False) -> None:
        """Call `on_timer(name)` after `seconds`. This replaces any timer of the same name."""
        seconds = real(seconds, "a timer's seconds")
        if not _MIN_TIMER_S <= seconds <= _MAX_TIMER_S:
            raise InputError(f"a timer runs for 0.000001 to 10^9 seconds, not {seconds}")
        period_ns = round(seconds * 10**9)
        self._host.timers.set(name, self.now + period_ns, lambda: self.on_timer(name), period_ns if repeat else 0)

    def cancel_timer(self, name: str = "") -> None:
        self._host.timers.cancel(name)

    def stop(self) -> None:
        """End the run once this callback returns."""
        self._host.stopping = True

    @property
    def _host(self) -> Host:
        if self._running_on is None:
            raise InputError(f"{type(self).__name__} is not running yet; use the market from `on_start` on")
        return self._running_on

    def _wants_book(self) -> bool:
        """Building a `Book` takes time, so the host skips it unless `on_book` is overridden."""
        return type(self).on_book is not Strategy.on_book

    # Orders and events pass through these. `ParentOrder` adds its checks here, so that its subclasses can
    # override the public callbacks without calling `super()`.

    def _place(self, side: Side, qty: Number, price: Number | None, options: Any) -> OrderState:
        return self._host.place(side, qty, price, options)

    def _begin(self) -> None:
        self.on_start()

    def _see_trade(self, trade: Trade) -> None:
        self.on_trade(trade)

    def _see_book(self) -> None:
        self.on_book(self.book)

    def _see_event(self, event: Event) -> None:
        (self.on_fill if event.type == "fill" else self.on_event)(event)
