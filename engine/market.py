"""The interface that every kind of market implements, and the bookkeeping that they share."""

from collections.abc import Callable
from typing import Any

from matchgate.engine.accounts import Holding, Order
from matchgate.engine.context import Context
from matchgate.engine.specs import MarketSpec
from matchgate.engine.stream import Layout, Stream
from matchgate.engine.tasks import Steps
from matchgate.protocol import reasons
from matchgate.protocol.codec import encode
from matchgate.protocol.commands import Place
from matchgate.protocol.errors import InputError, RejectedError
from matchgate.protocol.events import Accepted, Amended, Cancelled, Expired, Fill
from matchgate.protocol.feed import FeedEvent, PhaseChange
from matchgate.protocol.limits import MAX_BOOK_QTY, MAX_INT64, Channel
from matchgate.protocol.replies import Position
from matchgate.protocol.requests import GetQuote
from matchgate.protocol.units import FEE_DECIMALS, Scale, Units, money_text, plain

_BASIS_POINTS = Scale("0.01", "the fee step")
_MAX_FEE = 10**FEE_DECIMALS // 10
_UNSIGNED_WRAP = 2**64
_SETTINGS_WORK = 5  # Writing out a market's settings takes as long as this many orders.
_ACCEPTED, _FILL, _CANCELLED = Layout(Accepted), Layout(Fill), Layout(Cancelled)
_REASONS = {reason: encode(reason) for reason in (reasons.REQUESTED, reasons.UNFILLED)}  # The common ones.


def _worth(unit: int, price: int, qty: int) -> int:
    """Two factors below 2^31 are multiplied as machine integers, which saves one long multiplication."""
    return unit * (price * qty) if (price | qty) >> 31 == 0 else unit * price * qty


