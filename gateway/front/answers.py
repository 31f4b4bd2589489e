"""What each request is answered with, and who may ask it."""

from matchgate.engine import reports, state
from matchgate.gateway.clock import Clock
from matchgate.gateway.front.keyring import Keyring
from matchgate.gateway.front.ports import Network
from matchgate.gateway.front.sessions import Session, Sessions
from matchgate.gateway.journal.ledger import Ledger
from matchgate.protocol import reasons
from matchgate.protocol import requests as r
from matchgate.protocol.codec import Answer, decode_feed_events, encode
from matchgate.protocol.errors import RejectedError
from matchgate.protocol.feed import Update, project
from matchgate.protocol.limits import VERSION
from matchgate.protocol.replies import Info, Status


class Answers:
    """Answering changes nothing, so a child process can do it. Work past the context's allowance raises TooMuchWork."""

    def __init__(
        self, ledger: Ledger, network: Network, clock: Clock, sessions: Sessions, keyring: Keyring | None
    ) -> None:
        self._ledger = ledger
        self._network = network
        self._clock = clock
        self._sessions = sessions
        self._keyring = keyring

    def check_access(self, request: r.Question, session: Session | None) -> None:
        if isinstance(request, r.GetInfo | r.GetSnapshot | r.GetRange | r.GetQuote):
            return
        if session is None:
            raise RejectedError(reasons.NOT_LOGGED_IN, "log in first")
        own = isinstance(request, r.GetAccount) and request.name in (None, session.account)
        if not own and session.role != "operator":
            raise RejectedError(reasons.FORBIDDEN, "only an operator may ask this")

    def answer(self, request: r.Question, session: Session | None) -> Answer | None:
        """None if it must be asked again: a search goes on, or a paused task has the state in mid-change."""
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
                return None if engine.market(request.market).busy else reports.quote(engine, request)
            case r.GetAccount(name=name) if session is not None and name in (None, session.account):
                return reports.account_report(engine.peek(session.account), request)
            case r.GetAccount(name=name):
                return reports.account_report(engine.known_account(name or ""), request)
        return None if engine.tasks else self._status(request.request)

    def _status(self, request: int) -> Status:
        ledger, engine = self._ledger, self._ledger.engine
        keys = [
            {"key_id": key_id, "account": key.account, "role": key.role, "revoked": key_id in engine.revoked}
            for key_id, key in (self._keyring.all() if self._keyring else {}).items()
        ]
        engine.context.require(engine.size())
        return Status(
            request, ledger.number, ledger.snapshot, engine.commands, state.state_hash(engine),
            len(self._sessions.by_peer), sum(a.in_use() for a in engine.accounts.values()),
            engine.context.open_orders, {name: reports.market_status(m) for name, m in engine.markets.items()}, keys,
        )  # fmt: skip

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
