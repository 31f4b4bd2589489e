"""Frames to messages and back. A frame is a MessagePack array of maps."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple, get_args

import msgspec
from msgspec import msgpack

from matchgate.protocol import reasons
from matchgate.protocol.commands import AddAccount, AddMarket, Command, Invalid, Place, TraderCommand
from matchgate.protocol.errors import MAX_DETAIL
from matchgate.protocol.events import PrivateEvent, Rejected
from matchgate.protocol.feed import FeedEvent, Snapshot, Update
from matchgate.protocol.limits import MAX_BATCH, MAX_FRAME_BYTES, MAX_INT64
from matchgate.protocol.replies import AccountReport, Info, Pong, Quote, Saved, Status, Welcome
from matchgate.protocol.requests import Login, Logout, Ping, Question

ToGateway = Command | Login | Logout | Ping | Question
Answer = Info | Quote | AccountReport | Status | Saved | Snapshot | Update
FromGateway = PrivateEvent | Welcome | Pong | Answer


class Unreadable(NamedTuple):
    """A faulty login or request. Unlike a faulty command, it is refused outside the account's sequence."""

    reason: str
    detail: str
    request: int | None


Incoming = ToGateway | Unreadable

_NOT_COMMANDS = [kind.__struct_config__.tag for kind in get_args(Login | Logout | Ping | Question)]
_MAX_SPEC_DEPTH = 8
_MAX_LENIENT_BYTES = 128 << 10  # A second reading takes up to a microsecond a byte.
_EXACT_FLOATS = 2**53  # From here on, a float may be the rounding of another whole number.

# Deep nesting raises RecursionError, bad UTF-8 a ValueError, and an unhashable map key a TypeError.
DECODE_ERRORS = (msgspec.DecodeError, RecursionError, ValueError, TypeError, ArithmeticError)

encode = msgpack.Encoder().encode
decode_commands = msgpack.Decoder(list[Command]).decode
decode_events = msgpack.Decoder(list[PrivateEvent]).decode
decode_feed_events = msgpack.Decoder(list[FeedEvent]).decode

_decode_trading = msgpack.Decoder(list[TraderCommand]).decode
_decode_message = msgpack.Decoder(ToGateway).decode
_decode_replies = msgpack.Decoder(list[FromGateway]).decode
_decode_update = msgpack.Decoder(Update).decode
_split = msgpack.Decoder(list[msgspec.Raw]).decode


def _oversize(frame: bytes) -> str | None:
    if len(frame) > MAX_FRAME_BYTES:
        return f"the frame has {len(frame):,} bytes; the limit is {MAX_FRAME_BYTES:,}"
    width = {b"\xdc": 2, b"\xdd": 4}.get(frame[:1])  # Arrays of 16 or more carry their length here.
    if width and (count := int.from_bytes(frame[1 : 1 + width])) > MAX_BATCH:
        return f"the frame has {count:,} messages; the limit is {MAX_BATCH:,}"
    return None


def decode_trading(frame: bytes) -> list[TraderCommand] | None:
    """The usual frame, holding only valid trading commands. None for any other."""
    if len(frame) > MAX_BATCH and _oversize(frame):
        return None
    try:
        return _decode_trading(frame)
    except DECODE_ERRORS:
        return None


def split_frame(frame: bytes) -> Sequence[msgspec.Raw | Invalid]:
    """Any frame's messages, still encoded. A frame that has none to give becomes one `Invalid`."""
    if problem := _oversize(frame):
        return [Invalid(reasons.TOO_LARGE, problem)]
    try:
        return _split(frame)
    except DECODE_ERRORS as error:
        return [Invalid(reasons.MALFORMED, f"a frame must be a MessagePack array of maps: {_cause(error)}")]


def decode_message(part: msgspec.Raw) -> Incoming:
    """What cannot be read becomes `Invalid`. An operator's command must still pass `with_checked_spec`."""
    try:
        return _vetted(_decode_message(part))
    except DECODE_ERRORS as error:
        return _decode_leniently(part, error)


def _decode_leniently(part: msgspec.Raw, error: Exception) -> Incoming:
    """Read a message again with its whole floats as integers, since some languages have one type for both."""
    fields = None
    try:
        fields = msgpack.decode(part)
        if len(part) > _MAX_LENIENT_BYTES:
            raise error
        fields = _whole_floats_as_ints(fields)
        return _vetted(_decode_message(encode(fields)))
    except DECODE_ERRORS as second:
        invalid = explain(second if isinstance(second, msgspec.ValidationError) else error, fields)
    if isinstance(fields, dict) and fields.get("type") in _NOT_COMMANDS:
        return Unreadable(invalid.reason, invalid.detail, _id_in(fields, "request"))
    return invalid


