"""Takes snapshots often enough to keep restarts short, without holding up matching."""

import gc
import os
import signal
import warnings
from concurrent.futures import Executor, Future

import structlog

from matchgate.gateway.journal.interface import JournalError
from matchgate.gateway.journal.ledger import Ledger
from matchgate.gateway.journal.recovery import snapshot_bytes

log = structlog.get_logger()

SNAPSHOT_COMMANDS = 100_000
_COMMANDS_PER_ORDER = 10  # A large state is saved less often, so the cost per command stays the same.
_RECORD_WEIGHT = 4  # Recovering a record costs about as much as this many commands.
_FORK_ABOVE_ORDERS = 10_000


class Snapshots:
    """Without a `worker`, all happens at once on the calling thread."""

    def __init__(self, ledger: Ledger, worker: Executor | None, every: int) -> None:
        self._ledger = ledger
        self._worker = worker
        self._every = every
        self._saving: Future[None] | None = None

    def due(self) -> bool:
        ledger = self._ledger
        work = ledger.engine.commands - ledger.commands_at_snapshot + _RECORD_WEIGHT * (ledger.number - ledger.snapshot)
        if work < self._every + _COMMANDS_PER_ORDER * ledger.engine.context.open_orders:
            return False
        return self._saving is None or self._saving.done()

    def start(self) -> None:
        """The engine must hold nothing that is not yet durable. A failure costs only restart time."""
        number = self._mark()
        if self._worker is None:
            self._save(number, self._bytes())
        elif self._ledger.engine.context.open_orders <= _FORK_ABOVE_ORDERS:
            self._saving = self._worker.submit(self._save, number, self._bytes())
        else:
            try:
                self._saving = self._worker.submit(self._collect, number, *self._fork())
            except OSError as error:
                log.warning("no snapshot was taken", cause=error.strerror)

    def take_now(self) -> int:
        """Raises JournalError if it could not be stored."""
        self.finish()
        number = self._mark()
        self._ledger.journal.save_snapshot(number, self._bytes())
        return number

    def finish(self) -> None:
        if self._saving is not None:
            self._saving.result()

    def _mark(self) -> int:
        ledger = self._ledger
        ledger.snapshot, ledger.commands_at_snapshot = ledger.number, ledger.engine.commands
        return ledger.number

    def _bytes(self) -> bytes:
        return snapshot_bytes(self._ledger.engine, self._ledger.history, self._ledger.number)

    def _fork(self) -> tuple[int, int]:
        """A child process encodes its frozen copy of the state into a pipe."""
        reading, writing = os.pipe()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # The child takes no lock that a thread could hold.
            child = os.fork()
        if child:
            os.close(writing)
            return child, reading
        status = 1
        try:
            gc.disable()
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            os.closerange(3, writing)  # It must not keep the directory's lock or the ports.
            os.closerange(writing + 1, os.sysconf("SC_OPEN_MAX"))
            os.nice(10)
            with open(writing, "wb") as pipe:
                pipe.write(self._bytes())
            status = 0
        finally:
            os._exit(status)

    def _collect(self, number: int, child: int, reading: int) -> None:
        with open(reading, "rb") as pipe:
            payload = pipe.read()
        if os.waitpid(child, 0)[1] == 0:
            self._save(number, payload)
        else:
            log.warning("no snapshot was taken", cause="the process that encodes it failed")

    def _save(self, number: int, payload: bytes) -> None:
        try:
            self._ledger.journal.save_snapshot(number, payload)
        except JournalError as error:
            log.warning("no snapshot was taken", cause=str(error))
