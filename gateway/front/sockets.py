"""The gateway's ZeroMQ sockets: ROUTER for orders, XPUB for the feed, and the check of CURVE keys."""

import time
from collections.abc import Callable, Container
from contextlib import ExitStack, suppress
from tempfile import TemporaryDirectory
from typing import cast

import zmq
from zmq.utils import z85

from matchgate.gateway.front.connections import Connections
from matchgate.gateway.front.endpoints import bindable, in_use
from matchgate.gateway.front.keyring import Keyring
from matchgate.gateway.front.ports import Sent
from matchgate.gateway.front.unread import SMALL_BYTES, Unread
from matchgate.protocol import reasons
from matchgate.protocol.codec import encode, refusal
from matchgate.protocol.errors import InputError
from matchgate.protocol.keys import key_id
from matchgate.protocol.limits import MAX_FRAME_BYTES

# These bound what one peer can make the gateway hold, in frames. `Unread` and the publisher bound their bytes.
_RECEIVE_QUEUE = 64
_SEND_QUEUE = 64
_FEED_QUEUE = 1_000

_MAX_SUBSCRIPTION_BYTES = 4096
_FRAMES_AT_ONCE = 2_000
_REBIND_S = 2.0  # ZeroMQ frees a port on its own thread, as a rule within a millisecond.
_REBIND_RETRY_S = 0.001
_NOTHING = encode([])
_SOURCE = int(zmq.SRCFD)
_NOBLOCK = int(zmq.NOBLOCK)
_MORE = int(zmq.NOBLOCK | zmq.SNDMORE)

# The layer beneath zmq.Socket's conveniences, which cost as much again as the send itself.
_send = zmq.backend.Socket.send


class Sockets:
    """`admits` says whether a key id may connect at all."""

    def __init__(self, orders: str, feed: str, keyring: Keyring | None) -> None:
        orders, feed = bindable(orders, "--orders"), bindable(feed, "--feed")
        if orders == feed and not orders.endswith(("*", ":0")):
            raise InputError(f"--orders and --feed are both {orders}; each needs an endpoint of its own")
        self._keyring = keyring
        self.admits: Callable[[str], bool] = lambda key_id: True
        self._logins: Container[bytes] = ()
        self._connections = Connections(self._has_login)
        self._unread = Unread(self._has_login, self._connections.hang_up_on)
        self._scratch = ExitStack()
        self._context = zmq.Context()
        self._context.linger = 0
        self._poller = zmq.Poller()
        try:
            self._zap = self._context.socket(zmq.REP)
            self._zap.bind("inproc://zeromq.zap.01")
            self._poller.register(self._zap, zmq.POLLIN)
            self._orders = self._socket(zmq.ROUTER, 2 * MAX_FRAME_BYTES, _SEND_QUEUE)
            self._orders.router_mandatory = True
            self.orders_endpoint = self._bind(self._orders, orders, "--orders")
            self._feed = self._socket(zmq.XPUB, _MAX_SUBSCRIPTION_BYTES, _FEED_QUEUE)
            self.feed_endpoint = self._bind(self._feed, bindable(feed, "--feed"), "--feed")  # Two paths may be one.
        except BaseException:
            self.close()
            raise

    @property
    def max_sessions(self) -> int:
        return self._connections.max_sessions()

    def use_logins(self, peers: Container[bytes]) -> None:
        """Name the live collection of peers that have a login. The others give way when something runs short."""
        self._logins = peers

    def _has_login(self, peer: bytes) -> bool:
        return peer in self._logins

    def _bind(self, socket: zmq.Socket[bytes], endpoint: str, option: str, patience_s: float = 0.0) -> str:
        if endpoint.startswith("ipc://*"):  # ZeroMQ's own choice of path would vanish with the socket.
            endpoint = f"ipc://{self._scratch.enter_context(TemporaryDirectory(prefix='matchgate-'))}/socket"
        socket.ipv6, socket.backlog = "[" in endpoint, self._connections.backlog(endpoint)
        deadline = time.monotonic() + patience_s
        while True:
            try:
                socket.bind(endpoint)
                return socket.getsockopt_string(zmq.LAST_ENDPOINT)
            except zmq.ZMQError as error:
                if error.errno != zmq.EADDRINUSE:
                    hint = f"{option} looks like tcp://127.0.0.1:5555"
                    raise InputError(
                        f"cannot listen on {endpoint!r}: {zmq.strerror(error.errno or 0)} ({hint})"
                    ) from None
                if time.monotonic() >= deadline:
                    raise in_use(endpoint, option) from None
            time.sleep(_REBIND_RETRY_S)

    def _socket(self, kind: int, max_bytes: int, send_queue: int) -> zmq.Socket[bytes]:
        socket = self._context.socket(kind)
        # ZeroMQ hangs up on a longer frame without a word, so the limit that gets an answer is lower.
        socket.maxmsgsize = max_bytes
        socket.rcvhwm, socket.sndhwm = _RECEIVE_QUEUE, send_queue
        if self._keyring is not None:
            socket.curve_secretkey = (self._keyring.own.secret or "").encode()
            socket.curve_server = True
            socket.zap_domain = b"matchgate"
        self._poller.register(socket, zmq.POLLIN)
        self._connections.watch(socket)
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
        recv, peers = self._orders.recv, self._connections.peers
        for _ in range(_FRAMES_AT_ONCE):
            try:
                peer = recv(_NOBLOCK)
            except zmq.Again:
                return False
            frame = recv(_NOBLOCK, False)
            try:  # noqa: SIM105 - `suppress` would cost more than the rest of the loop.
                peers[frame.get(_SOURCE)] = peer
            except zmq.ZMQError:
                pass  # Its connection was gone before ZeroMQ could ask for the address.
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
        counted = len(frame) >= SMALL_BYTES and self._unread.counts(peer, len(frame))
        if counted and not self._unread.has_room(peer, len(frame)):
            return Sent.FULL
        try:
            _send(self._orders, peer, _MORE)
        except zmq.Again:
            return Sent.FULL
        except zmq.ZMQError:
            return Sent.GONE
        if counted:
            self._unread.add(peer, len(frame), self._send_tracked(peer, frame))
        else:
            _send(self._orders, frame, _NOBLOCK)
        return Sent.OK

    def _send_tracked(self, peer: bytes, frame: bytes) -> zmq.MessageTracker:
        """Finish a send without a copy. The tracker is done once ZeroMQ has let go of the frame."""
        message = zmq.Frame(frame, track=True, copy=False)
        _send(self._orders, message, _NOBLOCK)
        if self._keyring is not None and len(frame) > MAX_FRAME_BYTES and peer not in self._logins:
            # CURVE lets go of a frame as soon as it has an encrypted copy. So track an empty frame behind it.
            with suppress(zmq.ZMQError):
                _send(self._orders, peer, _MORE)
                message = zmq.Frame(_NOTHING, track=True, copy=False)
                _send(self._orders, message, _NOBLOCK)
        return cast(zmq.MessageTracker, message.tracker)

    def publish(self, topic: bytes, body: bytes) -> None:
        _send(self._feed, topic, _MORE)
        _send(self._feed, body, _NOBLOCK)

    def evict_subscribers(self) -> None:
        self._poller.unregister(self._feed)
        self._connections.unwatch(self._feed)
        self._feed.close()
        self._feed = self._socket(zmq.XPUB, _MAX_SUBSCRIPTION_BYTES, _FEED_QUEUE)
        self._bind(self._feed, self.feed_endpoint, "--feed", _REBIND_S)

    def close(self) -> None:
        self._connections.close()
        self._context.destroy(linger=200)
        self._scratch.close()
