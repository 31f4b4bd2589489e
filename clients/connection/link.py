"""Drives a conversation over real sockets, on a thread of its own, so user code can be as busy as it likes."""

import contextlib
import os
import threading
import time
from collections.abc import Callable, Sequence

import zmq
from zmq.utils.monitor import recv_monitor_message

from matchgate.clients.connection.conversation import Conversation
from matchgate.protocol.errors import GatewayUnavailableError, InputError, MatchgateError
from matchgate.protocol.keys import read_key
from matchgate.protocol.limits import DEFAULT_ORDERS_ENDPOINT, MIN_ROUTING_ID_BYTES

Endpoints = str | Sequence[str] | None
KeyFile = str | os.PathLike[str] | None

_TICK_MS = 100  # How often an idle conversation is told the time, for its heartbeats.
# The pause after every endpoint has failed doubles from the first of these to the last.
_FIRST_PAUSE_S = 0.01
_LAST_PAUSE_S = 0.2
_FRAMES_AT_ONCE = 64  # Read under one hold of the lock, so that a flood cannot shut user code out.
_FAREWELL_MS = 500  # How long a closing socket may take to send its logout.
_NOBLOCK = int(zmq.NOBLOCK)
_REFUSED_KEY = zmq.EVENT_HANDSHAKE_FAILED_AUTH
_BAD_HANDSHAKE = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
_ENDINGS = zmq.EVENT_DISCONNECTED | zmq.EVENT_CLOSED | _REFUSED_KEY | _BAD_HANDSHAKE


def parse_endpoints(endpoints: Endpoints) -> list[str]:
    given = endpoints or os.environ.get("MATCHGATE_ORDERS") or DEFAULT_ORDERS_ENDPOINT
    parts = [part.strip() for part in (given.split(",") if isinstance(given, str) else given)]
    return [part if "://" in part else f"tcp://{part}" for part in parts]


def _reachable(feed: str, orders: str) -> str:
    """Where to find the feed. One that listens on every interface names no host, so use that of `orders`."""
    host, _, port = feed.rpartition(":")
    if host in ("tcp://0.0.0.0", "tcp://[::]") and orders.startswith("tcp://"):
        return f"{orders.rpartition(':')[0]}:{port}"
    return feed