class Market:
    """A subclass decides who trades with whom. It raises RejectedError before it changes anything.

    `cash` is the market's own money, such as a maker's takings or a subsidy pool, and `fees` is the
    operator's. With the accounts' cash they always sum to what was deposited.

    A method that may return `Steps` does so for work that can be long, and the engine runs them as a task.
    `quick` promises that `place`, `amend` and `withdraw` take only microseconds before they return.
    """

    def __init__(self, name: str, spec: MarketSpec, context: Context, qty_limit: int = MAX_BOOK_QTY) -> None:
        self.name = name
        self.spec = spec
        self.context = context
        self.units = Units(name, spec.tick, spec.lot)
        self.feed = Stream(name, context.market_streams)
        self.phase: str = spec.phase
        self.quick = False
        self.busy = False
        self.open_orders = 0
        self.last_price = 0
        self.cash = 0
        self.fees = 0
        self.max_qty = qty_limit
        if spec.max_qty is not None:
            self.max_qty = min(qty_limit, max(0, self.units.lot.steps(spec.max_qty, "max_qty")))
        # Fee rates are in millionths. A maker's may be a rebate, up to what the taker pays.
        maker = _BASIS_POINTS.steps(spec.maker_fee_bps, "maker_fee_bps")
        taker = _BASIS_POINTS.steps(spec.taker_fee_bps, "taker_fee_bps")
        if not (0 <= taker <= _MAX_FEE and -taker <= maker <= _MAX_FEE):
            raise InputError("fees run from 0 to 1000 bps, and a maker's rebate may not exceed the taker's fee")
        self.maker_fee = maker
        self.taker_fee = taker
        self._rebate_fund: int | None = None
        self.unit_value = self.units.unit_value
        self.unit_hold = self.unit_value + self.unit_value * max(maker, taker) // 10**FEE_DECIMALS

    # What a kind of market must provide.

    def place(self, holding: Holding, command: Place) -> Steps | None:
        """Check the order, `reserve` for it, `accept` it, then trade."""
        raise NotImplementedError

    def amend(self, order: Order, command_id: int, qty: int, price: int) -> Steps | None:
        """Give an open order the new total `qty`, which exceeds its fills, and `price`."""
        raise NotImplementedError

    def withdraw(self, order: Order) -> None:
        """Take an open order out of the market's own structures. `cancel` and `expire` do the rest."""
        raise NotImplementedError

    def dump(self) -> Any:
        """The market's own state, orders included, as plain MessagePack values without floats."""
        raise NotImplementedError

    def load(self, state: Any, holding_of: Callable[[str], Holding]) -> list[Order]:
        """Undo `dump` on a new market, and return the open orders. Reservations are already restored."""
        raise NotImplementedError

    # What it may replace.

    def expire(self, order: Order) -> Steps | None:
        self.withdraw(order)
        events = order.holding.account.events
        events.emit(Expired(events.name, events.next_seq(), self.context.time, order.id, order.left, order.tag()))
        self.close(order)
        return None

    def set_phase(self, phase: str) -> Steps | None:
        self.phase = phase
        self.feed.emit(PhaseChange(self.feed.next_seq(), self.context.time, phase))
        return None

    def abandon(self) -> None:
        """A paused task has broken the engine, and will not go on. End the orders that it left in mid-air."""

    def size(self) -> int:
        """About how much work `dump` is, in the unit of `Context.require`."""
        return _SETTINGS_WORK + self.open_orders

    def resolve(self, outcome: str | None, holdings: list[Holding]) -> Steps | None:
        """Settle every holding on `outcome`, or void the market if it is None."""
        raise RejectedError(reasons.UNSUPPORTED, f"{self.name} is a {self.spec.kind} market and has no outcomes")

    def quote(self, request: GetQuote) -> tuple[int, int]:
        """The lots that a market order would trade now, and their value in money. Changes nothing."""
        raise RejectedError(reasons.UNSUPPORTED, f"{self.name} is a {self.spec.kind} market and gives no quotes")

    def holds_inventory(self) -> bool:
        """Whether a position is a plain number of lots, which an operator can deposit."""
        return True

    def details(self) -> dict[str, Any]:
        """The settings that any trader may know."""
        return {}

    def status(self) -> dict[str, Any]:
        """Figures for the operator alone."""
        return {}

    def picture(self, channel: Channel) -> list[FeedEvent]:
        """Events that bring a new subscriber up to date."""
        return [PhaseChange(self.feed.seq, self.context.time, self.phase)]

    def position(self, holding: Holding) -> Position:
        lot = self.units.lot
        profit = holding.flow + self.unit_value * self.last_price * (holding.bought - holding.sold)
        qty, bought, sold = (plain(lot.decimal(n)) for n in (holding.position, holding.bought, holding.sold))
        return Position(qty, money_text(profit), bought, sold)

    def reserve(self, order: Order, left: int, price: int) -> None:
        """Hold what `left` lots at `price` could cost, in place of any earlier hold for `order.left`."""
        holding = order.holding
        account = holding.account
        if order.is_buy:
            needed = _worth(self.unit_hold, price, left)
            if order.hold:
                needed -= _worth(self.unit_hold, order.hold, order.left)
            if needed > account.available and not account.unlimited:
                raise self.short_of_cash(holding, needed)
            account.available -= needed
            order.hold = price
        else:
            selling = holding.selling + left - (order.left if order.hold else 0)
            if not account.unlimited and selling > holding.position + holding.short_limit:
                free = self.units.lot.text(holding.position + holding.short_limit - holding.selling)
                raise RejectedError(
                    reasons.INSUFFICIENT_POSITION,
                    f"{account.name} can sell at most {free} more of {self.name}",
                )
            holding.selling = selling
            order.hold = 1

    def release(self, order: Order, qty: int) -> None:
        """Give back what was reserved for `qty` lots."""
        if order.is_buy:
            order.holding.account.available += _worth(self.unit_hold, order.hold, qty)
        else:
            order.holding.selling -= qty

    # What it calls.

    def short_of_cash(self, holding: Holding, needed: int) -> RejectedError:
        account = holding.account
        return RejectedError(
            reasons.INSUFFICIENT_FUNDS,
            f"this needs {money_text(needed)} and {account.name} has {money_text(account.available)} available",
        )

    def refuse_options(self, command: Place, *options: str) -> None:
        for option in options:
            if getattr(command, option) not in (None, False):
                detail = f"{self.name} is a {self.spec.kind} market and takes no `{option}`"
                raise RejectedError(reasons.UNSUPPORTED, detail)

    def accept(self, order: Order) -> None:
        account = order.holding.account
        account.orders[order.id] = order
        order.holding.open_orders += 1
        self.open_orders += 1
        self.context.open_orders += 1
        if order.expires >= 0:
            order.expires = min(max(order.expires, self.context.time) - self.context.shift, MAX_INT64)
            self.context.expiries.add(order)
        events = account.events
        events.begin_private(_ACCEPTED, self.context.time, order.id)
        events.packed(self.feed.packed_name)
        events.side(order.is_buy)
        events.number(order.qty)
        events.price(order.price)
        events.text(order.tag())

    def confirm_amend(self, order: Order, command_id: int) -> None:
        events = order.holding.account.events
        price = order.price if order.price else None
        seq = events.next_seq()
        events.emit(
            Amended(
                events.name, seq, self.context.time, order.id, command_id, order.qty, price, order.left, order.tag()
            )
        )

    def fund_rebates(self, taken: int | None) -> None:
        """Have the makers' rebates that follow come out of the taker's fee on the money `taken`, and no more.

        Call it before each trade whose sides differ in value, and with 0 where nobody takes. None lifts the limit,
        for trades in which both sides have one price: there a rebate is below the fee as it is.
        """
        unlimited = taken is None or self.context.rules.unfunded_rebates
        self._rebate_fund = None if unlimited else abs(taken or 0) * self.taker_fee // 1_000_000

    def fill(self, order: Order, qty: int, price: int, maker: bool, trade: int, cost: int | None = None) -> None:
        """Settle one side of a trade against the market's own cash. The caller has reduced `order.left`.

        `cost` replaces `qty` times `price`. It must be a multiple of 10**FEE_DECIMALS, to keep fees exact.
        """
        holding = order.holding
        account = holding.account
        self.release(order, qty)
        value = _worth(self.unit_value, price, qty) if cost is None else cost
        if order.is_buy:
            holding.position += qty
            holding.bought += qty
            change = -value
        else:
            holding.position -= qty
            holding.sold += qty
            change = value
        self.cash -= change
        fee_text = None
        rate = self.maker_fee if maker else self.taker_fee
        if rate:
            fee = abs(value) * rate // 1_000_000
            if rate < 0 and self._rebate_fund is not None:
                fee = max(fee, -self._rebate_fund)
                self._rebate_fund += fee
            self.fees += fee
            change -= fee
            fee_text = money_text(fee)
        account.credit(change)
        holding.flow += change
        events = account.events
        events.begin_private(_FILL, self.context.time, order.id)
        events.packed(self.feed.packed_name)
        events.side(order.is_buy)
        events.number(qty)
        if price >= 0:
            events.number(price)
        else:  # A security may pay less than nothing.
            events.packed(encode(price + _UNSIGNED_WRAP if self.context.rules.unsigned_fill_prices else price))
        events.number(order.left)
        events.flag(maker)
        events.number(trade)
        events.text(fee_text)
        events.text(None if cost is None else money_text(cost))
        events.text(order.tag())
        if not order.left:
            self.close(order)

    def cancel(self, order: Order, reason: str, command_id: int | None = None) -> None:
        self.withdraw(order)
        events = order.holding.account.events
        events.begin_private(_CANCELLED, self.context.time, order.id)
        events.number(order.left)
        events.packed(_REASONS.get(reason) or encode(reason))
        if command_id is None:
            events.text(None)
        else:
            events.number(command_id)
        events.text(order.tag())
        self.close(order)

    def close(self, order: Order) -> None:
        if order.left:
            self.release(order, order.left)
            order.left = 0
        del order.holding.account.orders[order.id]
        if order.holding.account.tags:
            order.holding.account.tags.pop(order.id, None)
        order.holding.open_orders -= 1
        self.open_orders -= 1
        self.context.open_orders -= 1
        if order.expires >= 0:
            self.context.expiries.remove(order)
