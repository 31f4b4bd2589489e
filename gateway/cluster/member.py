"""One gateway of a cluster. It stands by, leads when it can, and stands by again when it must."""

import contextlib
import random
import time
from concurrent.futures import ThreadPoolExecutor

import structlog

from matchgate.engine import state
from matchgate.gateway import venue_file
from matchgate.gateway.cluster.envelope import Kind
from matchgate.gateway.cluster.faults import TOO_FEW_SERVERS, RefusedError
from matchgate.gateway.cluster.jetstream import JetStream
from matchgate.gateway.cluster.settings import doubts
from matchgate.gateway.cluster.stream_journal import DeposedError, StreamJournal
from matchgate.gateway.core import Gateway
from matchgate.gateway.front.sockets import Sockets
from matchgate.gateway.journal.interface import UnavailableError
from matchgate.gateway.journal.ledger import Ledger
from matchgate.gateway.server import Server
from matchgate.locations.address import Address
from matchgate.protocol import reasons
from matchgate.protocol.codec import encode, refusal

log = structlog.get_logger()

# The lease decides only when a standby tries. Safety never rests on a clock.
LEASE_S = 1.2
_MAX_LEASE_S = 60.0
_PATIENT_FOR_S = 300.0
_BEAT_S = 0.3
_POLL_S = 0.02
_HASH_EVERY_S = 1.0
_REST_PER_HASH = 50
_MAX_HASHED_SIZE = 50_000  # In orders. Hashing more would hold up trading for over a tenth of a second.
_STANDING_BY = (reasons.NOT_LEADER, "this gateway is a standby; another one leads")
_NO_ANSWER = "too few of the journal's servers answer"


def _rehearse(stream: JetStream) -> None:
    """A refusal at the start ends the gateway. Servers that are silent or too few may be starting too, so it waits."""
    try:
        stream.rehearse()
    except UnavailableError as error:
        if isinstance(error, RefusedError) and error.fault != TOO_FEW_SERVERS:
            raise


