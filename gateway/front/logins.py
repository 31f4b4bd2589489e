"""How sessions begin and end."""

from collections.abc import Callable

import structlog

from matchgate.engine import reports
from matchgate.gateway.clock import Clock
from matchgate.gateway.front import access
from matchgate.gateway.front.keyring import Keyring
from matchgate.gateway.front.ports import Network
from matchgate.gateway.front.sessions import Session, Sessions
from matchgate.gateway.journal.ledger import Ledger
from matchgate.protocol import reasons
from matchgate.protocol.codec import encode
from matchgate.protocol.commands import Command, Disconnect, Guard
from matchgate.protocol.errors import RejectedError
from matchgate.protocol.limits import SILENCE_S, VERSION
from matchgate.protocol.replies import Welcome
from matchgate.protocol.requests import Login

log = structlog.get_logger()

MAX_SESSIONS = 10_000
MAX_SESSIONS_PER_ACCOUNT = 16


class Logins:
    """`departures` are the cancel-on-disconnect commands that the gateway has yet to run.

    They wait because a session can be found lost in the middle of sending a batch.
    `flush` makes the open batch durable, and `order` runs the gateway's own commands.
    """

    def __init__(
        self,
        ledger: Ledger,
        network: Network,
        clock: Clock,
        keyring: Keyring | None,
        flush: Callable[[], None],
        order: Callable[[list[Command]], None],
    ) -> None:
        self._ledger = ledger
        self._network = network
        self._clock = clock
        self._keyring = keyring
        self._flush = flush
        self._order = order
        self.sessions = Sessions(network, self._lost)
        self.departures: list[Command] = []
        # After a restart, a guarded account has the usual time to come back.
        self._awaited = [account.name for account in ledger.engine.accounts.values() if account.guarded]
        self._awaited_s = 0.0

    def session_of(self, peer: bytes, key_id: str) -> Session | None:
        session = self.sessions.by_peer.get(peer)
        if session is not None and session.key_id != key_id:  # Another key has taken over the routing id.
            self.sessions.close(session)
            return None
        if session is not None:
            session.quiet_s = 0.0
        return session

    def check_may_read(self, key_id: str) -> None:
        keyring = self._keyring
        if keyring and keyring.private_feed and not access.valid_key(keyring, self._ledger.engine, key_id):
            raise RejectedError(reasons.UNKNOWN_KEY, "this venue's feed is for key holders only")

    def login(self, peer: bytes, key_id: str, login: Login) -> Session:
        name, role = access.identify(login, peer, key_id, self._keyring, self._ledger.engine)
        resume = None if login.resume is None else self._checked_resume(name, max(1, login.resume))
        session = Session(peer, key_id, name, role, login.instance, login.cancel_on_disconnect and role != "reader", 0)
        self._make_room(session)
        if name in self._awaited and role != "reader":
            self._awaited.remove(name)
            self.departures += [] if session.guards else [Disconnect(name)]
        self.see_off_departures()  # Now, so that they cannot touch the new session's orders.
        if session.guards and not self._ledger.engine.peek(name).guarded:
            self._order([Guard(name, True)])
        self._flush()  # The welcome must speak of durable state.
        engine = self._ledger.engine
        account, time = engine.peek(name), max(self._clock.time_ns(), engine.context.time)
        session.next_seq = resume or account.events.seq + 1
        self.sessions.open(session, account.events.seq)
        feed, markets = self._network.feed_endpoint, reports.markets(engine)
        welcome = Welcome(
            VERSION, name, role, account.last_id, account.events.seq, engine.venue_id, time, feed, markets
        )
        log.info("login", account=name, role=role, resume=login.resume)
        self.sessions.send(session, encode([welcome]))
        return session

    def _checked_resume(self, name: str, resume: int) -> int:
        self._flush()
        last_seq = self._ledger.engine.peek(name).events.seq
        if resume > last_seq + 1:
            raise RejectedError(reasons.BAD_RESUME, f"resume is {resume}, but the last event of {name} is {last_seq}")
        if resume < (earliest := self._ledger.history.earliest(False, name, last_seq)):
            raise RejectedError(reasons.BAD_RESUME, f"the events of {name} before {earliest} are lost")
        return resume

    def see_off_departures(self) -> None:
        if departures := self.departures:
            self.departures = []
            self._order(departures)

    def _make_room(self, new: Session) -> None:
        """Replace this program's earlier session, and refuse the login if another program holds the account."""
        if (same_peer := self.sessions.by_peer.get(new.peer)) is not None:
            self.sessions.close(same_peer, lost=not (new.guards and same_peer.account == new.account))
        for other in self.sessions.of(new.account):
            if new.instance and other.instance == new.instance:
                self.sessions.close(other, lost=not new.guards)
            elif new.instance and other.instance and "reader" not in (new.role, other.role) and self._alive(other):
                detail = f"another program is trading as {new.account}; stop it, or log in read-only"
                raise RejectedError(reasons.ACCOUNT_IN_USE, detail)
        for rivals, limit in (
            (self.sessions.of(new.account), MAX_SESSIONS_PER_ACCOUNT),
            (self.sessions.by_peer.values(), MAX_SESSIONS),
        ):
            if len(rivals) >= limit and sum(self._alive(other) for other in list(rivals)) >= limit:
                raise RejectedError(reasons.BUSY, f"there are already {limit:,} sessions")

    def _alive(self, session: Session) -> bool:
        """ZeroMQ reports a departed peer only on a send, so try an empty frame."""
        self.sessions.send(session, encode([]))
        return session.peer in self.sessions.by_peer

    def logout(self, session: Session | None) -> None:
        if session is not None:
            self.sessions.close(session)

    def expel_revoked(self) -> None:
        for session in list(self.sessions.by_peer.values()):
            if session.key_id in self._ledger.engine.revoked:
                self.sessions.expel(session, reasons.UNKNOWN_KEY, "this key has been revoked")
        if self._keyring is not None and self._keyring.private_feed:
            self._network.evict_subscribers()

    def age(self, seconds: float) -> None:
        self.sessions.age(seconds)
        self._awaited_s += seconds
        if self._awaited and self._awaited_s > SILENCE_S:
            self.departures += [Disconnect(name) for name in self._awaited]
            self._awaited = []

    def _lost(self, session: Session) -> None:
        log.info("session ended", account=session.account, cancels_orders=session.guards)
        if session.guards and not any(other.guards for other in self.sessions.of(session.account)):
            self.departures.append(Disconnect(session.account))
