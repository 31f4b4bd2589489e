"""What the gateway holds for those who do not read."""

from contextlib import ExitStack, closing

import msgpack
import pytest
import zmq
from structlog.testing import capture_logs

from matchgate.gateway.front.keyring import Keyring, make_key
from matchgate.gateway.front.ports import Sent
from matchgate.gateway.front.sockets import Sockets
from matchgate.gateway.front.unread import ANONYMOUS_BYTES, PEER_BYTES
from matchgate.protocol.feed import CHANNELS, topic
from support.program import eventually
from support.rig import Rig, bid
from support.wire import Wire

MIB = 1 << 20


class Edge:
    """Real sockets on ipc, where the system's own buffers are small, and peers that read only when told to."""

    def __init__(self, stack, folder, keys):
        make_key(folder, "ann", "trader")
        self.stack, self.keyring, self.logins = stack, Keyring(folder) if keys else None, set()
        self.sockets = stack.enter_context(closing(Sockets("ipc://*", "ipc://*", self.keyring)))
        self.sockets.use_logins(self.logins)

    def connect(self, peer, login=False):
        """Its own queue is full at the start, so that all that follows waits in the gateway."""
        options = {"routing_id": peer, "rcvhwm": 1, "reconnect_ivl": -1}
        if self.keyring:
            options["curve_publickey"], options["curve_secretkey"] = zmq.curve_keypair()
            options["curve_serverkey"] = self.keyring.own.gateway.encode()
        wire = self.stack.enter_context(Wire(self.sockets.orders_endpoint, **options))
        wire.send()
        eventually(lambda: self.sockets.wait(0.01, print))
        self.sockets.read_orders(lambda *_: False)
        self.logins.update([peer] * login)
        self.sockets.send(peer, b"\x90"), self.sockets.send(peer, b"\x90")
        assert wire.socket.poll(30_000)
        return wire

    def send(self, peer, size):
        self.sockets.wait(0.002, print)
        return self.sockets.send(peer, bytes(size))


@pytest.fixture(params=[False, True], ids=["plain", "curve"])
def edge(request, tmp_path):
    with ExitStack() as stack:
        yield Edge(stack, tmp_path, request.param)


def test_a_peer_has_a_few_megabytes_unread_and_room_again_once_it_reads(edge):
    wire = edge.connect(b"slow", login=True)
    taken = [edge.send(b"slow", MIB) for _ in range(12)].count(Sent.OK)
    assert taken - PEER_BYTES // MIB in (0, 1)  # CURVE may have one more in hand.
    assert edge.send(b"slow", 100) is Sent.OK
    assert [len(wire.socket.recv()) for _ in range(taken + 3)] == [1, 1, *[MIB] * taken, 100]
    eventually(lambda: edge.send(b"slow", 3 * PEER_BYTES) is Sent.OK)
    assert len(wire.socket.recv()) == 3 * PEER_BYTES


def test_those_without_a_login_share_a_limit_and_the_stalled_among_them_give_way(edge, monkeypatch):
    monkeypatch.setattr("matchgate.gateway.front.unread.STALLED_S", 1e9)
    peers = [b"poller %d" % n for n in range(12)]
    for peer in peers:
        edge.connect(peer)
    member, reader = edge.connect(b"member", login=True), edge.connect(b"reader")
    assert [edge.send(peer, ANONYMOUS_BYTES // 8) for peer in peers] == [Sent.OK] * 8 + [Sent.FULL] * 4
    assert (edge.send(b"member", 5 * MIB), edge.send(b"reader", 5_000)) == (Sent.OK, Sent.OK)
    monkeypatch.setattr("matchgate.gateway.front.unread.STALLED_S", 0)
    assert [len(reader.socket.recv()) for _ in range(3)] == [1, 1, 5_000]
    with capture_logs() as logs:
        eventually(lambda: edge.send(b"reader", MIB) is Sent.OK)
    assert "does not read" in logs[0]["event"] and len(reader.socket.recv()) == MIB
    eventually(lambda: edge.send(peers[0], 1) is Sent.GONE)
    assert [len(member.socket.recv()) for _ in range(3)] == [1, 1, 5 * MIB]


@pytest.mark.parametrize("limit", [1, 500])
@pytest.mark.parametrize("channel", CHANNELS)
def test_a_large_update_is_split_into_consecutive_ones_that_say_the_same(monkeypatch, channel, limit):
    def published():
        rig, bodies = Rig(), []
        rig.network.publish = lambda name, body: bodies.append(body)
        rig.gateway.publisher.subscription(topic(channel, "X"), True)
        rig.login("ann").post(*(bid(n, price=n) for n in range(1, 41)))
        sweep = bid(1, qty=40, price=1)
        sweep.side = "sell"
        rig.login("bob").send(sweep)
        updates = list(map(msgpack.unpackb, bodies))
        assert [update["first"] for update in updates] == [1, *(update["last"] + 1 for update in updates[:-1])]
        assert all(u["first"] <= event["seq"] <= u["last"] for u in updates for event in u["events"])
        return max(map(len, bodies)), updates[-1]["last"], [event for update in updates for event in update["events"]]

    longest, *whole = published()
    monkeypatch.setattr("matchgate.gateway.front.publisher.MAX_UPDATE_BYTES", limit)
    longest_part, *parts = published()
    assert parts == whole and longest_part < limit + 200 < longest
