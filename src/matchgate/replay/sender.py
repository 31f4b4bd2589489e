"""Sends a log to a running gateway, in the log's order, at its pace or faster."""

import time
from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from matchgate.clients.blocking import Client, Receipt
from matchgate.gateway.front.keyring import key_file
from matchgate.protocol.commands import SYSTEM, Amend, Cancel, Command, Internal, Invalid, Operation, Place
from matchgate.protocol.errors import RejectedError
from matchgate.protocol.limits import MAX_INT64, Role
from matchgate.readers.steps import Step
from matchgate.replay.summary import Rejections

_OPERATOR = "operator"  # The account for an operator's commands, where no key decides it.
_OPEN_CLIENTS = 64  # Each costs a thread and a socket, and a log may name thousands of accounts.
_IN_FLIGHT = 5_000  # Commands left unanswered after a wait, so that the gateway never runs dry.
_PATIENCE_S = 30.0  # For one answer, which may queue behind all of those.
_SHORTEST_SLEEP_S = 0.0005  # A shorter sleep would overshoot by more than it waits.


class Sender:
    """Sends steps to a gateway, with one client for each account.

    Ids are moved up past each account's last, so a log can be sent to a venue that has history.
    `speed` multiplies the recorded pace, and None is flat out. An order's lifetime is divided by it.
    """

    def __init__(self, endpoint: str, speed: float | None, keys: Path | None) -> None:
        self._endpoint = endpoint
        self._speed = speed
        self._keys = keys
        self._clients: dict[tuple[str, Role], Client] = {}
        self._offsets: dict[str, int] = {}
        self._receipts: deque[Receipt] = deque()
        self._current: Client | None = None
        self._origin: tuple[int, float] | None = None  # The first recorded time, and our clock then.
        self._time = 0  # The latest recorded time.
        self.sent = 0
        self.rejections = Rejections()

    def send(self, steps: Iterable[Step]) -> Iterator[None]:
        """Yields once for each step."""
        try:
            for recorded_at, account, commands in steps:
                for command in commands:
                    self._pace(getattr(command, "time", recorded_at))
                    if isinstance(command, Invalid):
                        self.rejections.add(command.reason, command.detail)
                    elif not isinstance(command, Internal):
                        self._send(account, command)
                yield
            self._settle(0)
        finally:
            for client in self._clients.values():
                client.close()

    def _pace(self, recorded_at: int | None) -> None:
        """Sleep until the command recorded at this time is due."""
        if recorded_at is None:
            return
        self._time = max(self._time, recorded_at)
        if self._speed is not None:
            self._origin = self._origin or (self._time, time.monotonic())
            due = self._origin[1] + (self._time - self._origin[0]) / 1e9 / self._speed
            if (early_s := due - time.monotonic()) > _SHORTEST_SLEEP_S:
                time.sleep(early_s)

    def _send(self, account: str, command: Command) -> None:
        is_operation = isinstance(command, Operation)
        if is_operation and (account == SYSTEM or self._keys is None):
            account = _OPERATOR
        client = self._client(account, "operator" if is_operation else "trader")
        if client is not self._current:  # Only within one connection is the order of arrival certain.
            self._settle(0)
            self._current = client
        self._receipts.append(client._send(command) if is_operation else self._send_shifted(client, command))
        self.sent += 1
        if len(self._receipts) >= 2 * _IN_FLIGHT:
            self._settle(_IN_FLIGHT)

    def _send_shifted(self, client: Client, command: Any) -> Receipt:
        """Send a trader's command with its ids moved up, and its expiry moved to the venue's present."""
        offset = self._offsets.setdefault(client.account, client._session.next_id - 1)
        changes = {"id": min(MAX_INT64, command.id + offset)}
        if isinstance(command, Cancel | Amend):
            changes["order"] = min(MAX_INT64, command.order + offset)
        elif isinstance(command, Place) and command.expires is not None:
            lifetime = int((command.expires - self._time) / (self._speed or 1))
            changes["expires"] = max(0, min(MAX_INT64, client._link.venue_time_ns() + lifetime))
        if changes["id"] < client._session.next_id:
            self._settle(0)  # It will be refused as a duplicate, and must not be taken for the original.
        return client._send(replace(command, **changes), keep_id=True)

    def _client(self, account: str, role: Role) -> Client:
        """The account's client. `_clients` is kept in order of use, so that the longest idle is closed first."""
        client = self._clients.pop((account, role), None)
        if client is None:
            self._settle(0)
            for held in [held for held in self._clients if held[0] == account]:
                self._clients.pop(held).close()
            if len(self._clients) >= _OPEN_CLIENTS:
                self._clients.pop(next(iter(self._clients))).close()
            key = None if self._keys is None else key_file(self._keys, account, role)
            client = Client(account, self._endpoint, role=role, key=key)
        self._clients[account, role] = client
        return client

    def _settle(self, leave: int) -> None:
        """Wait for answers, oldest first, until at most `leave` are outstanding."""
        while len(self._receipts) > leave:
            receipt = self._receipts.popleft()
            try:
                receipt.wait(_PATIENCE_S)
            except RejectedError as error:
                self.rejections.add(error.reason, error.detail)
