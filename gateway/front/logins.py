"""How sessions begin and end."""

from collections.abc import Callable

import structlog

from matchgate.engine import reports
from matchgate.gateway.clock import Clock
from matchgate.gateway.front import access
from matchgate.gateway.front.keyring import Keyring
from matchgate.gateway.front.ports import SPARE_OPERATORS, Network
from matchgate.gateway.front.sessions import Session, Sessions
from matchgate.gateway.journal.ledger import Ledger
from matchgate.protocol import reasons
from matchgate.protocol.codec import encode
from matchgate.protocol.commands import Command, Disconnect, Guard
from matchgate.protocol.errors import RejectedError
from matchgate.protocol.limits import SILENCE_S, VERSION, Role
from matchgate.protocol.replies import Welcome
from matchgate.protocol.requests import Login

log = structlog.get_logger()

MAX_SESSIONS = 10_000
MAX_SESSIONS_PER_ACCOUNT = 16  # In each role.
_PROBES_AT_ONCE = 1_000  # Sessions that one login to a full venue tries for life. The next login goes on from there.
_WARN_EVERY_S = 10.0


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
        # Guarded accounts without a session, as after a restart, and how long each has been silent.
        # They have the usual time to come back.
        self._awaited = {account.name: 0.0 for account in ledger.engine.accounts.values() if account.guarded}
        self._unprobed: list[Session] = []
        self._unwarned_s = _WARN_EVERY_S

    def session_of(self, peer: bytes, key_id: str) -> Session | None:
        session = self.sessions.by_peer.get(peer)
        if session is not None and session.key_id != key_id:  # Another key has taken over the routing id.
            key = self._keyring.all().get(key_id) if self._keyring else None
            if key is None or key.role == "reader":
                self._await_return(session)
            else:
                self.sessions.close(session)
            return None
        if session is not None:
            session.quiet_s = 0.0
        return session

    def _await_return(self, session: Session) -> None:
        """End a session whose routing id a reader has taken. Its orders get the time that its silence has left."""
        self.sessions.close(session, lost=False)
        if session.guards and not self._is_guarded(session.account):
            self._awaited[session.account] = session.quiet_s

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
            del self._awaited[name]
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
        """Replace this program's earlier session, and refuse the login if another program holds the account.

        A reader competes only with readers.
        """
        reads = new.role == "reader"
        if (same_peer := self.sessions.by_peer.get(new.peer)) is not None:
            if reads:
                self._await_return(same_peer)
            else:
                self.sessions.close(same_peer, lost=not (new.guards and same_peer.account == new.account))
        for other in self.sessions.of(new.account):
            if not (new.instance and other.instance) or reads != (other.role == "reader"):
                continue
            if other.instance == new.instance:
                self.sessions.close(other, lost=not new.guards)
            elif not reads and self._alive(other):
                detail = f"another program is trading as {new.account}; stop it, or log in read-only"
                raise RejectedError(reasons.ACCOUNT_IN_USE, detail)
        rivals = [other for other in self.sessions.of(new.account) if other.role == new.role]
        if len(rivals) >= MAX_SESSIONS_PER_ACCOUNT and sum(map(self._alive, rivals)) >= MAX_SESSIONS_PER_ACCOUNT:
            detail = f"{new.account} already has {MAX_SESSIONS_PER_ACCOUNT} sessions as {new.role}"
            raise RejectedError(reasons.BUSY, detail)
        self._find_place(new.role)

    def _find_place(self, role: Role) -> None:
        """In a full venue an operator takes a spare place, and the newest reader gives way to one who trades."""
        sessions, places = self.sessions.by_peer, min(MAX_SESSIONS, self._network.max_sessions)
        if len(sessions) < places + SPARE_OPERATORS * (role == "operator"):
            return
        self._unprobed = self._unprobed or list(sessions.values())
        probed, self._unprobed = self._unprobed[:_PROBES_AT_ONCE], self._unprobed[_PROBES_AT_ONCE:]
        for session in probed:
            # A guarded session that is found gone loses its time to come back, which no reader may cause.
            if sessions.get(session.peer) is session and not (role == "reader" and session.guards):
                self._alive(session)
        if len(sessions) < places + SPARE_OPERATORS * (role == "operator"):
            return
        detail = f"the venue is full, at {places:,} sessions"
        if places < MAX_SESSIONS:
            detail += "; its operator can raise the gateway's limit on open files (`ulimit -Hn`)"
        if self._unwarned_s >= _WARN_EVERY_S:
            self._unwarned_s = 0.0
            log.warning("refusing logins", cause=detail)
        reader = next((session for session in reversed(sessions.values()) if session.role == "reader"), None)
        if role == "reader" or reader is None:
            raise RejectedError(reasons.BUSY, detail)
        self.sessions.expel(reader, reasons.BUSY, detail)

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
        self._unwarned_s += seconds
        for name in list(self._awaited):
            self._awaited[name] += seconds
            if self._awaited[name] > SILENCE_S:
                del self._awaited[name]
                self.departures.append(Disconnect(name))

    def _is_guarded(self, account: str) -> bool:
        return any(session.guards for session in self.sessions.of(account))

    def _lost(self, session: Session) -> None:
        log.info("session ended", account=session.account, cancels_orders=session.guards)
        if session.guards and not self._is_guarded(session.account):
            self.departures.append(Disconnect(session.account))
