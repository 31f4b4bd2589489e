"""Answers requests from durable state, sharing the time between askers."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from matchgate.engine import reports
from matchgate.gateway.front.ports import Clock, Network, Sent
from matchgate.gateway.front.sessions import Session
from matchgate.gateway.journal.ledger import Ledger
from matchgate.protocol import reasons
from matchgate.protocol import requests as r
from matchgate.protocol.codec import Answer, decode_feed_events, encode, refusal
from matchgate.protocol.errors import RejectedError
from matchgate.protocol.events import Rejected
from matchgate.protocol.feed import Update, project
from matchgate.protocol.limits import SILENCE_S, VERSION
from matchgate.protocol.replies import Info

_MAX_WAITING_PER_PEER = 2_000
_MAX_WAITING = 50_000
_ANSWERS_PER_FRAME = 100
_SLICE_S = 0.002
_RETRY_S = 0.05
_REST_PER_WORK = 2  # So that one asker takes at most a third of the matching thread.


@dataclass(slots=True)
class _Queue:
    ready_at: float = 0.0
    held: bytes | None = None  # Answers that the peer has had no room for.
    refusals: int = 0
    requests: deque[tuple[r.Question, Session | None]] = field(default_factory=deque)


class Requests:
    def __init__(
        self,
        ledger: Ledger,
        network: Network,
        clock: Clock,
        for_operator: Callable[[r.GetStatus | r.SaveSnapshot], Answer],
    ) -> None:
        self._ledger = ledger
        self._network = network
        self._clock = clock
        self._for_operator = for_operator
        self._queues: dict[bytes, _Queue] = {}
        self._waiting = 0

    def ask(self, peer: bytes, session: Session | None, request: r.Question) -> None:
        queue = self._queues.setdefault(peer, _Queue())
        if len(queue.requests) >= _MAX_WAITING_PER_PEER or self._waiting >= _MAX_WAITING:
            raise RejectedError(reasons.BUSY, "too many requests are waiting; ask again later")
        queue.requests.append((request, session))
        self._waiting += 1

    def next_due(self) -> float | None:
        return min(queue.ready_at for queue in self._queues.values()) if self._queues else None

    def serve(self) -> None:
        """Work for about one slice of time. The engine must hold nothing that is not yet durable."""
        start = now = self._clock.monotonic()
        for peer, queue in list(self._queues.items()):
            if queue.ready_at > now:
                continue
            del self._queues[peer]
            if not (queue.requests or queue.held):
                continue
            self._queues[peer] = queue
            began = now
            queue.held = queue.held or self._next_frame(queue, start + _SLICE_S)
            now = self._clock.monotonic()
            queue.ready_at = now + _REST_PER_WORK * (now - began)
            if queue.held:
                self._send(peer, queue, now)
            if now - start >= _SLICE_S:
                return

    def _next_frame(self, queue: _Queue, deadline: float) -> bytes | None:
        answers: list[Answer | Rejected] = []
        while queue.requests and len(answers) < _ANSWERS_PER_FRAME:
            request, session = queue.requests[0]
            try:
                answer: Answer | Rejected | None = self._answer(request, session)
            except RejectedError as error:
                answer = refusal(error.reason, error.detail, request)
            if answer is None:
                break
            answers.append(answer)
            queue.requests.popleft()
            self._waiting -= 1
            if self._clock.monotonic() >= deadline:
                break
        return encode(answers) if answers else None

    def _send(self, peer: bytes, queue: _Queue, now: float) -> None:
        """A peer that is gone, or has had no room for some time, forfeits its requests."""
        sent = self._network.send(peer, queue.held or b"")
        queue.refusals = queue.refusals + 1 if sent is Sent.FULL else 0
        if sent is Sent.OK:
            queue.held = None
        elif sent is Sent.FULL and queue.refusals * _RETRY_S < SILENCE_S:
            queue.ready_at = now + _RETRY_S
        else:
            self._waiting -= len(queue.requests)
            del self._queues[peer]

    def _answer(self, request: r.Question, session: Session | None) -> Answer | None:
        engine = self._ledger.engine
        match request:
            case r.GetInfo():
                feed, markets = self._network.feed_endpoint, reports.markets(engine)
                time = max(self._clock.time_ns(), engine.context.time)
                return Info(request.request, VERSION, engine.venue_id, time, feed, markets)
            case r.GetSnapshot():
                return reports.snapshot(engine, request)
            case r.GetRange():
                return self._range(request)
            case r.GetQuote():
                return reports.quote(engine, request)
        if session is None:
            raise RejectedError(reasons.NOT_LOGGED_IN, "log in first")
        if isinstance(request, r.GetAccount) and request.name in (None, session.account):
            return reports.account_report(engine.peek(session.account), request)
        if session.role != "operator":
            raise RejectedError(reasons.FORBIDDEN, "only an operator may ask this")
        if isinstance(request, r.GetAccount):
            return reports.account_report(engine.known_account(request.name or ""), request)
        return self._for_operator(request)

    def _range(self, request: r.GetRange) -> Update | None:
        """One page of the range, or None while the search for its start goes on."""
        engine = self._ledger.engine
        seq = engine.market(request.market).feed.seq
        last = min(seq, request.last or seq)
        if request.first > last + 1:
            raise RejectedError(reasons.BAD_VALUE, f"first is {request.first}, and the range ends at {last}")
        if request.first < (earliest := self._ledger.history.earliest(True, request.market, seq)):
            raise RejectedError(reasons.BAD_RESUME, f"the events of {request.market} before {earliest} are lost")
        raw = []
        if request.first <= last:
            raw = self._ledger.history.fetch(True, request.market, request.first)[: last - request.first + 1]
            if not raw:
                return None
        events = project(decode_feed_events(encode(raw)), request.channel)
        page_last = request.first + len(raw) - 1
        return Update(
            request.market,
            request.channel,
            request.first,
            page_last,
            engine.context.time,
            events,
            request.request,
        )
