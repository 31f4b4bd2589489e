"""The gateway's logic, without sockets or files: frames in, one record per batch, then frames out."""

from collections.abc import Callable
from concurrent.futures import Executor, Future

import structlog

from matchgate.gateway.clock import STEP_NS, Clock, VenueClock, describe
from matchgate.gateway.forks import Forks
from matchgate.gateway.front.answers import Answers
from matchgate.gateway.front.intake import Intake
from matchgate.gateway.front.keyring import Keyring
from matchgate.gateway.front.logins import Logins
from matchgate.gateway.front.ports import Network
from matchgate.gateway.front.publisher import Publisher
from matchgate.gateway.front.requests import Requests
from matchgate.gateway.journal.interface import LostEndError
from matchgate.gateway.journal.ledger import Batch, Ledger
from matchgate.gateway.journal.snapshots import SNAPSHOT_COMMANDS, Snapshots
from matchgate.gateway.turns import Chores
from matchgate.protocol import commands as c
from matchgate.protocol.limits import HEARTBEAT_S

log = structlog.get_logger()

TICK_S = 0.05
_SIDE_JOB_POLL_S = 0.005


class Gateway:
    """Its owner calls `receive` for what has arrived, then `commit`, and waits no longer than `idle_s`.

    With `workers` (two threads), a sync overlaps the next batch and snapshots are stored in the background.
    With `forks`, large answers and long computations are worked out in child processes.
    """

    def __init__(
        self,
        ledger: Ledger,
        network: Network,
        clock: Clock,
        keyring: Keyring | None = None,
        workers: Executor | None = None,
        snapshot_every: int = SNAPSHOT_COMMANDS,
        forks: Forks | None = None,
    ) -> None:
        self.ledger = ledger
        self.clock = venue_clock = VenueClock(clock)
        self._workers = workers
        self._writing: tuple[Future[None], Batch] | None = None
        self._chores = Chores(ledger, venue_clock, forks)
        self._logins = Logins(ledger, network, venue_clock, keyring, self.flush, self._chores.order)
        self.sessions = self._logins.sessions
        engine = ledger.engine
        self.publisher = Publisher(network, {n: m.feed.seq for n, m in engine.markets.items()}, engine.context.time)
        self._snapshots = Snapshots(ledger, workers, snapshot_every, forks)
        answers = Answers(ledger, network, venue_clock, self.sessions, keyring)
        self._requests = Requests(ledger, network, venue_clock, answers, self._snapshots, forks)
        self._intake = Intake(ledger, network, venue_clock, self._logins, self._requests, self.flush)
        self.receive = self._intake.receive
        self.on_release: Callable[[Batch], None] | None = None
        self._opened_at = ledger.number
        self._last_tick = self._last_beat = clock.monotonic()
        ledger.before_restore = self._finish_write
        self._check_clock_against_journal()

    def _check_clock_against_journal(self) -> None:
        """A clock that is ahead looks like time spent stopped. One that is behind proves a step, and is believed."""
        last, now = self.ledger.engine.context.time, self.clock.time_ns()
        if last - now > STEP_NS:
            log.warning(
                "the system clock is behind the journal; the venue follows it, and open orders keep their time left",
                by=describe(now - last),
            )
            self._chores.order([c.CorrectClock(now)])

    def commit(self, more_waiting: bool = False) -> None:
        """Give held frames and paused tasks a turn, make the open batch durable, send its events, and do what is due.

        With `more_waiting`, the write may still be under way on return, so call again soon.
        """
        self._intake.resume()
        if self.ledger.engine.tasks:
            self._chores.proceed()
            self._intake.watch_tasks(self._requests.want_rest() or self._snapshots.overdue())
            if not self.ledger.engine.tasks:
                self._requests.wake()
        now = self.clock.monotonic()
        if now - self._last_tick >= TICK_S:
            self._tick(now)
        if not self.ledger.open_commands and self._expiry_in_s() <= 0:
            self._chores.order([c.Clock(self.clock.time_ns())])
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
        self._chores.order([])
        self._write(self.ledger.seal(with_hash=True), overlap=False)

    def close(self) -> None:
        self._logins.see_off_departures()
        self._settle()
        if self.ledger.number > self._opened_at:
            self.checkpoint()
        self.ledger.journal.mark_end(sync=True)
        self._snapshots.finish()

    def _settle(self) -> None:
        """Finish every task, and make all durable."""
        while self._chores.finish():
            self.flush()
        self.flush()

    def idle_s(self) -> float:
        """How long there is nothing to do unless a frame arrives."""
        if self._writing or self.ledger.open_commands or self._logins.departures:
            return 0.0
        if self._intake.any_ready() or self._chores.any_ready():
            return 0.0
        now = self.clock.monotonic()
        poll = now + _SIDE_JOB_POLL_S if self.ledger.engine.tasks else None
        times = (self._last_tick + TICK_S, self._requests.next_due(), self.sessions.next_retry(), poll)
        return max(0.0, min(self._expiry_in_s(), *(time - now for time in times if time is not None)))

    def _expiry_in_s(self) -> float:
        context = self.ledger.engine.context
        order = context.expiries.first()
        return TICK_S if order is None else (order.expires + context.shift - self.clock.time_ns()) / 1e9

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
        self._mark_end()
        if now - self._last_beat >= HEARTBEAT_S:
            self._last_beat = now
            self.publisher.start_heartbeats(self.ledger.engine.markets)
        self.publisher.send_heartbeats()
        if (correction := self.clock.correction()) is not None:
            self.flush()  # So that the engine's time is brought up to the moment before.
            before, after = correction
            self._chores.order([c.CorrectClock(after)], before)

    def _mark_end(self) -> None:
        """If the journal's file has gone, the state is only in memory. A snapshot lets `inspect --salvage` keep it."""
        try:
            self.ledger.journal.mark_end()
        except LostEndError:
            self._settle()
            self._snapshots.finish()
            self._snapshots.start().result()
            raise
