"""Turns an exchange's order-by-order record into commands, so that its executions go through our matcher."""

from dataclasses import dataclass, field
from decimal import Decimal

from matchgate.engine.accounts import Account, Holding
from matchgate.engine.book.book import Book, Listener
from matchgate.engine.book.levels import BookOrder
from matchgate.engine.stream import Stream
from matchgate.protocol.commands import Amend, Cancel, Command, Place
from matchgate.protocol.errors import InputError
from matchgate.protocol.limits import MAX_BOOK_QTY, MAX_PRICE, Side
from matchgate.protocol.units import Units

ACCOUNT = "nasdaq"
PRICE_UNIT = Decimal("0.0001")  # LOBSTER and ITCH both give prices in this unit.


@dataclass
class Tally:
    """How the record compares with price-time priority. `shares` and `value` cover hidden executions too."""

    messages: int = 0
    unknown: int = 0
    executions: int = 0
    in_priority: int = 0
    stale: int = 0
    shares: int = 0
    value: int = 0

    def note_trade(self, shares: int, price: int) -> None:
        self.shares += shares
        self.value += shares * price

    def vwap(self) -> Decimal | None:
        return (self.value * PRICE_UNIT / self.shares).quantize(PRICE_UNIT) if self.shares else None


@dataclass
class Recording:
    """What all markets of one file share: the command ids of its one account, and the tally."""

    last_id: int = 0
    tally: Tally = field(default_factory=Tally)

    def next_id(self) -> int:
        self.last_id += 1
        return self.last_id


class RecordedBook:
    """Follows one market in a book of its own, to know which order our priority rule would fill.

    Prices are in PRICE_UNIT and sizes in shares. Each method returns the commands for one message.
    """

    def __init__(self, market: str, units: Units, recording: Recording) -> None:
        self._market = market
        self._units = units
        self._recording = recording
        self._tally = recording.tally
        self._book = Book(Listener())
        self._holding = Holding(Account(ACCOUNT, Stream(ACCOUNT, []), True), None)
        self._orders: dict[int, BookOrder] = {}
        self._ticks: dict[int, int] = {}

    def add(self, ref: int, is_buy: bool, shares: int, price: int) -> list[Command]:
        """The order rested at the exchange, so whatever it would cross here has gone without a message."""
        if price not in self._ticks:
            self._ticks[price] = self._units.tick.steps(price * PRICE_UNIT, "price")
        ticks, qty = self._ticks[price], self._lots(shares)
        if not 0 < ticks <= MAX_PRICE:
            raise InputError(f"price {price} is out of range")
        commands = self.delete(ref) if ref in self._orders else []
        while (level := self._book.reachable(is_buy, ticks)) is not None and level.head is not None:
            self._tally.stale += 1
            commands += self.delete(level.head.ref)
        order = self._orders[ref] = BookOrder(self._holding, self._recording.next_id(), is_buy, qty, ticks)
        order.ref = ref
        self._book.rest(order)
        return [*commands, Place(order.id, self._market, "buy" if is_buy else "sell", qty, ticks)]

    def is_buy(self, ref: int) -> bool | None:
        order = self._orders.get(ref)
        return None if order is None else order.is_buy

    def delete(self, ref: int) -> list[Command]:
        order = self._known(ref)
        return [] if order is None else self._shrink(order, order.left)

    def reduce(self, ref: int, shares: int) -> list[Command]:
        order = self._known(ref)
        return [] if order is None else self._shrink(order, self._lots(shares))

    def execute(self, ref: int, shares: int, price: int | None = None) -> list[Command]:
        """An incoming order, if that would hit this very order. If not, the named order is just reduced."""
        order = self._known(ref)
        if price is None and order is not None:
            price = int(self._units.tick.decimal(order.price) / PRICE_UNIT)
        if price is not None:
            self._tally.note_trade(shares, price)
        if order is None:
            return []
        self._tally.executions += 1
        qty = min(order.left, self._lots(shares))
        best = self._book.reachable(not order.is_buy, 0)
        if best is None or best.head is not order:
            return self._shrink(order, qty)
        self._tally.in_priority += 1
        self._take(order, qty)
        side: Side = "sell" if order.is_buy else "buy"
        return [Place(self._recording.next_id(), self._market, side, qty, order.price, "ioc")]

    def _lots(self, shares: int) -> int:
        lots = shares if self._units.lot.step == 1 else self._units.lot.steps(shares, "size")
        if not 0 < lots <= MAX_BOOK_QTY:
            raise InputError(f"size {shares} is out of range")
        return lots

    def _known(self, ref: int) -> BookOrder | None:
        order = self._orders.get(ref)
        self._tally.unknown += order is None
        return order

    def _shrink(self, order: BookOrder, qty: int) -> list[Command]:
        self._take(order, min(qty, order.left))
        if not order.left:
            return [Cancel(self._recording.next_id(), order.id)]
        order.qty -= qty
        return [Amend(self._recording.next_id(), order.id, order.qty)]

    def _take(self, order: BookOrder, qty: int) -> None:
        assert order.level is not None
        order.left -= qty
        self._book.consume(order, order.level, qty)
        if not order.left:
            del self._orders[order.ref]
