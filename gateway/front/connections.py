"""Keeps the number of connections below the limit on open files, so that the gateway's own files always open.

ZeroMQ accepts every connection, on its own thread. A thread for each listening socket counts them, and hangs up
on the surplus. Those with a login stay. Of the others, the oldest stay because they may be following the feed,
and the newest because they may be about to log in.
"""

import contextlib
import os
import resource
import socket
import struct
import threading
import time
from collections.abc import Callable
from itertools import count, islice
from typing import NamedTuple

import structlog
import zmq

from matchgate.gateway.front.ports import SPARE_OPERATORS

log = structlog.get_logger()

_WANTED_FILES = (65_536, 10_240)  # The second is the most that some versions of macOS allow.
_KEPT_FILES = 128  # For the journal, keys, 32 spool files, pipes to children, metrics, NATS and ZeroMQ's own.
# ZeroMQ stops accepting when 1,000 events of one listener are unread. With this many kept back too, for two
# listeners, no burst can reach the limit. A low limit has no room for them: the journal then waits a burst out.
_BURST_FILES = 2_200
_LOW_LIMIT = 1_024
_BACKLOG = 1_024
_SHORT_BACKLOG = 8
_EVENTS_AT_ONCE = 64
_NEWCOMERS = 32
_CLOSING_S = 1.0  # A connection that is still open this long after a hang-up counts again.
_WARN_EVERY_S = 10.0
_STOP_POLL_MS = 1_000
_EVENT = struct.Struct("=HI")
_EVENTS = zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED | zmq.EVENT_MONITOR_STOPPED


class _Connection(NamedTuple):
    listener: int  # Each has its own line of events, and a descriptor can pass from one to another.
    descriptor: int


def raise_file_limit() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for wanted in _WANTED_FILES:
        limit = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        if soft == resource.RLIM_INFINITY or soft >= limit:
            return
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (limit, hard))
            return


class Connections:
    def __init__(self, has_login: Callable[[bytes], bool]) -> None:
        raise_file_limit()
        self._has_login = has_login
        self._inherited = len(os.listdir("/dev/fd"))
        self._lock = threading.Lock()
        self._open: dict[_Connection, bytes] = {}  # Oldest first, each with its listener's endpoint.
        self._closing: dict[_Connection, float] = {}
        self.peers: dict[object, bytes] = {}  # Who spoke last on each descriptor. Whoever reads the frames fills it in.
        self._watches: dict[zmq.Socket[bytes], tuple[threading.Thread, threading.Event]] = {}
        self._listeners = count()
        self._refused = 0
        self._warn_at = 0.0

    def _free(self) -> int:
        limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        return (_WANTED_FILES[0] if limit == resource.RLIM_INFINITY else limit) - self._inherited

    def _kept_for_bursts(self) -> int:
        return min(_BURST_FILES, max(0, self._free() - _LOW_LIMIT) * 3 // 4)

    def _room(self) -> int:
        free = self._free()
        return free - min(_KEPT_FILES, 3 * free // 4) - self._kept_for_bursts()

    def backlog(self, endpoint: str) -> int:
        """ZeroMQ aborts the process if an ipc listener meets the limit. Where a burst could, keep bursts small."""
        return _SHORT_BACKLOG if endpoint.startswith("ipc://") and self._kept_for_bursts() < _BURST_FILES else _BACKLOG

    def max_sessions(self) -> int:
        room = self._room()
        return room - min(_NEWCOMERS + SPARE_OPERATORS, room // 2)

    def watch(self, listener: zmq.Socket[bytes]) -> None:
        """Call before it binds, and `unwatch` before it closes."""
        number, stopped = next(self._listeners), threading.Event()
        listener.monitor(address := f"inproc://connections-{number}", _EVENTS)
        monitor = listener.context.socket(zmq.PAIR)
        monitor.rcvhwm = 1
        monitor.connect(address)
        thread = threading.Thread(target=self._follow, args=(number, monitor, stopped), name="connections", daemon=True)
        self._watches[listener] = (thread, stopped)
        thread.start()

    def unwatch(self, listener: zmq.Socket[bytes]) -> None:
        thread, stopped = self._watches.pop(listener)
        listener.disable_monitor()
        stopped.set()
        thread.join()

    def close(self) -> None:
        for listener in list(self._watches):
            self.unwatch(listener)

    def hang_up_on(self, peer: bytes) -> None:
        with self._lock:
            for connection in [each for each in self._open if self.peers.get(each.descriptor) == peer]:
                self._hang_up(connection)

    def _follow(self, listener: int, monitor: zmq.Socket[bytes], stopped: threading.Event) -> None:
        with monitor:
            while not stopped.is_set():
                monitor.poll(_STOP_POLL_MS)
                with self._lock:
                    if not self._read_events(listener, monitor):
                        break
                    self._shed()
        with self._lock:
            self._open = {each: value for each, value in self._open.items() if each.listener != listener}
            self._closing = {each: value for each, value in self._closing.items() if each.listener != listener}

    def _read_events(self, listener: int, monitor: zmq.Socket[bytes]) -> bool:
        """False once the listener is no longer watched."""
        for _ in range(_EVENTS_AT_ONCE):
            try:
                event, descriptor = _EVENT.unpack(monitor.recv(zmq.NOBLOCK))
            except zmq.Again:
                break
            endpoint, connection = monitor.recv(), _Connection(listener, descriptor)
            if event == zmq.EVENT_MONITOR_STOPPED:
                return False
            self._open.pop(connection, None)
            self._closing.pop(connection, None)
            if event == zmq.EVENT_ACCEPTED:
                self._open[connection] = endpoint
        return True

    def _shed(self) -> None:
        now, room = time.monotonic(), self._room()
        surplus = len(self._open) + sum(now - since > _CLOSING_S for since in self._closing.values()) - room
        if surplus <= 0:
            return
        anonymous = (each for each in reversed(self._open) if not self._has_login(self.peers.get(each.descriptor, b"")))
        for connection in list(islice(anonymous, _NEWCOMERS + surplus))[-surplus:]:
            self._hang_up(connection)
            self._refused += 1
        if now >= self._warn_at:
            self._warn_at = now + _WARN_EVERY_S
            log.warning(
                "too many connections, so hanging up on some that have no login",
                advice="raise the limit on open files (`ulimit -Hn`)",
                room=room,
                refused=self._refused,
            )

    def _hang_up(self, connection: _Connection) -> None:
        """The descriptor is ZeroMQ's to close. It may just have done so, so see that it is still one of its kind."""
        endpoint = self._open.pop(connection)
        self._closing[connection] = time.monotonic()
        with contextlib.suppress(OSError):
            borrowed = socket.socket(fileno=connection.descriptor)
            try:
                local = borrowed.getsockname()
                if endpoint.endswith(
                    b":%d" % local[1] if isinstance(local, tuple) else os.fsencode(local).lstrip(b"\0")
                ):
                    borrowed.shutdown(socket.SHUT_RDWR)
            finally:
                borrowed.detach()
