"""Logged-in connections, and the delivery of each account's events to them, in order and without gaps."""

from collections.abc import Callable
from dataclasses import dataclass

from matchgate.engine.stream import Chunk
from matchgate.gateway.front.ports import Network, Sent
from matchgate.gateway.journal.history import History
from matchgate.protocol.codec import encode, refusal
from matchgate.protocol.errors import RejectedError
from matchgate.protocol.limits import SILENCE_S, Role

_FIRST_RETRY_S = 0.001
_LAST_RETRY_S = 0.25


@dataclass(slots=True, eq=False)
class Session:
    peer: bytes
    key_id: str
    account: str
    role: Role
    instance: str | None
    guards: bool
    next_seq: int
    quiet_s: float = 0.0
    held: tuple[bytes, int] | None = None  # A frame that the peer had no room for, and its count of events.
    retry_at: float = 0.0
    retry_s: float = _FIRST_RETRY_S


class Sessions:
    """Nothing queues for a slow reader. It falls behind, and is fed from the journal as it makes room."""

    def __init__(self, network: Network, on_lost: Callable[[Session], None]) -> None:
        self._network = network
        self._on_lost = on_lost
        self.by_peer: dict[bytes, Session] = {}
        self._by_account: dict[str, list[Session]] = {}
        self._behind: dict[Session, None] = {}

    def of(self, account: str) -> list[Session]:
        return list(self._by_account.get(account, ()))

    def open(self, session: Session, last_seq: int) -> None:
        self.by_peer[session.peer] = session
        self._by_account.setdefault(session.account, []).append(session)
        if session.next_seq <= last_seq:
            self._behind[session] = None

    def close(self, session: Session, lost: bool = True) -> None:
        if self.by_peer.get(session.peer) is not session:
            return
        del self.by_peer[session.peer]
        self._behind.pop(session, None)
        self._by_account[session.account].remove(session)
        if not self._by_account[session.account]:
            del self._by_account[session.account]
        if lost:
            self._on_lost(session)

    def send(self, session: Session, frame: bytes) -> Sent:
        sent = self._network.send(session.peer, frame)
        if sent is Sent.GONE:
            self.close(session)
        return sent

    def expel(self, session: Session, reason: str, detail: str) -> None:
        self.send(session, encode([refusal(reason, detail)]))
        self.close(session)

    def deliver(self, chunks: list[Chunk]) -> None:
        for chunk in chunks:
            for session in self.of(chunk.name):
                if session in self._behind:
                    continue
                sent = self.send(session, chunk.events)
                if sent is Sent.OK:
                    session.next_seq = chunk.last + 1
                elif sent is Sent.FULL:
                    self._behind[session] = None

    def next_retry(self) -> float | None:
        return min(session.retry_at for session in self._behind) if self._behind else None

    def catch_up(self, history: History, now: float) -> None:
        """One bounded step for one session that is behind. They take turns."""
        session = next((session for session in self._behind if session.retry_at <= now), None)
        if session is None:
            return
        self._behind[session] = self._behind.pop(session)
        if session.held is None:
            try:
                events = history.fetch(False, session.account, session.next_seq)
            except RejectedError as error:
                self.expel(session, error.reason, error.detail)
                return
            if not events:
                return
            session.held = (encode(events), len(events))
        if self.send(session, session.held[0]) is not Sent.OK:
            session.retry_at = now + session.retry_s
            session.retry_s = min(2 * session.retry_s, _LAST_RETRY_S)
            return
        session.next_seq += session.held[1]
        session.held, session.retry_s = None, _FIRST_RETRY_S
        if session.next_seq > history.private[session.account][-1][2]:
            del self._behind[session]

    def age(self, seconds: float) -> None:
        """End the silent sessions among those that promised heartbeats."""
        for session in list(self.by_peer.values()):
            session.quiet_s += seconds
            if session.quiet_s > SILENCE_S and (session.guards or session.instance):
                self.close(session)
