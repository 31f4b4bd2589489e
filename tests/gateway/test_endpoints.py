"""What the gateway listens on, and what it refuses to."""

import socket
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest
import zmq

from matchgate import InputError
from matchgate.gateway.front.endpoints import feed_beside
from matchgate.gateway.front.keyring import Keyring, make_key
from matchgate.gateway.front.sockets import Sockets
from matchgate.gateway.metrics import serve_metrics
from matchgate.gateway.server import Server
from matchgate.protocol.keys import key_id, read_key
from support.program import eventually
from support.wire import Wire

ANY = "tcp://127.0.0.1:*"
BAD_PORTS = ["107115", "65536", "-1", "+5555", "5555x", "55 55", " 5555", "5_555", "0x15b3", "5555.0", "", "\u0665555"]


@pytest.fixture
def listen(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with ExitStack() as stack:
        yield lambda orders, feed=ANY: stack.enter_context(closing(Sockets(orders, feed, None)))


def first_sender(sockets, wire):
    """The key id on the first frame that arrives."""
    heard = []
    wire.send({"type": "heartbeat"})
    eventually(lambda: sockets.wait(0.01, print))
    sockets.read_orders(lambda peer, key, frame: heard.append(key))
    return heard


@pytest.mark.parametrize("port", BAD_PORTS)
def test_a_port_is_taken_only_as_it_is_written(listen, port):
    for option, attempt in [
        ("--orders", lambda: listen(f"tcp://127.0.0.1:{port}")),
        ("--orders", lambda: feed_beside(f"tcp://127.0.0.1:{port}")),
        ("--feed", lambda: listen(ANY, f"tcp://127.0.0.1:{port}")),
        ("--metrics", lambda: serve_metrics(f"127.0.0.1:{port}")),
    ]:
        with pytest.raises(InputError, match=f"{option} needs a port from 0 to 65535"):
            attempt()


def test_the_feed_is_one_port_up_if_there_is_one():
    beside = [feed_beside(orders) for orders in ("tcp://[::1]:65534", ANY, "tcp://localhost:0", "ipc://x")]
    assert beside == ["tcp://[::1]:65535", ANY, "tcp://localhost:0", "ipc://x-feed"]
    with pytest.raises(InputError, match="choose one with --feed"):
        feed_beside("tcp://127.0.0.1:65535")
    with pytest.raises(InputError, match="has no port"):
        feed_beside("tcp://localhost")


@pytest.mark.parametrize("name", ["notes.txt", "@notes.txt", "link"])
def test_an_ipc_endpoint_never_deletes_a_file(listen, tmp_path, name):
    (tmp_path / "link").symlink_to("nowhere")
    (tmp_path / "notes.txt").write_text("mine"), (tmp_path / "@notes.txt").write_text("mine")
    for endpoints in [(f"ipc://{name}", ANY), (ANY, f"ipc://{name}")]:
        with pytest.raises(InputError, match=f"{name} exists and is not a socket"):
            listen(*endpoints)
    assert len(list(tmp_path.iterdir())) == 3 and (tmp_path / "notes.txt").read_text() == "mine"


def test_a_live_ipc_endpoint_is_not_taken_and_a_stale_one_is(listen):
    with socket.socket(socket.AF_UNIX) as crashed:
        crashed.bind("o")
        crashed.listen()
    first = listen("ipc://o", "ipc://f")
    for endpoints in [("ipc://o", ANY), (ANY, "ipc://f")]:
        with pytest.raises(InputError, match="is in use"):
            listen(*endpoints)
    with Wire(first.orders_endpoint) as wire:
        assert first_sender(first, wire) == [""]


@pytest.mark.parametrize(
    ("orders", "feed", "words"),
    [
        ("ipc://o", "ipc://./o", "each needs an endpoint of its own"),
        ("ipc://o", "ipc://here/o", "is in use"),
        ("ipc://" + "x" * 200, ANY, "shorten --orders"),
        ("ipc://", ANY, "is not a socket"),
        ("ipc://a\0b", ANY, "cannot be printed"),
        ("ipc://no/such/folder", ANY, "No such file"),
    ],
)
def test_other_bad_ipc_endpoints_are_refused_with_their_cause(listen, tmp_path, orders, feed, words):
    (tmp_path / "here").symlink_to(".")
    with pytest.raises(InputError, match=words):
        listen(orders, feed)


@pytest.mark.parametrize("feed", [ANY, "tcp://[::1]:*", "ipc://feed", "ipc://*"])
def test_subscribers_come_back_to_the_same_endpoint_after_an_eviction(listen, feed):
    if "[" in feed:
        try:
            socket.create_server(("::1", 0), family=socket.AF_INET6).close()
        except OSError:
            pytest.skip("this machine has no IPv6")
    sockets, heard = listen(ANY, feed), []
    with zmq.Context.instance().socket(zmq.SUB) as subscriber:
        subscriber.linger, subscriber.ipv6, subscriber.reconnect_ivl = 0, "[" in feed, 10
        subscriber.subscribe(b"x")
        subscriber.connect(sockets.feed_endpoint)
        for _ in range(2):
            heard.clear()
            eventually(lambda: sockets.wait(0.01, lambda *each: heard.append(each)) or subscriber.poll(0) or heard)
            assert heard == [(b"x", True)]
            sockets.evict_subscribers()


def test_a_private_venue_that_is_still_loading_refuses_only_keys_that_it_does_not_know(tmp_path):
    key = read_key(make_key(tmp_path, "ann", "trader"))
    server = Server(ANY, ANY, None, Keyring(tmp_path, private_feed=True), print)
    curve = {"curve_serverkey": key.gateway, "curve_publickey": key.public, "curve_secretkey": key.secret}
    with server.listening() as sockets:
        with Wire(sockets.orders_endpoint, **{name: value.encode() for name, value in curve.items()}) as wire:
            assert first_sender(sockets, wire) == [key_id(key.public)]
        assert not sockets.admits("stranger")
        server.ledger = SimpleNamespace(engine=SimpleNamespace(revoked={key_id(key.public)}))
        assert not sockets.admits(key_id(key.public))
