"""Message logs: the wire's commands, each with an `account` and perhaps a `time`."""

import json
from collections.abc import Iterator
from typing import Any

import msgpack
import msgspec

from matchgate.protocol import reasons
from matchgate.protocol.codec import DECODE_ERRORS, explain, too_deep
from matchgate.protocol.commands import SYSTEM, Command, Internal, Invalid, Operation, order_of
from matchgate.protocol.errors import InputError
from matchgate.protocol.limits import MAX_FRAME_BYTES, MAX_INT64, NAME_RULE, is_name
from matchgate.readers.source import Source
from matchgate.readers.steps import Step

COMMENTS = ("#", "//")

_SESSION_TYPES = ("login", "logout", "heartbeat")  # A capture of the wire has these, and the engine never sees them.


def json_values(source: Source) -> Iterator[tuple[int, Any]]:
    """The value on each line that is neither blank nor a comment, with its line number."""
    for number, line in enumerate(source.lines(), 1):
        try:
            yield number, msgspec.json.decode(line)
        except DECODE_ERRORS:
            if not line.strip() or line.lstrip().startswith(COMMENTS):
                continue
            try:
                # Python's slower decoder takes NaN, which is then rejected like any other bad value.
                yield number, json.loads(line.strip())
            except (ValueError, RecursionError) as error:
                cause = getattr(error, "msg", "it is too deep or too long")
                raise source.error(number, f"not JSON ({cause}); each line must be one whole object") from None


def read_json_lines(source: Source) -> Iterator[Step]:
    for _, value in json_values(source):
        yield from _steps(value)


def read_msgpack(source: Source) -> Iterator[Step]:
    unpacker = msgpack.Unpacker(max_buffer_size=2 * MAX_FRAME_BYTES, strict_map_key=False)
    fed = whole = 0  # Bytes given to the unpacker, and those of them that have made whole messages.
    try:
        while data := source.stream.read(1 << 16):
            unpacker.feed(data)
            fed += len(data)
            for value in unpacker:
                whole = unpacker.tell()
                yield from _steps(value)
    except (msgpack.UnpackException, ValueError, TypeError) as error:
        cause = str(error) or type(error).__name__
        raise InputError(f"{source.name}, offset {whole}: not a MessagePack message ({cause})") from None
    if whole < fed:
        source.warn(f"{source.name}: the last message, at offset {whole}, is cut off and was left out")


def _steps(value: Any) -> Iterator[Step]:
    for fields in value if isinstance(value, list) else [value]:
        if not isinstance(fields, dict):
            yield Step(None, SYSTEM, [Invalid(reasons.MALFORMED, "a message must be a map")])
        elif fields.get("type") not in _SESSION_TYPES:
            yield _step(fields)


def _step(fields: dict[str, Any]) -> Step:
    """A bad message becomes an Invalid command, which the engine rejects as it would on the wire."""
    account = fields.pop("account", None)
    named = isinstance(account, str) and is_name(account)
    time = None if fields.get("type") == "clock" else fields.pop("time", None)
    command = _command(fields)
    problem = None
    if time is not None and not (type(time) is int and 0 <= time <= MAX_INT64):
        time, problem = None, "time: expected whole nanoseconds since 1970"
    if not named and not (account is None and isinstance(command, Operation | Internal)):
        problem = f"account: {NAME_RULE}"
    if problem:
        command = Invalid(reasons.BAD_VALUE, problem, getattr(command, "id", None), order_of(command))
    return Step(time, account if named else SYSTEM, [command])


def _command(fields: dict[str, Any]) -> Command:
    try:
        command: Command = msgspec.convert(fields, Command)
        msgspec.msgpack.encode(command)  # Text that the wire could not carry fails here.
    except DECODE_ERRORS as error:
        return explain(error, fields)
    return too_deep(command) or command
