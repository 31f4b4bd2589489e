"""The public contract, over real sockets, with none of our client code."""

import time

import msgpack
import pytest
import zmq

from support.program import eventually
from support.wire import Wire, order


def brief(events, *names):
    return [tuple(event.get(name) for name in ("type", *names)) for event in events]


def state_hash(gateway):
    with Wire(gateway.orders_endpoint) as operator:
        operator.login("operator", role="operator")
        return operator.ask({"type": "status"})["hash"]


def test_two_bots_trade_amend_and_cancel(gateway):
    with Wire(gateway.orders_endpoint, "alice") as alice, Wire(gateway.orders_endpoint, "bob") as bob:
        assert (alice.welcome["last_id"], alice.welcome["markets"]["AAPL"]["tick"]) == (0, "0.01")
        assert alice.ask(order(1, "buy", 100, 2407))["type"] == "accepted"
        bob.send(order(1, "sell", 30, None))
        assert brief(bob.read(2), "qty", "price") == [("accepted", 30, None), ("fill", 30, 2407)]
        alice.send({"type": "amend", "id": 2, "order": 1, "qty": 60}, {"type": "cancel", "id": 3, "order": 1})
        assert brief(alice.read(3), "account", "seq", "order", "qty") == [
            ("fill", "alice", 2, 1, 30),
            ("amended", "alice", 3, 1, 60),
            ("cancelled", "alice", 4, 1, 30),
        ]


def test_bad_input_is_rejected_in_sequence_and_changes_nothing(gateway):
    with Wire(gateway.orders_endpoint, "alice") as alice:
        alice.ask(order(1))
        before = state_hash(gateway)
        alice.socket.send(b"\xc1")
        alice.send(order(2, colour="red"), order(3, price=float("nan")), order(4, market="NOPE"), 7, order(1))
        alice.send(
            {"type": "clock", "time": 2**62}, {"type": "set_phase", "id": 5, "market": "AAPL", "phase": "halted"}
        )
        alice.socket.send(bytes(1_500_000))
        events = alice.read(9)
        assert [event["reason"] for event in events] == [
            *("malformed", "unknown_field", "bad_value", "unknown_market", "malformed", "duplicate_id"),
            *("forbidden", "forbidden", "too_large"),
        ]
        assert [event["seq"] for event in events] == list(range(2, 11))
        assert state_hash(gateway) == before
        alice.send(order(6), order(7, qty=-1), order(8))
        assert brief(alice.read(3), "order") == [("accepted", 6), ("rejected", 7), ("accepted", 8)]


def test_a_session_must_begin_properly(gateway):
    with Wire(gateway.orders_endpoint) as bot:
        assert bot.ask(order(1))["reason"] == "not_logged_in"
        assert bot.login("alice", version=2)["reason"] == "bad_version"
        assert bot.login("alice", resume=5)["reason"] == "bad_resume"
        assert bot.login("a\nb")["reason"] == "bad_value"
        bot.socket.send_multipart([b"", msgpack.packb([order(1)])])
        assert "single frame" in bot.read()[0]["detail"]
        bot.send({"type": "login", "version": 1, "account": "alice"}, order(1))
        assert brief(bot.read(2)) == [("welcome",), ("accepted",)]


def test_events_resume_from_any_number_after_a_restart(gateway):
    with Wire(gateway.orders_endpoint, "alice") as alice, Wire(gateway.orders_endpoint, "bob") as bob:
        told = []
        for first in range(1, 1200, 3):  # Enough records for the index to have thinned.
            alice.send(order(first), order(first + 1), order(first + 2))
            told += alice.read(3)
            bob.ask(order(first))
    gateway.stop(kill=True)
    gateway.start()
    for resume in (1, 2, 333, 1199, 1200):
        with Wire(gateway.orders_endpoint, "alice", resume) as alice:
            assert alice.welcome["last_id"] == 1200
            assert alice.read(1201 - resume) == told[resume - 1 :]
            assert alice.ask({"type": "heartbeat"})["seq"] == 1200


def test_an_order_expires_on_time_with_no_other_traffic(gateway):
    with Wire(gateway.orders_endpoint, "alice") as alice:
        expires = time.time_ns() + 10**9
        alice.send(order(1, expires=expires))
        assert brief(alice.read(2), "time")[1] == ("expired", expires)


