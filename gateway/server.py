"""Runs a gateway on real sockets, a real clock and a real journal, until it is told to stop."""

import gc
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import structlog

from matchgate.engine import state
from matchgate.engine.engine import Engine
from matchgate.engine.venue import Venue
from matchgate.gateway import venue_file
from matchgate.gateway.clock import SystemClock
from matchgate.gateway.core import Gateway
from matchgate.gateway.forks import Forks
from matchgate.gateway.front import access
from matchgate.gateway.front.keyring import Keyring
from matchgate.gateway.front.sockets import Sockets
from matchgate.gateway.journal.disk import LocalDisk
from matchgate.gateway.journal.files import FileJournal
from matchgate.gateway.journal.interface import DamageError, JournalError, LostEndError
from matchgate.gateway.journal.ledger import Ledger

log = structlog.get_logger()


@dataclass
class Server:
    """`on_ready` is called once the sockets answer. `observers` see each gateway that starts to lead."""

    orders: str
    feed: str
    venue: Venue | None
    keyring: Keyring | None
    on_ready: Callable[[Sockets, Engine | None], None]
    observers: list[Callable[[Gateway], None]] = field(default_factory=list)
    stopping: bool = False
    ledger: Ledger | None = None

    def serve_directory(self, path: Path) -> None:
        disk = LocalDisk(path)
        disk.lock()
        try:
            with self.stopping_on_signals():
                journal = FileJournal(disk)
                ledger = self.ledger = Ledger(journal)
                venue_file.set_up(ledger, self.venue, time.time_ns())
                with self.listening() as sockets:
                    journal.repair()
                    self.lead(ledger, sockets, lambda: self.on_ready(sockets, ledger.engine))
        except LostEndError:
            raise
        except DamageError as damage:
            raise DamageError(f"{damage}. See `matchgate inspect {path}`, which can also salvage it") from None
        except OSError as error:
            raise JournalError(f"cannot use {error.filename or path}: {error.strerror}") from None
        finally:
            disk.close()

    def stop_when_closed(self, descriptor: int) -> None:
        """Given a pipe from the parent process, this ends the gateway however the parent ends."""

        def wait() -> None:
            while os.read(descriptor, 1024):
                pass
            self.stopping = True

        threading.Thread(target=wait, daemon=True).start()

    @contextmanager
    def stopping_on_signals(self) -> Iterator[None]:
        def stop(*_: object) -> None:
            self.stopping = True

        before = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    @contextmanager
    def listening(self) -> Iterator[Sockets]:
        keyring = self.keyring
        sockets = Sockets(self.orders, self.feed, keyring)
        if keyring is not None and keyring.private_feed:
            sockets.admits = partial(self._admits, keyring)
        try:
            yield sockets
        finally:
            sockets.close()

    def _admits(self, keyring: Keyring, key_id: str) -> bool:
        """A refusal is final for a client, so while the venue loads, any known key may connect and be told to wait.

        One that turns out to be revoked gains nothing: logins and requests check again, and a gateway evicts
        its subscribers before it leads. ZeroMQ's temporary refusal, status 300, leaves the client without a word.
        """
        if self.ledger is None:
            return key_id in keyring.all()
        return access.valid_key(keyring, self.ledger.engine, key_id) is not None

    def lead(
        self,
        ledger: Ledger,
        sockets: Sockets,
        on_open: Callable[[], None],
        each_turn: Callable[[Gateway], None] | None = None,
    ) -> None:
        """The main loop. A JournalError ends it with the batch in hand unacknowledged."""
        # Orders live long and die by reference count. Frequent collections would only walk them.
        gc.set_threshold(200_000, 50, 1_000)
        sys.setswitchinterval(0.0001)  # So that the thread that writes need not wait long to start.
        with ThreadPoolExecutor(2, "journal") as workers, closing(Forks()) as forks, ExitStack() as at_end:
            gateway = Gateway(ledger, sockets, SystemClock(), self.keyring, workers, forks=forks)
            sockets.use_logins(gateway.sessions.by_peer)
            at_end.callback(sockets.use_logins, ())
            gateway.flush()
            for observer in self.observers:
                observer(gateway)
            on_open()
            while not self.stopping:
                arrived = sockets.wait(gateway.idle_s(), gateway.publisher.subscription)
                gateway.commit(arrived and sockets.read_orders(gateway.receive))
                if each_turn is not None:
                    each_turn(gateway)
            gateway.close()
        log.info("stopped", record=ledger.number, hash=state.state_hash(ledger.engine))
