"""Turns an exchange's order-by-order record into commands, so that its executions go through our matcher.

LOBSTER and ITCH say what happened to each resting order, and never show the incoming order that traded with it.
So we keep a copy of the exchange's book, and give for each message the commands that have the same effect:

| The record says             | The commands                                                               |
| an order is added           | A limit order. First, any order that it would cross is cancelled as stale. |
| it is reduced or deleted    | An amend, or a cancel if nothing is left.                                  |
| it is executed, in priority | An IOC order on the other side, for that size and price.                   |
| it is executed out of turn  | An amend or a cancel, since an incoming order would fill another.          |

An order is in priority if it is the first in the queue at the best price. A message about an order from before the
file began gives no command. `Tally` counts each of these cases.
"""

from dataclasses import asdict, dataclass, field
from decimal import Decimal
from typing import Any

from matchgate.engine.accounts import Account, Holding
from matchgate.engine.book.book import Book, Listener
from matchgate.engine.book.levels import BookOrder
from matchgate.engine.stream import Stream
from matchgate.protocol.commands import Amend, Cancel, Command, Place
from matchgate.protocol.errors import InputError
from matchgate.protocol.limits import MAX_BOOK_QTY, MAX_PRICE, Side
from matchgate.protocol.units import Units

ACCOUNT = "nasdaq"  # The record does not say whose orders they are, so one account has them all.
PRICE_UNIT = Decimal("0.0001")  # LOBSTER and ITCH both give prices in this unit.


@dataclass
class Tally:
    """How the record compares with price-time priority."""

    messages: int = 0
    unknown: int = 0  # Messages about orders that the file never added.
    executions: int = 0  # Visible executions of known orders.
    in_priority: int = 0  # Those of them that filled the order which our matcher puts first.
    stale: int = 0  # Orders removed because a later one rested through them.
    shares: int = 0  # Of all executions, hidden ones too.
    value: int = 0  # Those shares times their prices, in PRICE_UNIT.

    def note_trade(self, shares: int, price: int) -> None:
        self.shares += shares
        self.value += shares * price

    def vwap(self) -> Decimal | None:
        return (self.value * PRICE_UNIT / self.shares).quantize(PRICE_UNIT) if self.shares else None

    def figures(self) -> dict[str, Any]:
        """The counts, and the VWAP in place of `value`."""
        return {name: count for name, count in asdict(self).items() if name != "value"} | {"vwap": self.vwap()}


@dataclass
class Recording:
    """What all markets of one file share: the command ids of its one account, and the tally."""

    last_id: int = 0
    tally: Tally = field(default_factory=Tally)

    def next_id(self) -> int:
        self.last_id += 1
        return self.last_id


class RecordedBook:
    """A copy of one market's book, which tells which order our priority rule would fill.

    `add`, `delete`, `reduce` and `execute` each take one message, and return its commands.
    `ref` is the exchange's number for an order. Prices are in PRICE_UNIT, and sizes in shares.
    """

    def __init__(self, market: str, units: Units, recording: Recording) -> None:
        self._market = market
        self._units = units
        self._recording = recording
        self._tally = recording.tally
        self._book = Book(Listener())
        self._holding = Holding(Account(ACCOUNT, Stream(ACCOUNT, []), True), None)  # Every BookOrder needs an owner.
        self._orders: dict[int, BookOrder] = {}  # By `ref`.
        self._ticks: dict[int, int] = {}  # Prices already converted, since decimal division is slow.

    def add(self, ref: int, is_buy: bool, shares: int, price: int) -> list[Command]:
        """Rest an order. It did not trade at the exchange, so any that it would cross here has gone unreported."""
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
        """Trade against an order if it is in priority, and otherwise reduce it. `price` defaults to its own."""
        order = self._known(ref)
        if price is None and order is not None:
            price = int(self._units.tick.decimal(order.price) / PRICE_UNIT)
        if price is not None:
            self._tally.note_trade(shares, price)
        if order is None:
            return []
        self._tally.executions += 1
        qty = min(order.left, self._lots(shares))
        best = self._book.reachable(not order.is_buy, 0)  # A limit of 0 stands for a market order.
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
        """The resting order. A `ref` without one is counted as unknown."""
        order = self._orders.get(ref)
        self._tally.unknown += order is None
        return order

    def _shrink(self, order: BookOrder, qty: int) -> list[Command]:
        """Take `qty` off an order without a trade."""
        self._take(order, min(qty, order.left))
        if not order.left:
            return [Cancel(self._recording.next_id(), order.id)]
        order.qty -= qty
        return [Amend(self._recording.next_id(), order.id, order.qty)]

    def _take(self, order: BookOrder, qty: int) -> None:
        """Take `qty` off an order in our copy of the book."""
        assert order.level is not None
        order.left -= qty
        self._book.consume(order, order.level, qty)
        if not order.left:
            del self._orders[order.ref]