def test_a_client_that_stalls_holds_nobody_up_and_loses_nothing(gateway):
    frames, size = 400, 500
    with (
        Wire(gateway.orders_endpoint, "slow", rcvhwm=1, rcvbuf=4096) as slow,
        Wire(gateway.orders_endpoint, "bob") as bob,
    ):
        for frame in range(frames):
            slow.send(*(order(frame * size + n + 1, tif="ioc") for n in range(size)))
            assert bob.ask(order(frame + 1, price=1))["type"] == "accepted"
        assert [event["seq"] for event in slow.read(2 * frames * size)] == list(range(1, 2 * frames * size + 1))


def test_orders_are_cancelled_when_a_guarded_session_falls_silent(gateway):
    with Wire(gateway.orders_endpoint) as guarded, Wire(gateway.orders_endpoint, "alice") as watcher:
        guarded.login("alice", cancel_on_disconnect=True)
        guarded.ask(order(1))
        assert brief(watcher.read(2), "reason") == [("accepted", None), ("cancelled", "disconnected")]


def test_a_guard_outlasts_a_crash_of_the_gateway(gateway):
    with Wire(gateway.orders_endpoint) as guarded:
        guarded.login("alice", cancel_on_disconnect=True)
        guarded.ask(order(1))
        gateway.stop(kill=True)
    gateway.start()
    with Wire(gateway.orders_endpoint) as watcher:
        watcher.login("alice", resume=2, role="reader")
        assert brief(watcher.read(), "reason") == [("cancelled", "disconnected")]


@pytest.mark.parametrize("gateway_restarts", [False, True])
def test_a_successors_orders_are_spared_when_those_of_a_dead_guarded_bot_go(gateway, gateway_restarts):
    with Wire(gateway.orders_endpoint) as dead:
        dead.login("alice", cancel_on_disconnect=True, instance="first")
        dead.ask(order(1))
    if gateway_restarts:
        gateway.stop(kill=True)
        gateway.start()
    with Wire(gateway.orders_endpoint) as successor:

        def take_over():
            successor.send({"type": "login", "version": 1, "account": "alice", "instance": "second"}, order(2))
            return successor.read(2)[1]["type"] == "accepted"

        eventually(take_over)
        assert [each["order"] for each in successor.ask({"type": "account"})["orders"]] == [2]


def test_a_faulty_request_is_refused_by_its_number_outside_the_sequence(gateway):
    with Wire(gateway.orders_endpoint, "alice") as alice:
        refusal = alice.ask({"type": "snapshot", "market": "AAPL", "channel": "dept", "request": 7})
        assert (refusal["reason"], refusal["seq"], refusal["request"]) == ("bad_value", 0, 7)


def test_the_feed_is_anonymous_sequenced_and_keeps_markets_apart(start_gateway):
    gateway = start_gateway("".join(f'[markets.{name}]\nkind = "book"\ntick = "1"\n' for name in ("AAPL", "AAPLX")))
    with zmq.Context.instance().socket(zmq.SUB) as feed, Wire(gateway.orders_endpoint, "alice") as alice:
        feed.rcvtimeo = 30_000
        feed.connect(alice.welcome["feed"])
        feed.subscribe(b"trades.AAPL\0")

        def update():
            topic, body = feed.recv_multipart()
            assert topic == b"trades.AAPL\0" and b"alice" not in body
            return msgpack.unpackb(body)

        assert (update()["last"], update()["events"]) == (0, [])
        alice.send(order(1, market="AAPLX"), order(2, "sell", market="AAPLX"), order(3), order(4, "sell"))
        first = eventually(lambda: (found := update())["events"] and found)
        assert (first["first"], brief(first["events"], "qty", "price", "side")) == (1, [("trade", 10, 100, "sell")])
        heartbeat = update()
        assert (heartbeat["first"], heartbeat["last"]) == (first["last"] + 1, first["last"])
    with Wire(gateway.orders_endpoint) as anyone:
        missed = anyone.ask({"type": "range", "market": "AAPL", "first": 1, "channel": "depth"})
        assert [event["type"] for event in missed["events"]] == ["level", "top", "trade", "level", "top"]
        assert anyone.ask({"type": "range", "market": "AAPL", "first": 99})["reason"] == "bad_value"
        assert anyone.ask({"type": "account"})["reason"] == "not_logged_in"