class Link:
    """The thread and sockets behind one conversation, `core`. Hold `lock` to touch the conversation.

    Each connection gets new sockets, so nothing sent on an old one arrives late.
    """

    def __init__(self, core: Conversation, endpoints: Endpoints, key: KeyFile) -> None:
        self.core = core
        self.lock = threading.Lock()
        self.listeners: set[Callable[[], object]] = set()
        self.endpoints = parse_endpoints(endpoints)
        self._key = None if key is None else read_key(key)
        self._changed = threading.Condition(self.lock)
        self._closing = self._woken = False
        self._hint = "start one with `matchgate serve`"
        self._thread = threading.Thread(target=self._run, name="matchgate", daemon=True)

    def start(self) -> None:
        self._wake_read, self._wake_write = os.pipe()
        self._thread.start()

    def wake(self) -> None:
        """Call with the lock held, after giving the conversation something to send."""
        if not self._woken and not self._closing:
            self._woken = True
            os.write(self._wake_write, b"\0")

    def check(self) -> None:
        if self.core.failure is not None:
            raise self.core.failure

    def wait(self, ready: Callable[[], object], timeout: float | None) -> bool:
        """Wait until `ready()`, and say whether that came in time. Raises if the conversation fails first."""
        with self._changed:
            self._changed.wait_for(lambda: ready() or self.core.failure, timeout)
            return self._outcome(ready)

    async def wait_async(self, ready: Callable[[], object], timeout: float | None) -> bool:
        import asyncio  # A blocking bot need not load it.

        loop, changed = asyncio.get_running_loop(), asyncio.Event()

        def listener() -> None:
            if ready() or self.core.failure:
                with contextlib.suppress(RuntimeError):  # The loop has closed.
                    loop.call_soon_threadsafe(changed.set)

        with self.lock:
            if self._outcome(ready):
                return True
            self.listeners.add(listener)
        try:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(changed.wait(), timeout)
        finally:
            with self.lock:
                self.listeners.discard(listener)
        with self.lock:
            return self._outcome(ready)

    def connect(self, ready: Callable[[], object], timeout: float, progress: Callable[[], object] = lambda: 0) -> None:
        """Wait for the first connection to be `ready`. Give up for good once `progress` stands still."""
        try:
            before = progress()
            while not self.wait(ready, timeout):
                if progress() == before:
                    raise self.unreachable()
                before = progress()
        except BaseException:
            self.close()
            raise

    def _outcome(self, ready: Callable[[], object]) -> bool:
        if ready():
            return True
        self.check()
        return False

    def unreachable(self) -> MatchgateError:
        return self.core.trouble or GatewayUnavailableError(
            f"no gateway answers at {', '.join(self.endpoints)}; {self._hint}"
        )

    def close(self) -> None:
        with self.lock:
            if self._closing or self._thread.ident is None:
                return
            self.wake()
            self._closing = True
        self._thread.join()
        os.close(self._wake_read)
        os.close(self._wake_write)

    def _run(self) -> None:
        """The thread's body: try the endpoints in turn, until the link is closed or fails for good."""
        context = zmq.Context()
        context.linger = 0
        failure: MatchgateError = GatewayUnavailableError("this client is closed")
        try:
            attempt, pause_s = 0, _FIRST_PAUSE_S
            while not self._closing and self.core.failure is None:
                self._converse(context, self.endpoints[attempt % len(self.endpoints)])
                attempt += 1
                if self.core.greeted:
                    pause_s = _FIRST_PAUSE_S
                elif attempt % len(self.endpoints) == 0 and not self._closing:
                    time.sleep(pause_s)
                    pause_s = min(2 * pause_s, _LAST_PAUSE_S)
        except MatchgateError as error:
            failure = error
        except Exception as error:
            failure = GatewayUnavailableError(f"the connection failed: {error!r}")
        finally:
            with self.lock:
                self.core.failure = self.core.failure or failure
                self._announce()
            context.destroy()

    def _announce(self) -> None:
        self._changed.notify_all()
        for listener in self.listeners:
            listener()

    def _socket(self, context: zmq.Context[zmq.Socket[bytes]], kind: int, endpoint: str) -> zmq.Socket[bytes]:
        socket = context.socket(kind)
        socket.ipv6 = "[" in endpoint
        if (key := self._key) is not None:
            # A subscriber without a key pair of its own still needs one to encrypt with.
            pair = (key.public.encode(), key.secret.encode()) if key.public and key.secret else zmq.curve_keypair()
            socket.curve_publickey, socket.curve_secretkey = pair
            socket.curve_serverkey = key.gateway.encode()
        return socket

    def _converse(self, context: zmq.Context[zmq.Socket[bytes]], endpoint: str) -> None:
        """Serve one connection until it breaks or the link is closed."""
        core, poller = self.core, zmq.Poller()
        dealer = self._socket(context, zmq.DEALER, endpoint)
        dealer.routing_id = b"\1" + os.urandom(MIN_ROUTING_ID_BYTES)
        dealer.reconnect_ivl = -1
        monitor = dealer.get_monitor_socket(_ENDINGS)
        feed = None
        try:
            _connect(dealer, endpoint)
            for source in (dealer, monitor, self._wake_read):
                poller.register(source, zmq.POLLIN)
            with self.lock:
                core.connected(time.monotonic())
                self._send(dealer)
            while not (core.broken or core.failure or self._closing):
                ready = dict(poller.poll(1 if core.outbox else _TICK_MS))
                with self.lock:
                    self._read(ready, dealer, feed)
                    if monitor in ready:
                        self._ended(recv_monitor_message(monitor)["event"], endpoint)
                    core.tick(time.monotonic())
                    self._send(dealer)
                    self._announce()
                if feed is None and core.greeted and core.topics:
                    feed = self._subscribe(context, _reachable(core.feed_endpoint, endpoint))
                    poller.register(feed, zmq.POLLIN)
            if self._closing and core.greeted and not core.broken:
                with self.lock:
                    core.farewell()
                    self._send(dealer)
                dealer.linger = _FAREWELL_MS
        finally:
            dealer.disable_monitor()
            for socket in (monitor, dealer, feed):
                if socket is not None:
                    socket.close()

    def _subscribe(self, context: zmq.Context[zmq.Socket[bytes]], endpoint: str) -> zmq.Socket[bytes]:
        feed = self._socket(context, zmq.SUB, endpoint)
        feed.sndhwm = 0  # Subscriptions count against it, and any beyond it are dropped in silence.
        for topic in self.core.topics:
            feed.subscribe(topic)
        _connect(feed, endpoint)
        return feed

    def _read(self, ready: dict[object, int], dealer: zmq.Socket[bytes], feed: zmq.Socket[bytes] | None) -> None:
        if self._wake_read in ready:
            os.read(self._wake_read, 1)
            self._woken = False
        with contextlib.suppress(zmq.Again):
            for _ in range(_FRAMES_AT_ONCE if dealer in ready else 0):
                self.core.receive(dealer.recv(_NOBLOCK), time.monotonic())
        with contextlib.suppress(zmq.Again):
            for _ in range(_FRAMES_AT_ONCE):
                if feed is None or feed not in ready:
                    break
                self.core.published(feed.recv_multipart(_NOBLOCK)[-1])

    def _send(self, dealer: zmq.Socket[bytes]) -> None:
        outbox, sent = self.core.outbox, 0
        with contextlib.suppress(zmq.Again):
            for frame in outbox:
                dealer.send(frame, _NOBLOCK)
                sent += 1
        del outbox[:sent]

    def _ended(self, event: int, endpoint: str) -> None:
        self.core.broken = True
        if event & _REFUSED_KEY:
            self.core.failure = GatewayUnavailableError(f"the gateway at {endpoint} refused this key")
        elif event & _BAD_HANDSHAKE:
            self._hint = "what listens there " + ("does not know this key file" if self._key else "may need a key")


def _connect(socket: zmq.Socket[bytes], endpoint: str) -> None:
    try:
        socket.connect(endpoint)
    except zmq.ZMQError:
        raise InputError(f"{endpoint!r} is not an endpoint; one looks like {DEFAULT_ORDERS_ENDPOINT}") from None
