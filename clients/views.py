"""What user code sees of events and accounts: the same facts as on the wire, in decimals."""

from collections.abc import Container
from decimal import Decimal
from typing import Any

from msgspec import Struct
from msgspec.structs import asdict

from matchgate.clients.columns import columns
from matchgate.protocol import replies
from matchgate.protocol.units import EXACT, Units


class Row(Struct, frozen=True):
    """A view that pandas loads with a column for each field."""

    __dataclass_fields__, __dataclass_params__ = columns()


class Event(Row, frozen=True):
    """One private event. A field that its `type` does not have is None.

    `qty` is what was filled, cancelled or expired, or else the order's total. `amount` is the cash of a
    fill before its `fee`, or of a settlement. `trade` is a fill's sequence number on the feed.
    """

    type: str
    seq: int
    time: int
    order: int | None = None
    market: str | None = None
    side: str | None = None
    qty: Decimal | None = None
    price: Decimal | None = None
    remaining: Decimal | None = None
    amount: Decimal | None = None
    fee: Decimal | None = None
    maker: bool | None = None
    trade: int | None = None
    reason: str | None = None
    detail: str | None = None
    tag: str | None = None


class Position(Row, frozen=True):
    """An account's holding in one market.

    `profit` is net of fees, at current prices. In a prediction market, `outcomes` has each payout.
    """

    qty: Decimal
    profit: Decimal
    bought: Decimal
    sold: Decimal
    outcomes: dict[str, Decimal] | None = None


class Balance(Row, frozen=True):
    """An account's cash and positions.

    `available` is `cash` less what open orders have reserved. A sandbox account is `unlimited`.
    """

    cash: Decimal
    available: Decimal
    unlimited: bool
    positions: dict[str, Position]


class Quote(Row, frozen=True):
    """What a market order would trade now: `qty`, for `cost` before fees, at the mean `price`."""

    qty: Decimal
    cost: Decimal
    price: Decimal | None


def event_view(event: Any, market: str | None, side: str | None, units: Units | None) -> Event:
    """A private event in decimals. `market`, `side` and `units` are its order's, as far as they are known."""
    field = asdict(event).get
    kind = event.__struct_config__.tag
    qty = price = left = fee = None
    if units is not None:
        qty = None if (lots := field("qty")) is None else units.lot.decimal(lots)
        price = None if (ticks := field("price")) is None else units.tick.decimal(ticks)
        left = None if (lots := field("left")) is None else units.lot.decimal(lots)
    amount = Decimal(text) if (text := field("cost") or field("amount")) else None
    if kind == "fill":
        fee = Decimal(field("fee") or 0)
        if amount is None and qty is not None and price is not None:
            amount = EXACT.multiply(qty, price)
    return Event(
        kind, event.seq, event.time, field("order"), market, side, qty, price, left, amount, fee,
        field("maker"), field("trade"), field("reason"), field("detail"), field("tag"),
    )  # fmt: skip


class _Positions(dict[str, Position]):
    """Lists the markets in which the account has a position or has traded. Any other of the venue's reads as flat."""

    markets: Container[str] = ()

    def __missing__(self, market: str) -> Position:
        if market not in self.markets:
            raise KeyError(market)
        return Position(Decimal(0), Decimal(0), Decimal(0), Decimal(0), None)


def balance_view(report: replies.AccountReport, markets: Container[str] = ()) -> Balance:
    positions = _Positions({
        market: Position(
            Decimal(held.qty), Decimal(held.profit), Decimal(held.bought), Decimal(held.sold),
            None if held.outcomes is None else {name: Decimal(paid) for name, paid in held.outcomes.items()},
        )
        for market, held in report.positions.items()
    })  # fmt: skip
    positions.markets = markets
    return Balance(Decimal(report.cash), Decimal(report.available), report.unlimited, positions)


def quote_view(quote: replies.Quote, units: Units) -> Quote:
    price = None if quote.price is None else units.tick.decimal(quote.price)
    return Quote(units.lot.decimal(quote.qty), Decimal(quote.cost), price)
