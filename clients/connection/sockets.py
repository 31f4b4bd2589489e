"""The sockets of one connection to a gateway. Only a link's thread touches them."""

import os
import time
from collections.abc import Iterable, Sequence
from typing import Any

import zmq
from zmq.utils.monitor import recv_monitor_message

from matchgate.clients.connection.conversation import Conversation
from matchgate.protocol.errors import InputError
from matchgate.protocol.keys import Key
from matchgate.protocol.limits import DEFAULT_ORDERS_ENDPOINT, MIN_ROUTING_ID_BYTES

Endpoints = str | Sequence[str] | None
Context = zmq.Context[zmq.Socket[bytes]]

_FRAMES_AT_ONCE = 64  # Read in one turn, so that a flood cannot keep commands and waiters from theirs.
_FAREWELL_MS = 500  # How long a closing socket may take to send its logout.
_PROBE_MS = 500  # How long a handshake may take when asking what listens on a port.
_ZAP_REFUSED = 400  # The one final answer to a key. 300 and 500 are the gateway's own troubles, which pass.
# Plain integers, since pyzmq's enums are slow to combine.
_NOBLOCK, _POLLIN, _EVENTS = int(zmq.NOBLOCK), int(zmq.POLLIN), int(zmq.EVENTS)
_BAD_HANDSHAKE = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
_ENDINGS = zmq.EVENT_DISCONNECTED | zmq.EVENT_CLOSED | zmq.EVENT_HANDSHAKE_FAILED_AUTH | _BAD_HANDSHAKE


def parse_endpoints(endpoints: Endpoints) -> list[str]:
    given = endpoints.split(",") if isinstance(endpoints, str) and endpoints else endpoints
    parts = list(given) if isinstance(given, Iterable) else [] if given is None else [given]
    parts = parts or (os.environ.get("MATCHGATE_ORDERS") or DEFAULT_ORDERS_ENDPOINT).split(",")
    if any(may_hold_a_password(str(part)) for part in parts):  # First, since a comma may have cut one in two.
        raise InputError(
            f"a stream, or an address with a login, is not an endpoint; one looks like {DEFAULT_ORDERS_ENDPOINT}, "
            "and `matchgate serve` prints it as `orders`"
        )
    for part in parts:
        if not isinstance(part, str) or not part.strip().isprintable():
            raise _no_endpoint(part)
    return [part if "://" in part else f"tcp://{part}" for part in map(str.strip, parts)]


def may_hold_a_password(address: str) -> bool:
    """Whether no message may quote `address`. Of the endpoints, only a local socket's name can have an @."""
    address = address.strip().lower()
    return address.startswith(("nats://", "tls://")) or ("@" in address and not address.startswith("ipc://"))


def _no_endpoint(given: object) -> InputError:
    return InputError(f"{given!r} is not an endpoint; one looks like {DEFAULT_ORDERS_ENDPOINT}")


def _reachable(feed: str, orders: str) -> str:
    """Where to find the feed. One that listens on every interface names no host, so use that of `orders`."""
    host, _, port = feed.rpartition(":")
    if host in ("tcp://0.0.0.0", "tcp://[::]") and orders.startswith("tcp://"):
        return f"{orders.rpartition(':')[0]}:{port}"
    return feed


