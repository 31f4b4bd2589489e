"""A real gateway in a child process, for tests and demonstrations."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

from matchgate.clients.blocking import Client
from matchgate.clients.feed import Feed
from matchgate.protocol.errors import GatewayUnavailableError

__all__ = ["LocalGateway"]

_PATIENCE_S = 60.0  # For a start or a stop, which a long journal or a busy machine can slow.


class LocalGateway:
    """A gateway that starts at once, on free loopback ports.

    `venue` is the text of a venue file; without one it is the sandbox.
    Without `data`, the journal goes to a temporary directory, which `close` removes.
    `options` are further arguments for `matchgate serve`.
    """

    def __init__(
        self,
        venue: str | None = None,
        *,
        data: str | os.PathLike[str] | None = None,
        options: Sequence[str] = (),
    ) -> None:
        self._scratch = Path(tempfile.mkdtemp(prefix="matchgate-"))
        self._running: list[subprocess.Popen[str]] = []
        self._cleanup = weakref.finalize(self, _clean_up, self._running, self._scratch)
        self.data = str(self._scratch / "data" if data is None else data)
        self.orders_endpoint = self.feed_endpoint = "tcp://127.0.0.1:*"
        self._options = ["--stop-on-eof", *options]
        if venue is not None:
            (self._scratch / "venue.toml").write_text(venue, encoding="utf-8")
            self._options += ["--venue", str(self._scratch / "venue.toml")]
        try:
            self.start()
        except BaseException:
            self._cleanup()
            raise

    @property
    def pid(self) -> int:
        return self._running[0].pid

    def start(self) -> None:
        """Start it again after `stop`, on the same ports and data."""
        endpoints = ["--orders", self.orders_endpoint, "--feed", self.feed_endpoint]
        # -P keeps the working directory, and so a user's own modules, off the import path.
        command = [sys.executable, "-P", "-m", "matchgate", "serve", "--data", self.data, *endpoints, *self._options]
        with (self._scratch / "log").open("a") as log:
            process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
                process_group=0,  # So that Ctrl-C reaches the parent alone, which stops it in good order.
            )
        self._running[:] = [process]
        deadline = threading.Timer(_PATIENCE_S, process.kill)
        deadline.start()
        try:
            announced: dict[str, str] = {}
            for line in process.stdout or ():
                word, _, rest = line.partition(" ")
                announced[word] = rest.strip()
                if word == "matchgate":  # The last line: "matchgate is ready".
                    self.orders_endpoint, self.feed_endpoint = announced["orders"], announced["feed"]
                    return
        finally:
            deadline.cancel()
        self.stop()
        raise GatewayUnavailableError(f"the gateway did not start: {self.log().strip()}")

    def stop(self, kill: bool = False) -> int:
        """End it with SIGTERM, or with SIGKILL to stage a crash. Returns its exit status."""
        return _end(self._running.pop(), signal.SIGKILL if kill else signal.SIGTERM) if self._running else 0

    def log(self) -> str:
        """All that the gateway has logged."""
        return (self._scratch / "log").read_text()

    def client(self, account: str | None = None, **options: Any) -> Client:
        return Client(account, self.orders_endpoint, **options)

    def feed(self, *markets: str, **options: Any) -> Feed:
        return Feed(*markets, endpoint=self.orders_endpoint, **options)

    def close(self) -> None:
        """Stop it, and remove its temporary directory."""
        self._cleanup()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _end(process: "subprocess.Popen[str]", how: int) -> int:
    process.send_signal(how)
    try:
        process.communicate(timeout=_PATIENCE_S)
    except subprocess.TimeoutExpired:
        process.kill()
        process.communicate()
    return process.returncode


def _clean_up(running: "list[subprocess.Popen[str]]", scratch: Path) -> None:
    while running:
        _end(running.pop(), signal.SIGTERM)
    shutil.rmtree(scratch, ignore_errors=True)