def _vetted(message: ToGateway) -> Incoming:
    if isinstance(message, Invalid):  # Only the gateway may word a rejection.
        return Invalid(reasons.UNKNOWN_TYPE, "type: unknown value 'invalid'")
    return message


def with_checked_spec(command: Command) -> Command:
    """Apart from decoding, since a large spec takes a while, and only an operator's is worth it."""
    if isinstance(command, AddMarket | AddAccount):
        return too_deep(command) or msgspec.structs.replace(command, spec=_whole_floats_as_ints(command.spec))
    return command


def _whole_floats_as_ints(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _whole_floats_as_ints(each) for name, each in value.items()}
    if isinstance(value, list):
        return [_whole_floats_as_ints(each) for each in value]
    return int(value) if type(value) is float and value.is_integer() and abs(value) < _EXACT_FLOATS else value


def too_deep(message: object) -> Invalid | None:
    """A `spec` is the one field of free form. Nested deeply enough, it could be read but not written again."""
    level: list[Any] = [getattr(message, "spec", None)]
    for _ in range(_MAX_SPEC_DEPTH):
        nested = [each.values() if isinstance(each, dict) else each for each in level if isinstance(each, dict | list)]
        if not (level := [inner for each in nested for inner in each]):
            return None
    return Invalid(reasons.BAD_VALUE, "spec: it is nested too deeply", getattr(message, "id", None))


def explain(error: Exception, fields: Any) -> Invalid:
    """Turn a decoding error into a rejection that carries the command's id, if that much is readable."""
    if not isinstance(fields, dict):
        return Invalid(reasons.MALFORMED, f"a message must be a map: {_cause(error)}")
    cause = _cause(error)
    command_id = _id_in(fields, "id")
    order = command_id if fields.get("type") == "order" else _id_in(fields, "order")
    if cause.startswith("Object contains unknown field"):
        reason = reasons.UNKNOWN_FIELD
    elif cause.endswith("`$.type`") or "required field `type`" in cause:
        reason = reasons.UNKNOWN_TYPE
    else:
        reason = reasons.BAD_VALUE
    return Invalid(reason, _with_float_advice(in_plain_words(cause), fields), command_id, order)


def _with_float_advice(detail: str, fields: dict[Any, Any]) -> str:
    value = fields.get(detail.partition(":")[0])
    if type(value) is not float or not math.isfinite(value) or "expected `int" not in detail:
        return detail
    if not value.is_integer():
        return f"{detail}; {value} is not whole, and prices are in ticks and quantities in lots"
    if abs(value) >= _EXACT_FLOATS:
        return f"{detail}; a float of 2^53 or more is not exact, so send a 64-bit integer (in JavaScript, a BigInt)"
    return detail


def in_plain_words(cause: str) -> str:
    """Reword a validation error to start with the field that it is about."""
    cause = cause.replace("Object contains unknown", "unknown").replace("Object missing required", "missing")
    cause = cause.replace("Invalid enum value", "unknown value").replace("Expected", "expected")
    return re.sub(r"^(.*) - at `\$\.?(.*)`$", r"\2: \1", cause, flags=re.DOTALL)


def _cause(error: Exception) -> str:
    if isinstance(error, RecursionError):
        return "it is nested too deeply"
    return str(error)[:MAX_DETAIL].encode(errors="replace").decode()


def _id_in(fields: dict[Any, Any], name: str) -> int | None:
    value = fields.get(name)
    return value if type(value) is int and 0 < value <= MAX_INT64 else None


def refusal(reason: str, detail: str, message: object = None) -> Rejected:
    """A rejection outside any account's sequence."""
    command_id = getattr(message, "id", None)
    order = command_id if isinstance(message, Place) else getattr(message, "order", None)
    return Rejected("", 0, 0, order, command_id, reason, detail, getattr(message, "request", None))


def decode_replies(frame: bytes) -> list[FromGateway]:
    """A gateway's frame, without any message of a type that this release does not know."""
    try:
        return _decode_replies(frame)
    except msgspec.ValidationError:
        return _known(msgpack.decode(frame), FromGateway)


def decode_update(body: bytes) -> Update:
    try:
        return _decode_update(body)
    except msgspec.ValidationError:
        update: Update = _known([msgpack.decode(body)], Update)[0]
        return update


def _known(messages: list[dict[str, Any]], kinds: Any) -> list[Any]:
    known = []
    for fields in messages:
        if "events" in fields:
            fields["events"] = _known(fields["events"], FeedEvent)
        try:
            known.append(msgspec.convert(fields, kinds))
        except msgspec.ValidationError:
            continue
    return known