class Connection:
    """Carries a conversation's frames to and from one endpoint, until it breaks.

    Each connection has new sockets, so nothing sent on an old one arrives late. Once it has ended, `refused`,
    `put_off` and `mismatched` say whether that was in the handshake: for good, for now, or for want of a common
    language. `dropped` says that something took the connection and then hung up, which may be a mismatch too.
    """

    def __init__(self, context: Context, endpoint: str, key: Key | None, core: Conversation, doorbell: int) -> None:
        self.refused = self.put_off = self.mismatched = self.dropped = False
        self._context = context
        self._endpoint = endpoint
        self._key = key
        self._core = core
        self._dealer = self._socket(zmq.DEALER)
        self._dealer.routing_id = b"\1" + os.urandom(MIN_ROUTING_ID_BYTES)
        self._dealer.reconnect_ivl = -1
        self._monitor = self._dealer.get_monitor_socket(_ENDINGS)
        self._feed: zmq.Socket[bytes] | None = None
        self._sources: list[tuple[Any, int]] = [(self._dealer, _POLLIN), (self._monitor, _POLLIN), (doorbell, _POLLIN)]

    def open(self) -> None:
        _connect(self._dealer, self._endpoint)
        self._core.connected(time.monotonic())
        self.send()

    def poll(self, timeout_ms: int) -> dict[object, int]:
        """Sleep until a socket or the doorbell has something, and return those that do."""
        return dict(zmq.zmq_poll(self._sources, timeout_ms))

    def read(self, ready: dict[object, int]) -> None:
        core, dealer, feed = self._core, self._dealer, self._feed
        for _ in range(_FRAMES_AT_ONCE if dealer in ready else 0):
            core.receive(dealer.recv(_NOBLOCK), time.monotonic())
            if not _has_more(dealer):
                break
        for _ in range(_FRAMES_AT_ONCE if feed in ready else 0):
            if feed is None or not _has_more(feed):
                break
            core.published(feed.recv_multipart(_NOBLOCK)[-1])
        if self._monitor in ready:
            self._ended()
        if feed is None and core.greeted and core.topics:
            self._subscribe()

    def send(self) -> None:
        outbox, sent = self._core.outbox, 0
        try:
            for frame in outbox:
                self._dealer.send(frame, _NOBLOCK)
                sent += 1
        except zmq.Again:
            pass
        del outbox[:sent]

    def say_farewell(self) -> None:
        self._core.farewell()
        self.send()
        self._dealer.linger = _FAREWELL_MS

    def close(self) -> None:
        self._dealer.disable_monitor()
        for socket in (self._monitor, self._dealer, self._feed):
            if socket is not None:
                socket.close()

    def is_a_feed(self) -> bool | None:
        """Whether what listens at the endpoint would take a subscriber, or None if it did not say in time."""
        with self._socket(zmq.SUB) as probe, probe.get_monitor_socket(_ENDINGS | zmq.EVENT_HANDSHAKE_SUCCEEDED) as told:
            probe.connect(self._endpoint)
            event = recv_monitor_message(told)["event"] if told.poll(_PROBE_MS) else None
            probe.disable_monitor()
        return None if event is None else event == zmq.EVENT_HANDSHAKE_SUCCEEDED

    def _socket(self, kind: int) -> zmq.Socket[bytes]:
        socket = self._context.socket(kind)
        socket.ipv6 = "[" in self._endpoint
        if (key := self._key) is not None:
            # A subscriber without a key pair of its own still needs one to encrypt with.
            pair = (key.public.encode(), key.secret.encode()) if key.public and key.secret else zmq.curve_keypair()
            socket.curve_publickey, socket.curve_secretkey = pair
            socket.curve_serverkey = key.gateway.encode()
        return socket

    def _subscribe(self) -> None:
        endpoint = _reachable(self._core.feed_endpoint, self._endpoint)
        feed = self._feed = self._socket(zmq.SUB)
        feed.ipv6 = "[" in endpoint
        feed.sndhwm = 0  # Subscriptions count against it, and any beyond it are dropped in silence.
        for topic in self._core.topics:
            feed.subscribe(topic)
        _connect(feed, endpoint)
        self._sources.append((feed, _POLLIN))

    def _ended(self) -> None:
        report = recv_monitor_message(self._monitor)
        self._core.broken = True
        if report["event"] == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            self.refused = report["value"] == _ZAP_REFUSED
            self.put_off = not self.refused
        self.mismatched = bool(report["event"] & _BAD_HANDSHAKE)
        self.dropped = report["event"] == zmq.EVENT_DISCONNECTED


def _has_more(socket: zmq.Socket[bytes]) -> bool:
    return bool(socket.get(_EVENTS) & _POLLIN)  # type: ignore[operator]


def _connect(socket: zmq.Socket[bytes], endpoint: str) -> None:
    try:
        socket.connect(endpoint)
    except zmq.ZMQError:
        raise _no_endpoint(endpoint) from None
