"""Turns an order as a person gives it into a command, exactly, or says what is wrong with it."""

import time
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Any, TypedDict, TypeVar

import msgspec

from matchgate.protocol.codec import DECODE_ERRORS, encode, in_plain_words
from matchgate.protocol.commands import Inbound, Place
from matchgate.protocol.errors import InputError
from matchgate.protocol.limits import MAX_FRAME_BYTES, MAX_PRICE, MAX_QTY, SelfTrade, Side, TimeInForce
from matchgate.protocol.units import Number, Scale, Units

M = TypeVar("M", bound=Inbound)

_REMEMBERED = 4_096  # Conversions kept, of prices and of sizes each. A full memory starts afresh.
_MICROSECOND = timedelta(microseconds=1)


class Options(TypedDict, total=False):
    """An order's optional terms. `expires` is a lifetime, a moment, or nanoseconds since 1970."""

    tif: TimeInForce
    expires: timedelta | datetime | int
    post_only: bool
    stop: Number
    display: Number
    stp: SelfTrade
    bundle: Mapping[str, int]
    event: str
    tag: str


class Converter:
    """One market's conversions. Bots repeat their prices and sizes, so the results are remembered."""

    def __init__(self, units: Units) -> None:
        self.units = units
        self._ticks: dict[Any, int] = {}
        self._lots: dict[Any, int] = {}

    def ticks(self, price: Number, what: str = "price") -> int:
        return self._ticks.get(price) or _convert(self._ticks, self.units.tick, price, what, MAX_PRICE)

    def lots(self, qty: Number, what: str = "qty") -> int:
        return self._lots.get(qty) or _convert(self._lots, self.units.lot, qty, what, MAX_QTY)

    def order(self, market: str, side: Side, qty: Number, price: Number | None) -> Place:
        """A plain order, with a stand-in for the id that it gets when it is sent."""
        return Place(1, market, side, self.lots(qty), None if price is None else self.ticks(price))

    def with_options(self, order: Place, options: Mapping[str, Any], now_ns: int | None = None) -> Place:
        """`order` with the `Options` added and checked. A lifetime counts from `now_ns`, or from the local clock."""
        terms = {name: value for name, value in options.items() if value is not None}
        if unknown := terms.keys() - Options.__annotations__.keys():
            raise TypeError(f"an order has no option {unknown.pop()!r}; it has {', '.join(Options.__annotations__)}")
        if "stop" in terms:
            terms["stop"] = self.ticks(terms["stop"], "stop")
        if "display" in terms:
            terms["display"] = self.lots(terms["display"], "display")
        if "expires" in terms:
            terms["expires"] = _nanoseconds(terms["expires"], time.time_ns() if now_ns is None else now_ns)
        if isinstance(terms.get("bundle"), Mapping):
            terms["bundle"] = dict(terms["bundle"])
        return checked(msgspec.structs.replace(order, **terms))


def _convert(memory: dict[Any, int], scale: Scale, value: Number, what: str, limit: int) -> int:
    steps = scale.steps(value, what)
    if not 0 < steps <= limit:
        raise InputError(f"{what} must be from {scale.text(1)} to {scale.text(limit)}, not {value}")
    if len(memory) >= _REMEMBERED:
        memory.clear()
    memory[value] = steps
    return steps


def _nanoseconds(expires: Any, now_ns: int) -> Any:
    if isinstance(expires, timedelta):
        return now_ns + expires // _MICROSECOND * 1000
    if isinstance(expires, datetime):
        return (expires.astimezone(UTC) - datetime.fromtimestamp(0, UTC)) // _MICROSECOND * 1000
    if isinstance(expires, float):
        raise InputError(f"expires must be a timedelta, a datetime or whole nanoseconds since 1970, not {expires}")
    return expires


def checked(message: M) -> M:
    """Return the message if a gateway could read it, and otherwise raise an InputError that says why not."""
    try:
        frame = encode(message)
        msgspec.msgpack.decode(frame, type=type(message))
    except DECODE_ERRORS as error:
        raise InputError(in_plain_words(str(error))) from None
    if len(frame) >= MAX_FRAME_BYTES:
        raise InputError(f"the message has {len(frame):,} bytes; the limit is {MAX_FRAME_BYTES:,}")
    return message
