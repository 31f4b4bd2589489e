"""The gateway's logic, without sockets or files: frames in, one record per batch, then frames out."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future

from matchgate.engine import reports, state
from matchgate.gateway.front.intake import Intake
from matchgate.gateway.front.keyring import Keyring
from matchgate.gateway.front.logins import Logins
from matchgate.gateway.front.ports import Clock, Network
from matchgate.gateway.front.publisher import Publisher
from matchgate.gateway.front.requests import Requests
from matchgate.gateway.journal.interface import JournalError
from matchgate.gateway.journal.ledger import Batch, Ledger
from matchgate.gateway.journal.snapshots import SNAPSHOT_COMMANDS, Snapshots
from matchgate.protocol import commands as c
from matchgate.protocol import reasons
from matchgate.protocol.codec import Answer
from matchgate.protocol.errors import RejectedError
from matchgate.protocol.limits import HEARTBEAT_S
from matchgate.protocol.replies import Saved, Status
from matchgate.protocol.requests import GetStatus, SaveSnapshot

TICK_S = 0.05


class Gateway:
    """Its owner calls `receive` for what has arrived, then `commit`, and waits no longer than `idle_s`.

    With `workers` (two threads), a sync overlaps the next batch and snapshots are stored in the background.
    """

    def __init__(
        self,
        ledger: Ledger,
        network: Network,
        clock: Clock,
        keyring: Keyring | None = None,
        workers: Executor | None = None,
        snapshot_every: int = SNAPSHOT_COMMANDS,
    ) -> None:
        self.ledger = ledger
        self._clock = clock
        self._keyring = keyring
        self._workers = workers
        self._writing: tuple[Future[None], Batch] | None = None
        self._logins = Logins(ledger, network, clock, keyring, self.flush)
        self.sessions = self._logins.sessions
        engine = ledger.engine
        self.publisher = Publisher(network, {n: m.feed.seq for n, m in engine.markets.items()}, engine.context.time)
        self._requests = Requests(ledger, network, clock, self._for_operator)
        self._intake = Intake(ledger, network, clock, self._logins, self._requests, self.flush)
        self.receive = self._intake.receive
        self._snapshots = Snapshots(ledger, workers, snapshot_every)
        self.on_release: Callable[[Batch], None] | None = None
        self._opened_at = ledger.number
        self._last_tick = self._last_beat = clock.monotonic()
        ledger.before_restore = self._finish_write

    def _order(self, commands: Sequence[c.Command]) -> None:
        self.ledger.execute(self._clock.time_ns(), c.SYSTEM, commands)

    def commit(self, more_waiting: bool = False) -> None:
        """Make the open batch durable, send its events, and do what is due.

        With `more_waiting`, the write may still be under way on return, so call again soon.
        """
        if self._intake.held:
            self._intake.resume()
        now = self._clock.monotonic()
        if now - self._last_tick >= TICK_S:
            self._tick(now)
        if not self.ledger.open_commands and self._expiry_in_s() <= 0:
            self._order([c.Clock(self._clock.time_ns())])
        self._logins.see_off_departures()
        self._write(self.ledger.seal(), overlap=more_waiting)
        if (due := self._requests.next_due()) is not None and due <= now:
            self.flush()
            self._requests.serve()
        if (due := self.sessions.next_retry()) is not None and due <= now:
            self._finish_write()
            self.sessions.catch_up(self.ledger.history, now)
        if self._snapshots.due():
            self.flush()
            self._snapshots.start()

    def flush(self) -> None:
        """Leave nothing in the engine that is not durable."""
        self._write(self.ledger.seal(), overlap=False)

    def checkpoint(self) -> None:
        """Write a record of the state hash. At shutdown it also proves that the one before is not torn."""
        self._order([])
        self._write(self.ledger.seal(with_hash=True), overlap=False)

    def close(self) -> None:
        self._logins.see_off_departures()
        self.flush()
        if self.ledger.number > self._opened_at:
            self.checkpoint()
        self._snapshots.finish()

    def idle_s(self) -> float:
        """How long there is nothing to do unless a frame arrives."""
        if self._writing or self.ledger.open_commands or self._logins.departures or self._intake.held:
            return 0.0
        now = self._clock.monotonic()
        times = (self._last_tick + TICK_S, self._requests.next_due(), self.sessions.next_retry())
        return max(0.0, min(self._expiry_in_s(), *(time - now for time in times if time is not None)))

    def _expiry_in_s(self) -> float:
        order = self.ledger.engine.context.next_to_expire()
        return TICK_S if order is None else (order.expires - self._clock.time_ns()) / 1e9

    def _write(self, batch: Batch | None, overlap: bool) -> None:
        self._finish_write()
        if batch is None:
            return
        if overlap and self._workers is not None:
            self._writing = (self._workers.submit(self.ledger.journal.append, batch.payload), batch)
        else:
            self.ledger.journal.append(batch.payload)
            self._release(batch)

    def _finish_write(self) -> None:
        if self._writing is not None:
            (write, batch), self._writing = self._writing, None
            write.result()
            self._release(batch)

    def _release(self, batch: Batch) -> None:
        """The only way by which an event leaves the gateway for the first time."""
        self.sessions.deliver(batch.record.private)
        self.publisher.publish(batch)
        self.ledger.history.note(batch.record)
        if self.on_release is not None:
            self.on_release(batch)

    def _tick(self, now: float) -> None:
        # Time in which the gateway itself stood still is not held against its clients.
        self._logins.age(min(now - self._last_tick, HEARTBEAT_S))
        self._last_tick = now
        if now - self._last_beat >= HEARTBEAT_S:
            self._last_beat = now
            self.publisher.start_heartbeats(self.ledger.engine.markets)
        self.publisher.send_heartbeats()

    def _for_operator(self, request: GetStatus | SaveSnapshot) -> Answer:
        if isinstance(request, SaveSnapshot):
            try:
                return Saved(request.request, self._snapshots.take_now())
            except JournalError as error:
                raise RejectedError(reasons.INTERNAL_ERROR, str(error)) from None
        engine = self.ledger.engine
        keys = [
            {"key_id": key_id, "account": key.account, "role": key.role, "revoked": key_id in engine.revoked}
            for key_id, key in (self._keyring.all() if self._keyring else {}).items()
        ]
        return Status(
            request.request, self.ledger.number, self.ledger.snapshot, engine.commands, state.state_hash(engine),
            len(self.sessions.by_peer), sum(a.in_use() for a in engine.accounts.values()),
            engine.context.open_orders, {name: reports.market_status(m) for name, m in engine.markets.items()}, keys,
        )  # fmt: skip
