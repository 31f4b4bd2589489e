"""Answers to logins and requests. Money and positions are decimal text; the rest is ticks and lots."""

from decimal import ROUND_CEILING, ROUND_DOWN, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal
from typing import Any

from msgspec import Struct

from matchgate.protocol.errors import InputError
from matchgate.protocol.events import Outbound
from matchgate.protocol.limits import Role, Side
from matchgate.protocol.units import Number, Scale

_ROUNDINGS = {None: ROUND_HALF_EVEN, "buy": ROUND_FLOOR, "sell": ROUND_CEILING}


class MarketInfo(Struct, frozen=True):
    """A market's terms. `details` holds what is public of its kind's own settings, such as its outcomes.

    `max_qty` is the largest order. It is None, and the fees are 0, from a gateway that does not tell them.
    """

    kind: str
    tick: str
    lot: str
    phase: str
    details: dict[str, Any] = {}
    max_qty: str | None = None
    maker_fee_bps: str = "0"
    taker_fee_bps: str = "0"

    def round_price(self, price: Number, side: Side | None = None) -> Decimal:
        """The nearest price on the tick. With a `side`, the nearest that is no worse: down to buy, and up to sell."""
        if side not in _ROUNDINGS:
            raise InputError(f"side must be 'buy', 'sell' or None, not {side!r}")
        return Scale(self.tick, "the tick").round(price, "price", _ROUNDINGS[side])

    def round_qty(self, qty: Number) -> Decimal:
        """The whole lots in `qty`."""
        return Scale(self.lot, "the lot").round(qty, "qty", ROUND_DOWN)


class Welcome(Outbound, tag="welcome", frozen=True):
    """`seq` is the account's last private event, and `last_id` its last command."""

    version: int
    account: str
    role: Role
    last_id: int
    seq: int
    venue_id: str
    time: int
    feed: str
    markets: dict[str, MarketInfo]


class Info(Outbound, tag="info", frozen=True):
    request: int
    version: int
    venue_id: str
    time: int
    feed: str
    markets: dict[str, MarketInfo]


class Pong(Outbound, tag="heartbeat", frozen=True):
    """`seq` is the last private event sent to this session, and nil if there is no session."""

    time: int
    seq: int | None


class Quote(Outbound, tag="quote", frozen=True):
    """What a market order would get now: `qty` lots, for `cost` before fees, at the mean `price`."""

    request: int
    market: str
    qty: int
    cost: str
    price: int | None


class OpenOrder(Struct, frozen=True, omit_defaults=True, gc=False):
    order: int
    market: str
    side: Side
    qty: int
    left: int
    price: int | None
    expires: int | None = None
    tag: str | None = None


class Position(Struct, frozen=True, omit_defaults=True):
    """`profit` is net of fees, at current prices. `outcomes` is the payout on each outcome."""

    qty: str
    profit: str
    bought: str
    sold: str
    outcomes: dict[str, str] | None = None


class AccountReport(Outbound, tag="account", frozen=True):
    """The account as of its event `seq`. With `more`, ask again after the last order listed."""

    request: int
    account: str
    seq: int
    cash: str
    available: str
    unlimited: bool
    positions: dict[str, Position]
    orders: list[OpenOrder]
    more: bool


class Status(Outbound, tag="status", frozen=True):
    request: int
    record: int
    snapshot: int
    commands: int
    hash: str
    sessions: int
    accounts: int
    open_orders: int
    markets: dict[str, dict[str, Any]]
    keys: list[dict[str, Any]]


class Saved(Outbound, tag="saved", frozen=True):
    request: int
    record: int
