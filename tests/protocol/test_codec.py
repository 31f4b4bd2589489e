import msgpack
import pytest

from matchgate.protocol.codec import decode_frame, decode_replies, decode_trading, decode_update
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


def test_a_client_passes_over_what_a_later_gateway_adds():
    frame = msgpack.packb([{"type": "novelty"}, {"type": "heartbeat", "time": 1, "seq": 2, "extra": 3}])
    assert decode_replies(frame) == [Pong(1, 2)]
    events = [{"type": "novelty", "seq": 1}, {"type": "top", "seq": 2, "bid": 1, "bid_qty": 1, "ask": 0, "ask_qty": 0}]
    update = {"type": "update", "market": "X", "channel": "top", "first": 1, "last": 2, "time": 0, "events": events}
    assert list(decode_update(msgpack.packb(update)).events) == [Top(2, 1, 1, 0, 0)]
