"""Answers requests from durable state, sharing the time between askers."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from matchgate.engine.context import TooMuchWork
from matchgate.gateway.clock import Clock
from matchgate.gateway.forks import INLINE_WORK, Forks
from matchgate.gateway.front.answers import Answers
from matchgate.gateway.front.ports import Network, Sent
from matchgate.gateway.front.sessions import Session
from matchgate.gateway.journal.ledger import Ledger
from matchgate.gateway.journal.snapshots import Snapshots
from matchgate.protocol import reasons
from matchgate.protocol import requests as r
from matchgate.protocol.codec import Answer, encode, refusal
from matchgate.protocol.errors import RejectedError
from matchgate.protocol.events import Rejected
from matchgate.protocol.limits import SILENCE_S
from matchgate.protocol.replies import Saved

_MAX_WAITING_PER_PEER = 2_000
_MAX_WAITING = 50_000
_ALWAYS_ROOM_FOR = 8  # A session's own few requests, however many of others' wait.
_ANSWERS_PER_FRAME = 100
_SLICE_S = 0.002
_RETRY_S = 0.05  # For a peer that has no room.
_POLL_S = 0.005  # For an answer that is being worked out elsewhere, or waits for a task.
_REST_PER_WORK = 2  # So that one asker takes at most a third of the matching thread.
# How many answers from child processes may be in the making, or unsent, when one more is started for this role.
_MAX_FORKED = {None: 2, "reader": 2, "trader": 3, "operator": 4}


class _Later(NamedTuple):
    """An answer that is being worked out off the matching thread. `frame` makes it from the future's result."""

    future: Future[Any]
    frame: Callable[[Any], bytes]
    request: r.Question


@dataclass(slots=True)
class _Queue:
    ready_at: float = 0.0
    later: _Later | None = None
    held: bytes | None = None  # Answers that the peer has had no room for.
    refusals: int = 0
    requests: deque[tuple[r.Question, Session | None]] = field(default_factory=deque)


class Requests:
    """Without `forks`, every answer is worked out on the calling thread, however large."""

    def __init__(
        self,
        ledger: Ledger,
        network: Network,
        clock: Clock,
        answers: Answers,
        snapshots: Snapshots,
        forks: Forks | None,
    ) -> None:
        self._ledger = ledger
        self._network = network
        self._clock = clock
        self._answers = answers
        self._snapshots = snapshots
        self._forks = forks
        self._queues: dict[bytes, _Queue] = {}
        self._waiting = 0

    def ask(self, peer: bytes, session: Session | None, request: r.Question) -> None:
        queue = self._queues.setdefault(peer, _Queue())
        crowded = self._waiting >= _MAX_WAITING and (session is None or len(queue.requests) >= _ALWAYS_ROOM_FOR)
        if crowded or len(queue.requests) >= _MAX_WAITING_PER_PEER:
            raise RejectedError(reasons.BUSY, "too many requests are waiting; ask again later")
        queue.requests.append((request, session))
        self._waiting += 1

    def next_due(self) -> float | None:
        return min(queue.ready_at for queue in self._queues.values()) if self._queues else None

    def want_rest(self) -> bool:
        """Whether an operator waits for an answer that can be given only while there are no tasks."""
        return any(map(_wants_rest, self._queues.values()))

    def wake(self) -> None:
        """Call when the last task has ended."""
        for queue in filter(_wants_rest, list(self._queues.values())):
            queue.ready_at = 0.0

    def serve(self) -> None:
        """Work for about one slice of time. The engine must hold nothing that is not yet durable."""
        start = now = self._clock.monotonic()
        for peer, queue in list(self._queues.items()):
            if queue.ready_at > now:
                continue
            del self._queues[peer]
            if not (queue.requests or queue.held or queue.later):
                continue
            self._queues[peer] = queue
            began = now
            queue.held = queue.held or self._next_frame(queue, start + _SLICE_S)
            now = self._clock.monotonic()
            queue.ready_at = now + max(
                _REST_PER_WORK * (now - began), 0 if queue.held else _POLL_S * self._idles(queue)
            )
            if queue.held:
                self._send(peer, queue, now)
            if now - start >= _SLICE_S:
                return

    def _idles(self, queue: _Queue) -> bool:
        """Whether an answer that is missing waits for something else. A range's search needs only more turns."""
        return queue.later is not None or not isinstance(queue.requests[0][0], r.GetRange)

    def _next_frame(self, queue: _Queue, deadline: float) -> bytes | None:
        if queue.later is not None:
            return _frame_of(queue.later) if queue.later.future.done() else None
        answers: list[Answer | Rejected] = []
        while queue.requests and len(answers) < _ANSWERS_PER_FRAME:
            request, session = queue.requests[0]
            try:
                answer = self._answer(request, session, first=not answers)
            except RejectedError as error:
                answer = refusal(error.reason, error.detail, request)
            if answer is None:
                break
            queue.requests.popleft()
            self._waiting -= 1
            if isinstance(answer, _Later):
                queue.later = answer
                break
            answers.append(answer)
            if self._clock.monotonic() >= deadline:
                break
        return encode(answers) if answers else None

    def _answer(self, request: r.Question, session: Session | None, first: bool) -> Answer | Rejected | _Later | None:
        """None if it must be tried again. An answer that comes later has a frame to itself, so it must be `first`."""
        self._answers.check_access(request, session)
        if isinstance(request, r.SaveSnapshot):
            return self._save_snapshot(request) if first and self._snapshots.can_start() else None
        context = self._ledger.engine.context
        context.allowance = None if self._forks is None else INLINE_WORK
        try:
            return self._answers.answer(request, session)
        except TooMuchWork:
            context.allowance = None
            return self._fork(request, session) if first else None
        finally:
            context.allowance = None

    def _fork(self, request: r.Question, session: Session | None) -> _Later | None:
        def produce() -> bytes:
            try:
                return encode([self._answers.answer(request, session)])
            except RejectedError as error:
                return encode([refusal(error.reason, error.detail, request)])

        places = _MAX_FORKED[session.role if session else None]
        if self._forks is None or sum(queue.later is not None for queue in self._queues.values()) >= places:
            return None
        return _Later(self._forks.submit(produce), bytes, request)

    def _save_snapshot(self, request: r.SaveSnapshot) -> _Later:
        saved = Saved(request.request, self._ledger.number)

        def frame(failure: str | None) -> bytes:
            return encode([refusal(reasons.INTERNAL_ERROR, failure, request) if failure else saved])

        return _Later(self._snapshots.start(), frame, request)

    def _send(self, peer: bytes, queue: _Queue, now: float) -> None:
        """A peer that is gone, or has had no room for some time, forfeits its requests."""
        sent = self._network.send(peer, queue.held or b"")
        queue.refusals = queue.refusals + 1 if sent is Sent.FULL else 0
        if sent is Sent.OK:
            queue.held = queue.later = None
        elif sent is Sent.FULL and queue.refusals * _RETRY_S < SILENCE_S:
            queue.ready_at = now + _RETRY_S
        else:
            self._waiting -= len(queue.requests)
            del self._queues[peer]


def _wants_rest(queue: _Queue) -> bool:
    request, session = queue.requests[0] if queue.requests else (None, None)
    return session is not None and session.role == "operator" and isinstance(request, r.GetStatus | r.SaveSnapshot)


def _frame_of(later: _Later) -> bytes:
    try:
        return later.frame(later.future.result())
    except OSError as error:
        return encode([refusal(reasons.INTERNAL_ERROR, f"the answer could not be made: {error}", later.request)])
