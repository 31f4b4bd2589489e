"""Turns an order as a person gives it into a command, exactly, or says what is wrong with it."""

import time
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Any, TypedDict, TypeVar, get_args

import msgspec

from matchgate.protocol.codec import DECODE_ERRORS, in_plain_words
from matchgate.protocol.commands import Inbound, Place
from matchgate.protocol.errors import InputError, suggest
from matchgate.protocol.limits import MAX_FRAME_BYTES, MAX_INT64, MAX_PRICE, MAX_QTY, Role, SelfTrade, Side, TimeInForce
from matchgate.protocol.units import Number, Scale, Units

M = TypeVar("M", bound=Inbound)

_REMEMBERED = 4_096  # Conversions kept, of prices and of sizes each. A full memory starts afresh.
_MICROSECOND = timedelta(microseconds=1)
_FRAMING_BYTES = 16  # Room in a frame for the array around a command, and for its real id.
_OTHER_UNIT = 100  # A time this many times smaller than the present is a lifetime, or is not in nanoseconds.
_CHOICES = {"tif": get_args(TimeInForce), "stp": get_args(SelfTrade), "side": get_args(Side), "role": get_args(Role)}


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
    """One market's conversions. Bots repeat their prices and sizes, so the results are remembered.

    `lead_ns` is how far the venue's clock is ahead of the one that `with_options` is given.
    """

    def __init__(self, units: Units) -> None:
        self.units = units
        self.lead_ns = 0
        self._market = units.market
        self._ticks: dict[Any, int] = {}
        self._lots: dict[Any, int] = {}

    def ticks(self, price: Number, what: str = "price") -> int:
        price = _as_key(price)
        return self._ticks.get(price) or _convert(self._ticks, self.units.tick, price, what, MAX_PRICE)

    def lots(self, qty: Number, what: str = "qty") -> int:
        qty = _as_key(qty)
        return self._lots.get(qty) or _convert(self._lots, self.units.lot, qty, what, MAX_QTY)

    def order(self, side: Side, qty: Number, price: Number | None) -> Place:
        """A plain order, with a stand-in for the id that it gets when it is sent."""
        return Place(1, self._market, side, self.lots(qty), None if price is None else self.ticks(price))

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
            now_ns = time.time_ns() if now_ns is None else now_ns
            terms["expires"] = _nanoseconds(native(terms["expires"]), now_ns + self.lead_ns)
        return checked(msgspec.structs.replace(order, **terms))


def _as_key(number: Any) -> Any:
    """A number of the four usual types as it is, and any other as its text, which is safe to hash and compare."""
    kind = type(number)
    if kind is str or kind is int or kind is float or (kind is Decimal and number.is_finite()):
        return number
    return str(number)


def _convert(memory: dict[Any, int], scale: Scale, value: Number, what: str, limit: int) -> int:
    try:
        steps = scale.steps(value, what)
    except InputError as error:
        if type(value) is not float or "nearest" not in str(error):
            raise
        method = "round_price" if what in ("price", "stop") else "round_qty"
        raise InputError(f"{error}; to round a computed {what}, see the market's `{method}`") from None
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
        try:
            moment = datetime.combine(expires.date(), expires.timetz())  # pandas' own kind cannot assume a zone.
            since_1970 = (moment.astimezone(UTC) - datetime.fromtimestamp(0, UTC)) // _MICROSECOND * 1000
        except (ValueError, OverflowError):
            since_1970 = None
        if since_1970 is None or since_1970 > MAX_INT64:
            raise InputError(f"expires cannot be {expires}; for an order that never expires, leave it out")
        return since_1970
    if type(expires) is not int or expires < now_ns // _OTHER_UNIT:
        raise InputError(
            f"expires must be a timedelta, a datetime or whole nanoseconds since 1970, not {expires!r}; "
            "for a lifetime of 30 s, give expires=timedelta(seconds=30)"
        )
    return expires


def native(value: Any) -> Any:
    """The plain Python value for one of numpy's, or for an instance of a subclass of `str`. Any other is unchanged."""
    if isinstance(value, str):
        return str.__str__(value)
    if getattr(value, "shape", None) != () or not hasattr(value, "dtype"):
        return value
    if value.dtype.kind == "m":
        return value.astype("timedelta64[us]").item()
    if value.dtype.kind == "M" and value.dtype != "datetime64[ns]":  # numpy's nanoseconds wrap round after 2262.
        microseconds = int(value.astype("datetime64[us]").astype("int64"))
        return None if value.item() is None else microseconds * 1000
    return value.item()


def _encodable(value: Any) -> Any:
    plain = dict(value) if isinstance(value, Mapping) else native(value)
    if plain is value:
        raise TypeError(f"a {type(value).__name__} cannot be sent")
    return plain


_encode = msgspec.msgpack.Encoder(enc_hook=_encodable).encode


def checked(message: M) -> M:
    """The message as a gateway would read it, in plain values. Raises an InputError that says why if it could not."""
    try:
        frame = _encode(message)
        read = msgspec.msgpack.decode(frame, type=type(message))
    except DECODE_ERRORS as error:
        raise InputError(_fault(message, error)) from None
    if len(frame) > MAX_FRAME_BYTES - _FRAMING_BYTES:
        raise InputError(f"the message has {len(frame):,} bytes; the limit is {MAX_FRAME_BYTES:,}")
    return read


def _fault(message: Inbound, error: Exception) -> str:
    """What is wrong with a message, starting with the field that it is about."""
    for name, value in msgspec.structs.asdict(message).items():
        try:
            _encode(value)
        except UnicodeError:
            return f"{name}: {value!a:.80} is not text that UTF-8 can hold"
        except DECODE_ERRORS as cause:
            return f"{name}: {cause}"
    words = in_plain_words(str(error))
    name = words.partition(":")[0]
    return words + (suggest(str(getattr(message, name)), _CHOICES[name]) if name in _CHOICES else "")
