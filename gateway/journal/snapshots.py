"""Takes snapshots often enough to keep restarts short, without holding up matching."""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from functools import partial

import structlog

from matchgate.gateway.forks import INLINE_WORK, Forks
from matchgate.gateway.journal.interface import JournalError
from matchgate.gateway.journal.ledger import Ledger
from matchgate.gateway.journal.recovery import snapshot_bytes

log = structlog.get_logger()

SNAPSHOT_COMMANDS = 100_000
_COMMANDS_PER_ORDER = 10  # A large state is saved less often, so the cost per command stays the same.
_RECORD_WEIGHT = 4  # Recovering a record costs about as much as this many commands.


class Snapshots:
    """Without a `worker`, all happens at once on the calling thread. Without `forks`, the encoding does."""

    def __init__(self, ledger: Ledger, worker: Executor | None, every: int, forks: Forks | None = None) -> None:
        self._ledger = ledger
        self._worker = worker
        self._every = every
        self._forks = forks
        self._saving: Future[str | None] | None = None

    def can_start(self) -> bool:
        return not self._ledger.engine.tasks and (self._saving is None or self._saving.done())

    def overdue(self) -> bool:
        ledger = self._ledger
        work = ledger.engine.commands - ledger.commands_at_snapshot + ledger.steps_since_snapshot
        work += _RECORD_WEIGHT * (ledger.number - ledger.snapshot)
        return work >= self._every + _COMMANDS_PER_ORDER * ledger.engine.context.open_orders

    def due(self) -> bool:
        return self.overdue() and self.can_start()

    def start(self) -> Future[str | None]:
        """The engine must hold nothing that is not yet durable.

        The future ends with None, or with the cause of a failure, which costs only restart time.
        """
        ledger = self._ledger
        ledger.snapshot, ledger.commands_at_snapshot = ledger.number, ledger.engine.commands
        ledger.steps_since_snapshot = 0
        encoded: Callable[[], bytes]
        if self._forks is not None and ledger.engine.size() > INLINE_WORK:
            encoded = self._forks.submit(self._encode).result
        else:
            encoded = partial(bytes, self._encode())
        if self._worker is None:
            self._saving = Future()
            self._saving.set_result(self._save(ledger.number, encoded))
        else:
            self._saving = self._worker.submit(self._save, ledger.number, encoded)
        return self._saving

    def finish(self) -> None:
        if self._saving is not None:
            self._saving.result()

    def _encode(self) -> bytes:
        return snapshot_bytes(self._ledger.engine, self._ledger.history, self._ledger.number)

    def _save(self, number: int, encoded: Callable[[], bytes]) -> str | None:
        try:
            self._ledger.journal.save_snapshot(number, encoded())
        except (JournalError, OSError) as error:
            log.warning("no snapshot was taken", cause=str(error))
            return str(error)
        return None
