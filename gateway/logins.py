"""How sessions begin and end."""

from collections.abc import Callable, Sequence

import structlog

from matchgate.engine import reports
from matchgate.gateway import access
from matchgate.gateway.keyring import Keyring
from matchgate.gateway.ledger import Ledger
from matchgate.gateway.ports import Network
from matchgate.gateway.sessions import Session, Sessions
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
    """

    def __init__(
        self,
        ledger: Ledger,
        network: Network,
        keyring: Keyring | None,
        order: Callable[[Sequence[Command]], None],
    ) -> None:
        self._ledger = ledger
        self._network = network
        self._keyring = keyring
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

    def login(self, peer: bytes, key_id: str, login: Login) -> Session:
        engine = self._ledger.engine
        name, role = access.identify(login, peer, key_id, self._keyring, engine)
        account = engine.peek(name)
        last_seq = account.events.seq
        next_seq = last_seq + 1 if login.resume is None else max(1, login.resume)
        if next_seq > last_seq + 1:
            raise RejectedError(reasons.BAD_RESUME, f"resume is {next_seq}, but the last event of {name} is {last_seq}")
        if next_seq < (earliest := self._ledger.history.earliest(False, name, last_seq)):
            raise RejectedError(reasons.BAD_RESUME, f"the events of {name} before {earliest} are lost")
        guards = login.cancel_on_disconnect and role != "reader"
        session = Session(peer, key_id, name, role, login.instance, guards, next_seq)
        self._make_room(session)
        self.sessions.open(session, last_seq)
        feed, markets = self._network.feed_endpoint, reports.markets(engine)
        welcome = Welcome(
            VERSION,
            name,
            role,
            account.last_id,
            last_seq,
            engine.venue_id,
            engine.context.time,
            feed,
            markets,
        )
        log.info("login", account=name, role=role, resume=login.resume)
        if guards and name in self._awaited:
            self._awaited.remove(name)
        if guards and not account.guarded:
            self._order([Guard(name, True)])
        self.sessions.send(session, encode([welcome]))
        return session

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
        if session.guards:
            self.departures.append(Disconnect(session.account))
