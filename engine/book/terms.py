"""A book's settings, and the optional terms of its orders: how they are read, checked and stored."""

from collections.abc import Callable
from decimal import Decimal
from typing import Any

from msgspec.structs import astuple

from matchgate.engine.accounts import Holding
from matchgate.engine.book.levels import BookOrder
from matchgate.engine.specs import MarketSpec
from matchgate.protocol import reasons
from matchgate.protocol.commands import Place
from matchgate.protocol.errors import RejectedError
from matchgate.protocol.limits import MAX_ICEBERG_SLICES

_FLAGS = ("rests", "all_or_none", "post_only", "cancels_resting", "cancels_incoming")


class BookSpec(MarketSpec, frozen=True, kw_only=True):
    """The band lies around the last trade, or around `reference_price` until there is one."""

    band_percent: Decimal | None = None
    reference_price: Decimal | None = None


def read_order(holding: Holding, command: Place) -> BookOrder:
    order_id, _, side, qty, price, tif, expires, post_only, stop, display, stp, bundle, event, _ = astuple(command)
    order = BookOrder.__new__(BookOrder)
    order.assign(holding, order_id, side == "buy", qty, price or 0)
    if tif != "gtc":
        order.rests = False
        order.all_or_none = tif == "fok"
    if expires is not None:
        order.expires = expires
    if stop is not None:
        order.stop = stop
    if stp is not None:
        order.cancels_resting = stp != "cancel_incoming"
        order.cancels_incoming = stp != "cancel_resting"
    if post_only:
        order.post_only = True
        if order.stop or not order.rests:
            raise RejectedError(reasons.BAD_VALUE, "post_only needs a limit order that can rest, without a stop")
    if display is not None:
        order.display = display
        if not order.rests:
            raise RejectedError(reasons.BAD_VALUE, "display needs a limit order that can rest")
        check_slices(order, order.qty)
    if bundle is not None or event is not None:
        holding.market.refuse_options(command, "bundle", "event")
    return order


def check_slices(order: BookOrder, qty: int) -> None:
    """Each slice is a trade of its own, so their number bounds the work that one order can cause."""
    if order.display and qty > order.display * MAX_ICEBERG_SLICES:
        raise RejectedError(reasons.BAD_VALUE, f"display must be at least 1/{MAX_ICEBERG_SLICES} of qty")


def order_row(order: BookOrder) -> list[Any]:
    flags = (
        order.rests | order.all_or_none << 1 | order.post_only << 2
        | order.cancels_resting << 3 | order.cancels_incoming << 4
    )  # fmt: skip
    return [
        order.holding.account.name, order.id, order.is_buy, order.qty, order.price, order.left, order.hold,
        order.expires, order.ref, order.shown, order.display, order.stop, int(flags),
    ]  # fmt: skip


def order_from_row(row: list[Any], holding_of: Callable[[str], Holding]) -> BookOrder:
    order = BookOrder(holding_of(row[0]), *row[1:5])
    order.left, order.hold, order.expires, order.ref, order.shown, order.display, order.stop, flags = row[5:]
    for bit, name in enumerate(_FLAGS):
        setattr(order, name, bool(flags >> bit & 1))
    return order
