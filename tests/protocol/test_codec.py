import re

import msgpack
import pytest
from msgspec import Raw

from matchgate.protocol.codec import (
    decode_message,
    decode_replies,
    decode_trading,
    decode_update,
    encode,
    split_frame,
    with_checked_spec,
)
from matchgate.protocol.commands import Invalid, Place
from matchgate.protocol.feed import Top
from matchgate.protocol.limits import MAX_BATCH, MAX_FRAME_BYTES
from matchgate.protocol.replies import Pong
from support.wire import order


@pytest.mark.parametrize(
    ("fields", "reason", "detail"),
    [
        (order(2, qyt=1), "unknown_field", "unknown field `qyt`"),
        (order(2, qty="10"), "bad_value", "qty: expected `int`, got `str`"),
        (order(2, qty=True), "bad_value", "qty: expected `int`, got `bool`"),
        (order(2, price=float("nan")), "bad_value", "price: expected `int | null`, got `float`"),
        (order(2, qty=0), "bad_value", "qty: expected `int` >= 1"),
        (order(2, price=2**64 - 1), "bad_value", "price: expected `int` <= 1000000000000000"),
        (order(2, side="BUY"), "bad_value", "side: unknown value 'BUY'"),
        ({"type": "ordre", "id": 2}, "unknown_type", "type: Invalid value 'ordre'"),
        ({"id": 2}, "unknown_type", "missing field `type`"),
    ],
)
def test_a_bad_command_is_explained_and_its_neighbours_survive(fields, reason, detail):
    frame = msgpack.packb([order(1), fields, order(3)])
    first, bad, last = decode_frame(frame)
    assert (bad.reason, bad.detail, bad.id) == (reason, detail, 2)
    assert (first, last) == (Place(1, "AAPL", "buy", 10, 100), Place(3, "AAPL", "buy", 10, 100))
    assert decode_trading(frame) is None


@pytest.mark.parametrize(
    ("frame", "reason"),
    [
        (b"", "malformed"),
        (b'[{"type": "order"}]', "malformed"),
        (msgpack.packb(order(1)), "malformed"),
        (msgpack.packb([order(1)])[:-3], "malformed"),
        (b"\x91" * 500_000, "malformed"),
        (b"\x91\x81\xa1x" + b"\x91" * 500_000, "malformed"),
        (b"\xdd\xff\xff\xff\xff", "too_large"),
        (msgpack.packb([order(1)] * (MAX_BATCH + 1)), "too_large"),
        (msgpack.packb([order(1, event="x" * MAX_FRAME_BYTES)]), "too_large"),
    ],
    ids=range(9),
)
def test_an_unreadable_frame_gets_one_reason(frame, reason):
    assert decode_trading(frame) is None
    [only] = decode_frame(frame)
    assert isinstance(only, Invalid) and only.reason == reason


def decode_frame(frame):
    parts = split_frame(frame)
    return [with_checked_spec(decode_message(part)) if isinstance(part, Raw) else part for part in parts]


def test_a_client_passes_over_what_a_later_gateway_adds():
    frame = msgpack.packb([{"type": "novelty"}, {"type": "heartbeat", "time": 1, "seq": 2, "extra": 3}])
    assert decode_replies(frame) == [Pong(1, 2)]
    events = [{"type": "novelty", "seq": 1}, {"type": "top", "seq": 2, "bid": 1, "bid_qty": 1, "ask": 0, "ask_qty": 0}]
    update = {"type": "update", "market": "X", "channel": "top", "first": 1, "last": 2, "time": 0, "events": events}
    assert list(decode_update(msgpack.packb(update)).events) == [Top(2, 1, 1, 0, 0)]


def as_floats(value):
    if isinstance(value, dict):
        return {name: as_floats(each) for name, each in value.items()}
    return float(value) if type(value) is int else value


@pytest.mark.parametrize(
    "fields",
    [
        order(2**53 - 1, qty=2**32, price=10**15, expires=2**52, stop=1, display=2, bundle={"A": -(2**40)}),
        {"type": "amend", "id": 2**33, "order": 2**32, "qty": 5, "price": 6},
        {"type": "login", "version": 1, "account": "a", "resume": 2**32},
        {"type": "range", "market": "X", "first": 1, "last": 2**40, "request": 7},
        {"type": "add_account", "id": 1, "name": "a", "spec": {"max_rate": 5}},
        {"type": "add_account", "name": "a", "spec": {"max_rate": 5}},
        order(2, qty=0),
    ],
)
def test_a_whole_float_is_that_number_in_every_integer_field(fields):
    plain, floating = (decode_frame(msgpack.packb([each])) for each in (fields, as_floats(fields)))
    assert encode(floating) == encode(plain)  # What the journal would hold.


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"expires": 2.0**53}, "expires: .*not exact.*BigInt"),
        ({"price": 24.07}, "price: .*24.07 is not whole, and prices are in ticks"),
        ({"qty": float("inf")}, "qty: expected `int`"),
        ({"bundle": {"A": 0.5}}, "bundle.*expected `int`"),
    ],
)
def test_any_other_float_is_rejected_under_its_commands_id(fields, words):
    [bad] = decode_frame(msgpack.packb([order(2.0, **fields)]))
    assert (bad.reason, bad.id) == ("bad_value", 2) and re.match(words, bad.detail)
