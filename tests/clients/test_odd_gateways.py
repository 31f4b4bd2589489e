"""A client against a stand-in gateway on loopback, which has its own clock and its own moods."""

import json
import threading
import time
from datetime import timedelta

import msgpack
import pytest
import zmq

from matchgate import Client, GatewayUnavailableError, Runner, Strategy
from matchgate.clients.connection.clock import VenueClock
from matchgate.protocol.commands import Place
from matchgate.replay.sender import Sender
from support.program import eventually

SECOND, HOUR = 10**9, 3_600 * 10**9
MARKETS = {"X": {"kind": "book", "tick": "1", "lot": "1", "phase": "open"}}  # As a gateway that tells no fees.


class StandIn:
    """Accepts every order, and notes in `lifetimes` how long each had to live on its clock.

    It answers handshakes with `statuses` in turn, and then with 200. While `holding`, it answers only heartbeats.
    It turns away the next `busy` orders, and their sessions with them.
    """

    def __init__(self, statuses=None, skew=0):
        self.statuses, self.skew, self.busy, self.holding = statuses, skew, 0, False
        self.lifetimes, self.held, self.logins, self.seq, self.last_id = [], [], 0, 0, 0
        self.context = zmq.Context()
        self.context.linger = 0
        self.zap, self.router = self.context.socket(zmq.REP), self.context.socket(zmq.ROUTER)
        self.zap.bind("inproc://zeromq.zap.01")
        if statuses is not None:
            self.public, self.router.curve_secretkey = zmq.curve_keypair()
            self.router.curve_server = True
        self.endpoint = f"tcp://127.0.0.1:{self.router.bind_to_random_port('tcp://127.0.0.1')}"
        self.feed = self.context.socket(zmq.PUB)
        self.feed.bind("tcp://127.0.0.1:*")
        self.stop, self.thread = threading.Event(), threading.Thread(target=self.serve)

    def __enter__(self):
        self.thread.start()
        return self

    def __exit__(self, *_):
        self.stop.set()
        self.thread.join()
        self.context.destroy()

    def serve(self):
        while not self.stop.is_set():
            ready = zmq.select([self.zap, self.router], [], [], 0.02)[0]
            if self.zap in ready:
                status = self.statuses.pop(0) if self.statuses else b"200"
                self.zap.send_multipart([b"1.0", self.zap.recv_multipart()[1], status, b"", b"ann", b""])
            if self.router in ready:
                peer, frame = self.router.recv_multipart()
                self.held += [(peer, message) for message in msgpack.unpackb(frame)]
            for entry in [entry for entry in self.held if not self.holding or entry[1]["type"] == "heartbeat"]:
                self.held.remove(entry)
                self.router.send_multipart([entry[0], msgpack.packb(self.answer(entry[1]))])

    def answer(self, message):
        kind, now = message["type"], time.time_ns() + self.skew
        common = {"type": kind, "time": now, "seq": self.seq, "account": "ann", "request": message.get("request", 0)}
        venue = {"version": 1, "venue_id": "v", "feed": self.feed.last_endpoint.decode(), "markets": MARKETS}
        if kind == "login":
            self.logins += 1
            return [common | venue | {"type": "welcome", "role": "trader", "last_id": self.last_id}]
        if kind == "order" and self.busy:
            self.busy -= 1
            return [common | {"type": "rejected", "seq": 0, "order": None, "id": None, "reason": "busy", "detail": ""}]
        if kind in ("order", "cancel"):
            self.seq, self.last_id = self.seq + 1, message["id"]
            if kind == "cancel":
                return [common | message | {"type": "cancelled", "seq": self.seq, "qty": 1, "reason": "requested"}]
            self.lifetimes.append((message.get("expires", now) - now) / SECOND)
            return [common | message | {"type": "accepted", "seq": self.seq, "order": message["id"]}]
        account = {"cash": "0", "available": "0", "unlimited": True, "positions": {}, "orders": [], "more": False}
        snapshot = {"market": "X", "channel": "depth", "seq": 0, "last_price": None, "events": []}
        rest = {"heartbeat": {}, "info": venue, "account": account, "snapshot": snapshot}
        return [common | rest[kind]] if kind in rest else []

    def key_file(self, folder):
        public, secret = zmq.curve_keypair()
        path = folder / "ann.key"
        path.touch(0o600)
        path.write_text(
            json.dumps({"gateway": self.public.decode(), "public": public.decode(), "secret": secret.decode()})
        )
        return path