class Member:
    def __init__(self, server: Server, address: Address) -> None:
        self._server = server
        self._address = address
        self._refusal = _STANDING_BY
        self._leading = False
        self._warned = False
        self._logged: set[str] = set()  # The troubles of this outage.
        self._hash_at = 0.0
        self._hashed = 0
        self._stall_s = self._deposed_at = 0.0

    def serve(self) -> None:
        server = self._server
        with server.stopping_on_signals(), server.listening() as sockets, contextlib.ExitStack() as stack:
            try:
                stream = stack.enter_context(contextlib.closing(JetStream(self._address, self._given_up)))
                _rehearse(stream)
            except UnavailableError:
                if not server.stopping:
                    raise
            if server.stopping:
                return
            server.on_ready(sockets, None)
            while (won := self._stand_by(stream, sockets)) is not None:
                self._leading = True
                self._lead(*won, sockets)
                self._leading = False

    def _given_up(self) -> bool:
        """A leader that is told to stop still writes its last batch, and resigns."""
        return self._server.stopping and not self._leading

    def _stand_by(self, stream: JetStream, sockets: Sockets) -> tuple[Ledger, StreamJournal] | None:
        """Follow the stream on another thread, and meanwhile tell each client why it must look elsewhere."""

        def refuse(peer: bytes, key_id: str, frame: bytes) -> bool:
            sockets.send(peer, encode([refusal(*self._refusal)]))
            return False

        with ThreadPoolExecutor(1, "standby") as thread:
            following = thread.submit(self._follow_through_outages, stream)
            while not following.done():
                if sockets.wait(_POLL_S, lambda prefix, on: None):
                    sockets.read_orders(refuse)
        return following.result()

    def _follow_through_outages(self, stream: JetStream) -> tuple[Ledger, StreamJournal] | None:
        loaded = None
        while not self._server.stopping:
            try:
                loaded = loaded or self._load(stream)
                if self._follow(*loaded):
                    return loaded
            except UnavailableError as error:
                if not self._server.stopping:
                    self._note_outage(error)
                    time.sleep(0.1)
        if loaded is not None:
            log.info("stopped", record=loaded[0].number, hash=state.state_hash(loaded[0].engine))
        return None

    def _note_outage(self, error: UnavailableError) -> None:
        """Clients get one reason, on which they try again. Its detail and the log name the trouble."""
        if self._refusal is _STANDING_BY:
            self._logged.clear()
        fault = error.fault if isinstance(error, RefusedError) else None
        if (trouble := fault or "the stream has no quorum") not in self._logged:
            self._logged.add(trouble)
            log.warning(trouble, cause=str(error))
        self._refusal = (reasons.NO_QUORUM, f"{fault or _NO_ANSWER}, so no order can be made durable")

    def _load(self, stream: JetStream) -> tuple[Ledger, StreamJournal]:
        journal = StreamJournal(stream, create=True)
        for doubt in () if self._warned else doubts(self._address, journal.info.config):
            log.warning("durability is in doubt", cause=doubt)
        self._warned = True
        ledger = self._server.ledger = Ledger(journal)
        venue_file.check_agrees(ledger, self._server.venue)
        log.info("standing by", record=ledger.number, snapshot=ledger.snapshot)
        return ledger, journal

    def _follow(self, ledger: Ledger, journal: StreamJournal) -> bool:
        """True once this gateway leads."""
        heard_at = time.monotonic() - (0 if self._refusal is _STANDING_BY else LEASE_S / 2)
        while not self._server.stopping:
            grew = journal.refresh()
            if ledger.follow(check_hashes=True):
                log.info("state hash agrees with the leader's", record=ledger.number)
            if grew:
                heard_at, self._refusal = time.monotonic(), _STANDING_BY
            lapsed = journal.tail.kind is Kind.RESIGN or time.monotonic() - heard_at > self._lease_s()
            # A claim whose answer was lost may turn up in the stream, and counts.
            if journal.leads or (lapsed and not grew and journal.claim()):
                return True
            if not grew:
                time.sleep(_POLL_S * random.uniform(0.5, 1.5))
        return False

    def _lease_s(self) -> float:
        """What stalled this gateway may stall its successor, so it waits longer, and some leader gets through."""
        recently_deposed = time.monotonic() - self._deposed_at < _PATIENT_FOR_S
        return max(LEASE_S, min(2 * self._stall_s, _MAX_LEASE_S)) if recently_deposed else LEASE_S

    def _lead(self, ledger: Ledger, journal: StreamJournal, sockets: Sockets) -> None:
        """After any doubt about a write, the engine is thrown away and loaded anew from the stream."""
        self._refusal = _STANDING_BY
        sockets.evict_subscribers()  # So that they subscribe anew, now that somebody is listening.
        venue_file.set_up(ledger, self._server.venue, time.time_ns())
        try:
            self._server.lead(
                ledger,
                sockets,
                lambda: log.info("leading", epoch=journal.tail.epoch, record=ledger.number),
                lambda gateway: self._keep_lease(gateway, journal),
            )
            journal.resign()
            return
        except DeposedError as error:
            log.warning("deposed", cause=str(error))
        except UnavailableError as error:  # A long stall can end so too, as it starves the connection of its pings.
            self._note_outage(error)
        self._stall_s, self._deposed_at = time.monotonic() - journal.written_at, time.monotonic()

    def _keep_lease(self, gateway: Gateway, journal: StreamJournal) -> None:
        now = time.monotonic()
        if now >= self._hash_at and gateway.ledger.number != self._hashed and self._can_hash(gateway, now):
            hashing_from = time.thread_time()
            gateway.checkpoint()
            self._hashed = gateway.ledger.number
            self._hash_at = now + max(_HASH_EVERY_S, _REST_PER_HASH * (time.thread_time() - hashing_from))
        elif now - journal.written_at >= _BEAT_S:
            gateway.flush()
            journal.beat()

    def _can_hash(self, gateway: Gateway, now: float) -> bool:
        self._hash_at = now + _HASH_EVERY_S
        return not gateway.ledger.engine.tasks and gateway.ledger.engine.size() <= _MAX_HASHED_SIZE
