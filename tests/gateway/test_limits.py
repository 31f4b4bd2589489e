"""Floods and oversized input, against a gateway whose memory is capped."""

import re
import resource
import threading
from pathlib import Path

import msgpack
import pytest
import zmq

from support.program import matchgate
from support.wire import Wire, order


def kilobytes(pid, name):
    return int(re.search(rf"{name}:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1])


def cap_memory(pid, extra_mb):
    limit = kilobytes(pid, "VmData") * 1024 + (extra_mb << 20)
    resource.prlimit(pid, resource.RLIMIT_DATA, (limit, limit))


@pytest.mark.long
def test_a_third_client_is_served_beside_a_flood_and_one_that_never_reads(gateway):
    cap_memory(gateway.pid, 300)
    before, stop, flooded = kilobytes(gateway.pid, "VmRSS"), threading.Event(), [0]
    frame = msgpack.packb([order(1)] * 5_000)  # All but the first are duplicates, each with a long answer.

    def flood():
        with Wire(gateway.orders_endpoint, "flood", sndtimeo=200, sndhwm=8, rcvhwm=1) as flooder:
            while flooded[0] < 2_000_000 and not stop.is_set():  # About 350 MB of answers for each of the two.
                try:
                    flooder.socket.send(frame)
                    flooded[0] += 5_000
                except zmq.Again:
                    continue
            stop.wait()

    thread = threading.Thread(target=flood)
    thread.start()
    try:
        with Wire(gateway.orders_endpoint, rcvhwm=1, rcvbuf=4096) as deaf, Wire(gateway.orders_endpoint, "cy") as third:
            deaf.send({"type": "login", "version": 1, "account": "flood", "resume": 1})
            served = 0
            third.login("cy", role="operator")
            while third.ask({"type": "account", "name": "flood"}).get("seq", 0) < 2_000_000:
                served += 1
                deaf.send(*[{"type": "snapshot", "market": "AAPL"}] * 50)
                assert third.ask(order(served))["type"] == "accepted"
    finally:
        stop.set()
        thread.join()
    assert served > 20
    assert kilobytes(gateway.pid, "VmHWM") - before < 200 * 1024


def test_input_over_each_limit_is_refused(start_gateway):
    gateway = start_gateway()
    cap_memory(gateway.pid, 100)
    deep = b"\x91\x82\xa4type\xa5order\xa1x" + b"\x91" * 900_000 + b"\0"
    with Wire(gateway.orders_endpoint, "alice") as alice:
        for frame, reason in [
            (bytes(2**20 + 1), "too_large"),
            (msgpack.packb([0] * 10_001), "too_large"),
            (b"\xdd\xff\xff\xff\xff", "too_large"),
            (b"\x91\xdf\xff\xff\xff\xff", "malformed"),
            (b"\x91\x81\xa4type\xdb\xff\xff\xff\xff", "malformed"),
            (b"\x91\x82\xa4type\xa5order\xa6bundle\xdf\xff\xff\xff\xff", "malformed"),
            (b"\x91\x82\xa4type\xaaadd_market\xa4spec\x81\xa1x\xdd\xff\xff\xff\xff", "malformed"),
            (deep, "malformed"),
            (msgpack.packb([order(1, market="M" * 65)]), "bad_value"),
            (msgpack.packb([order(1, event="A" * 2_001)]), "bad_value"),
            (msgpack.packb([order(1, bundle={str(n): 1 for n in range(4_097)})]), "bad_value"),
            (msgpack.packb([order(2**63)]), "bad_value"),
            (msgpack.packb([order(1, qty=10**15 + 1)]), "bad_value"),
            (msgpack.packb([order(1, price=10**15 + 1)]), "bad_value"),
            (msgpack.packb([order(1, qty=10**12 + 1)]), "order_too_large"),
            (msgpack.packb([order(2, qty=1_001, display=1)]), "bad_value"),
        ]:
            alice.socket.send(frame)
            [answer] = alice.read()
            assert answer["reason"] == reason and len(answer["detail"]) <= 400
        with Wire(gateway.orders_endpoint) as giant:
            giant.socket.send(bytes(200 << 20), copy=False, track=True).wait(30)
        sessions = [Wire(gateway.orders_endpoint) for _ in range(17)]
        assert [session.login("many").get("reason") for session in sessions] == [None] * 16 + ["busy"]
        for session in sessions:
            session.socket.close()
        assert alice.ask(order(3))["type"] == "accepted"


@pytest.mark.long
def test_a_frame_of_slow_commands_takes_turns_with_others_and_keeps_its_order(gateway):
    with Wire(gateway.orders_endpoint, "hog") as hog, Wire(gateway.orders_endpoint, "cy") as third:
        hog.send(*(order(n, "sell", 1, 100 + n) for n in range(1, 4_001)))
        hog.read(4_000)
        hog.send(*(order(n, qty=10**6, price=10**6, tif="fok") for n in range(4_001, 5_001)))
        hog.send(order(5_001, price=1), {"type": "heartbeat"})
        answers = hog.read()
        served_at = third.ask(order(1, price=1))["time"]
        answers = [answer for answer in answers + hog.read(2_001) if answer["type"] == "accepted"]
        assert [answer["order"] for answer in answers] == list(range(4_001, 5_002))
        assert served_at < answers[-2]["time"]
    gateway.stop(kill=True)
    assert "Verified" in matchgate("replay", gateway.data, "--verify").stdout


def test_a_spec_nested_to_any_depth_is_refused(gateway):
    with Wire(gateway.orders_endpoint) as operator:
        operator.login("operator", role="operator")
        start = msgpack.packb([{"type": "add_market", "id": 1, "market": "Z", "spec": {"x": 0}}])[:-1]
        for depth in (9, *range(900, 1_010)):
            operator.socket.send(start + b"\x91" * depth + b"\0")
            assert "too deeply" in operator.read()[0]["detail"]