def test_a_handshake_that_is_put_off_is_tried_again_and_a_refused_one_is_not(tmp_path):
    with StandIn([b"300", b"500", b"300"]) as gateway:
        with Client("ann", gateway.endpoint, key=gateway.key_file(tmp_path), timeout=30) as client:
            assert (gateway.statuses, client.markets["X"].max_qty) == ([], None)
        gateway.statuses += [b"400", b"200"]
        with pytest.raises(GatewayUnavailableError, match="refused this key"):
            Client("ann", gateway.endpoint, key=gateway.key_file(tmp_path), timeout=30)
        assert gateway.statuses == [b"200"]


def test_a_session_ended_as_busy_logs_in_again_and_resends():
    with StandIn() as gateway, Client("ann", gateway.endpoint, timeout=30) as client:
        gateway.busy = 2
        assert client.buy("X", 1, 1).wait().status == "open"
        assert (gateway.logins, len(gateway.lifetimes)) == (3, 1)


def test_a_command_that_is_held_while_heartbeats_are_answered_is_waited_for():
    with StandIn() as gateway, Client("ann", gateway.endpoint, timeout=30) as client:
        gateway.holding = True
        order = client.buy("X", 1, 1)
        with pytest.raises(TimeoutError):
            order.wait(3.5)  # Longer than silence would be borne.
        gateway.holding = False
        assert (order.wait().status, gateway.logins, len(gateway.lifetimes)) == ("open", 1, 1)


def test_a_lifetime_counts_on_the_venues_clock_through_its_corrections():
    with StandIn(skew=HOUR) as gateway, Client("ann", gateway.endpoint, timeout=30) as client:
        for gateway.skew in (HOUR, -HOUR, 5 * HOUR):
            eventually(lambda: abs(client._link.venue_time_ns() - time.time_ns() - gateway.skew) < 10 * SECOND)
            client.buy("X", 1, 1, expires=timedelta(seconds=100)).wait()
        assert gateway.lifetimes == pytest.approx([100] * 3, abs=10)


def test_a_replayed_lifetime_counts_on_the_venues_clock():
    order = Place(1, "X", "buy", 1, 1, expires=HOUR + 100 * SECOND)
    with StandIn(skew=HOUR) as gateway:
        list(Sender(gateway.endpoint, None, None).send([(HOUR, "ann", [order])]))
        assert gateway.lifetimes == pytest.approx([100], abs=10)


def test_a_strategys_lifetimes_and_timers_outlast_a_clock_that_is_set_back():
    class Bidder(Strategy):
        def on_start(self):
            self.times = [self.now]
            self.set_timer(0.05, repeat=True)

        def on_timer(self, name):
            self.times.append(self.now)
            if not self.orders or self._host.converter.lead_ns < -HOUR:
                self.buy(1, 1, expires=timedelta(seconds=100))
            if len(self.orders) == 2:
                self.stop()

        def on_event(self, event):
            gateway.skew = -HOUR

    with StandIn(skew=HOUR) as gateway:
        Runner(bidder := Bidder(), "X", "ann", gateway.endpoint).run(seconds=30)
    assert gateway.lifetimes == pytest.approx([100] * 2, abs=10)
    assert bidder.times == sorted(set(bidder.times))
    assert bidder.times[-1] == pytest.approx(time.time_ns() + HOUR, abs=60 * SECOND)


def test_a_slow_answer_does_not_move_the_clock():
    clock = VenueClock()
    clock.asked(10.0), clock.told(500 * SECOND, 10.0)
    clock.asked(11.0), clock.asked(12.0), clock.told(501 * SECOND, 19.0)
    assert clock.offset_ns == 490 * SECOND
