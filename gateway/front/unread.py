"""Bounds, in bytes, what ZeroMQ holds for peers that are slow to read."""

import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import structlog
import zmq

log = structlog.get_logger()

# Following a frame costs more than sending it, so small ones are left to the queue's limit in frames.
SMALL_BYTES = 4 << 10
_SMALL_WITH_LOGIN_BYTES = 64 << 10

PEER_BYTES = 4 << 20
ANONYMOUS_BYTES = 32 << 20  # For all the peers without a login together.
STALLED_S = 2.0  # Less than a request waits for room, so that one who reads outlasts those who do not.
_SWEEP_EVERY = 256  # Frames. It clears away the entries of peers that have left.


class _Frame(NamedTuple):
    size: int
    sent_at: float
    tracker: zmq.MessageTracker


class Unread:
    """The large frames that ZeroMQ has yet to hand to the system.

    A frame of any size may go while there is room, so each limit can be passed by one frame.
    """

    def __init__(self, has_login: Callable[[bytes], bool], hang_up_on: Callable[[bytes], None]) -> None:
        self._has_login = has_login
        self._hang_up_on = hang_up_on
        self._frames: dict[bytes, deque[_Frame]] = {}
        self._anonymous = 0  # Exact after a sweep, which is also when a logout is noticed.
        self._added = 0

    def counts(self, peer: bytes, size: int) -> bool:
        return size >= (_SMALL_WITH_LOGIN_BYTES if self._has_login(peer) else SMALL_BYTES)

    def has_room(self, peer: bytes, size: int) -> bool:
        unread = self._bytes_of(peer)
        if unread >= PEER_BYTES:
            return False
        if self._has_login(peer) or (not unread and size < _SMALL_WITH_LOGIN_BYTES):
            return True
        if self._anonymous >= ANONYMOUS_BYTES:
            self._sweep()
        if self._anonymous < ANONYMOUS_BYTES:
            return True
        self._drop_stalled(asker=peer)
        return False

    def add(self, peer: bytes, size: int, tracker: zmq.MessageTracker) -> None:
        self._frames.setdefault(peer, deque()).append(_Frame(size, time.monotonic(), tracker))
        self._anonymous += 0 if self._has_login(peer) else size
        self._added += 1
        if self._added % _SWEEP_EVERY == 0:
            self._sweep()

    def _bytes_of(self, peer: bytes) -> int:
        frames = self._frames.get(peer, deque())
        while frames and frames[0].tracker.done:
            frames.popleft()
        if not frames:
            self._frames.pop(peer, None)
        return sum(frame.size for frame in frames)

    def _sweep(self) -> None:
        sizes = {peer: self._bytes_of(peer) for peer in list(self._frames)}
        self._anonymous = sum(size for peer, size in sizes.items() if not self._has_login(peer))

    def _drop_stalled(self, asker: bytes) -> None:
        """ZeroMQ gives up a frame only with its connection. Otherwise a few who never read would shut out the rest."""
        now = time.monotonic()
        for peer, frames in self._frames.items():
            if peer != asker and now - frames[0].sent_at > STALLED_S and not self._has_login(peer):
                log.warning("hanging up on a connection that has no login and does not read its answers")
                self._hang_up_on(peer)
                frames[0] = frames[0]._replace(sent_at=now)  # It counts until ZeroMQ lets go of it.
