"""The gateway's ZeroMQ sockets: ROUTER for orders, XPUB for the feed, and the check of CURVE keys."""

import ipaddress
import os
import time
from collections.abc import Callable

import zmq
from zmq.utils import z85

from matchgate.gateway.front.keyring import Keyring
from matchgate.gateway.front.ports import Sent
from matchgate.protocol import reasons
from matchgate.protocol.codec import encode, refusal
from matchgate.protocol.errors import InputError
from matchgate.protocol.keys import key_id
from matchgate.protocol.limits import MAX_FRAME_BYTES

# These bound what one peer can make the gateway hold, in frames.
_RECEIVE_QUEUE = 64
_SEND_QUEUE = 64
_FEED_QUEUE = 1_000

_FRAMES_AT_ONCE = 2_000
_NOBLOCK = int(zmq.NOBLOCK)
_MORE = int(zmq.NOBLOCK | zmq.SNDMORE)

# The layer beneath zmq.Socket's conveniences, which cost as much again as the send itself.
_send = zmq.backend.Socket.send


def is_local(endpoint: str) -> bool:
    scheme, _, address = endpoint.partition("://")
    if scheme != "tcp":
        return scheme == "ipc"
    host = address.rpartition(":")[0].strip("[]")
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def feed_beside(orders: str) -> str:
    """The feed's endpoint when only that for orders is given: the next port up."""
    base, _, port = orders.rpartition(":")
    if orders.startswith("tcp://") and port.isdecimal() and int(port):
        return f"{base}:{int(port) + 1}"
    return orders if orders.startswith("tcp://") else f"{orders}-feed"


class Sockets:
    """`admits` says whether a key id may connect at all."""

    def __init__(self, orders: str, feed: str, keyring: Keyring | None) -> None:
        self._keyring = keyring
        self.admits: Callable[[str], bool] = lambda key_id: True
        self._context = zmq.Context()
        self._context.linger = 0
        self._poller = zmq.Poller()
        try:
            self._zap = self._context.socket(zmq.REP)
            self._zap.bind("inproc://zeromq.zap.01")
            self._poller.register(self._zap, zmq.POLLIN)
            self._orders = self._socket(zmq.ROUTER, 2 * MAX_FRAME_BYTES, _SEND_QUEUE)
            self._orders.router_mandatory = True
            self.orders_endpoint = _bind(self._orders, orders, "--orders")
            self._feed = self._socket(zmq.XPUB, 4096, _FEED_QUEUE)
            self.feed_endpoint = _bind(self._feed, feed, "--feed")
        except BaseException:
            self._context.destroy()
            raise

    def _socket(self, kind: int, max_bytes: int, send_queue: int) -> zmq.Socket[bytes]:
        socket = self._context.socket(kind)
        # ZeroMQ hangs up on a longer frame without a word, so the limit that gets an answer is lower.
        socket.maxmsgsize = max_bytes
        socket.rcvhwm, socket.sndhwm = _RECEIVE_QUEUE, send_queue
        socket.backlog = 1024
        if self._keyring is not None:
            socket.curve_secretkey = (self._keyring.own.secret or "").encode()
            socket.curve_server = True
            socket.zap_domain = b"matchgate"
        self._poller.register(socket, zmq.POLLIN)
        return socket

    def wait(self, seconds: float, on_subscription: Callable[[bytes, bool], None]) -> bool:
        """Wait for traffic, and deal with handshakes and subscriptions. True if orders have arrived."""
        arrived = False
        for socket, _ in self._poller.poll(int(seconds * 1000 + 0.999)):
            if socket is self._orders:
                arrived = True
            elif socket is self._zap:
                self._answer_handshake()
            else:
                self._read_subscriptions(on_subscription)
        return arrived

    def read_orders(self, receive: Callable[[bytes, str, bytes], bool]) -> bool:
        """Pass on frames until none waits or `receive` has had enough. True if more may be waiting."""
        recv = self._orders.recv
        for _ in range(_FRAMES_AT_ONCE):
            try:
                peer = recv(_NOBLOCK)
            except zmq.Again:
                return False
            frame = recv(_NOBLOCK, False)
            if frame.more:
                self._refuse_multipart(peer)
            elif receive(peer, str(frame.get("User-Id")) if self._keyring else "", frame.bytes):
                break
        return True

    def _refuse_multipart(self, peer: bytes) -> None:
        while self._orders.recv(_NOBLOCK, False).more:
            pass
        detail = "a message must be a single frame; use a DEALER socket, without an empty delimiter"
        self.send(peer, encode([refusal(reasons.MALFORMED, detail)]))

    def _read_subscriptions(self, on_subscription: Callable[[bytes, bool], None]) -> None:
        for _ in range(_FRAMES_AT_ONCE):
            try:
                message = self._feed.recv(_NOBLOCK)
            except zmq.Again:
                return
            if message[:1] in (b"\0", b"\1"):
                on_subscription(message[1:], message[0] == 1)

    def _answer_handshake(self) -> None:
        """The key's id becomes the User-Id of the connection's frames, which the peer cannot choose."""
        version, request, _, _, _, mechanism, *credentials = self._zap.recv_multipart()
        user = key_id(z85.encode(credentials[0]).decode()) if mechanism == b"CURVE" else ""
        status = b"200" if user and self.admits(user) else b"400"
        self._zap.send_multipart([version, request, status, b"", user.encode(), b""])

    def send(self, peer: bytes, frame: bytes) -> Sent:
        try:
            _send(self._orders, peer, _MORE)
        except zmq.Again:
            return Sent.FULL
        except zmq.ZMQError:
            return Sent.GONE
        _send(self._orders, frame, _NOBLOCK)
        return Sent.OK

    def publish(self, topic: bytes, body: bytes) -> None:
        _send(self._feed, topic, _MORE)
        _send(self._feed, body, _NOBLOCK)

    def evict_subscribers(self) -> None:
        self._poller.unregister(self._feed)
        self._feed.close()
        self._feed = self._socket(zmq.XPUB, 4096, _FEED_QUEUE)
        for _ in range(200):  # ZeroMQ frees the port on its own thread.
            try:
                self._feed.bind(self.feed_endpoint)
            except zmq.ZMQError:
                time.sleep(0.005)
            else:
                return
        _bind(self._feed, self.feed_endpoint, "--feed")

    def close(self) -> None:
        self._context.destroy(linger=200)


def _bind(socket: zmq.Socket[bytes], endpoint: str, option: str) -> str:
    try:
        socket.ipv6 = "[" in endpoint
        if endpoint.startswith("ipc://") and endpoint[6:7] not in ("*", "@"):  # Clients are told this path.
            endpoint = f"ipc://{os.path.abspath(endpoint[6:])}"
        socket.bind(endpoint.replace("://localhost:", "://127.0.0.1:"))
    except zmq.ZMQError as error:
        if error.errno == zmq.EADDRINUSE:
            raise InputError(f"{endpoint} is in use; stop what listens there, or choose another {option}") from None
        cause = zmq.strerror(error.errno or 0)
        raise InputError(f"cannot listen on {endpoint!r}: {cause} ({option} looks like tcp://127.0.0.1:5555)") from None
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)
