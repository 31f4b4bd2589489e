"""A connection to NATS that is made again whenever it ends. The NATS client runs on a thread of its own.

The client's own reconnection is off: it stops for good at an authorization error, and retries a wrong password without
a word. Each attempt here has a new client, so nothing that was meant for one connection is sent on the next.
"""

import asyncio
import contextlib
import logging
import random
import re
import threading
import time
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

from matchgate.gateway.cluster import faults
from matchgate.gateway.cluster.credentials import ways_to_log_in
from matchgate.gateway.cluster.faults import RefusedError, nats
from matchgate.gateway.journal.interface import UnavailableError
from matchgate.locations.address import Address
from matchgate.protocol.errors import InputError

T = TypeVar("T")

REQUEST_S = 1.0
_FIRST_CONNECTION_S = 3.0  # And a request's time for each host, since any of them may be silent.
_LOOK_S = 0.05  # How soon a lost connection, a denied permission or a wish to stop is noticed.
_RETRY_S = 0.1
_RETRY_REFUSED_S = 1.0  # Longer, because each refusal is a line in the server's log.
_IP_ADDRESS = re.compile(r"[0-9.]+|.*:.*")
_CLIENT_OPTIONS = {
    "allow_reconnect": False,
    "max_reconnect_attempts": 1,  # With 0, the client dials for ever.
    "reconnect_time_wait": 0,
    "connect_timeout": REQUEST_S,
    "ping_interval": 1,
    "max_outstanding_pings": 3,
}

# The client's way of starting TLS draws this harmless warning whenever a server hangs up.
logging.getLogger("asyncio").addFilter(lambda record: "returning true from eof_received()" not in str(record.msg))


class Connection:
    """Creating one connects, or raises the cause. Once `given_up` says so, nothing waits for NATS any longer."""

    def __init__(self, address: Address, given_up: Callable[[], bool]) -> None:
        ways_to_log_in(address)  # A file that is bad at the start is bad input.
        self._address = address
        self._given_up = given_up
        self._hosts: dict[str, str | None] = dict.fromkeys(address.hosts)  # Each with any other name for TLS to check.
        self._client = nats.NATS()
        self._trouble = UnavailableError(f"cannot reach {address!r}: no server answers")
        self._denial: RefusedError | None = None
        self._loop = asyncio.new_event_loop()
        self._loop.set_exception_handler(lambda *_: None)  # The tasks of a dead client fail in ways of their own.
        self._thread = threading.Thread(target=self._loop.run_forever, name="nats", daemon=True)
        self._thread.start()
        self._keeper = asyncio.run_coroutine_threadsafe(self._keep_connected(), self._loop)
        try:
            self._await_first_connection()
        except BaseException:
            self.close()
            raise

    def _await_first_connection(self) -> None:
        deadline = time.monotonic() + _FIRST_CONNECTION_S + REQUEST_S * len(self._hosts)
        while not self._client.is_connected:
            if isinstance(self._trouble, RefusedError) or time.monotonic() > deadline or self._given_up():
                raise self._trouble
            time.sleep(_LOOK_S / 10)

    @property
    def max_payload(self) -> int:
        return int(self._client.max_payload)

    # Staying connected.

    async def _keep_connected(self) -> None:
        while True:
            try:
                client = self._client = await self._connect_to_any()
            except UnavailableError as error:
                self._trouble = error
                await asyncio.sleep(_RETRY_REFUSED_S if isinstance(error, RefusedError) else _RETRY_S)
                continue
            self._trouble = UnavailableError(f"{self._address!r}: the connection was lost")
            dialled = client.connected_url and client.connected_url.hostname
            while client.is_connected:
                await asyncio.sleep(_LOOK_S)
            for url in client.discovered_servers:  # The cluster's other members, which it names by IP address.
                name = client.options.get("tls_hostname", dialled) if _IP_ADDRESS.fullmatch(url.hostname) else None
                self._hosts.setdefault(url.netloc, name)

    async def _connect_to_any(self) -> Any:
        """A client of any server. If none will have us, a refusal is raised in preference to a silence."""
        try:
            logins = ways_to_log_in(self._address)
        except (InputError, OSError) as error:
            raise RefusedError(self._address, "the files for logging in to NATS are unusable", str(error)) from None
        troubles = []
        for host in random.sample(list(self._hosts), len(self._hosts)):
            for login in logins:
                try:
                    return await self._connect(host, login)
                except UnavailableError as error:
                    troubles.append(error)
                    if getattr(error, "fault", None) != faults.BAD_LOGIN:
                        break
        raise max(troubles, key=lambda error: isinstance(error, RefusedError))

    async def _connect(self, host: str, login: dict[str, Any]) -> Any:
        client = nats.NATS()
        cause: Exception | None = None

        async def note(error: Exception) -> None:
            nonlocal cause
            cause = error
            if denial := faults.of_permission(self._address, error):
                self._denial = denial
                if "subscription" in str(error).lower():  # Answers can never come, until a new client subscribes.
                    self._trouble = denial
                    await _close(client)

        url = f"{self._address.scheme}://{host}"
        try:
            await client.connect([url], error_cb=note, tls_hostname=self._hosts[host], **login, **_CLIENT_OPTIONS)
            if client.is_connected:
                return client
            cause = ConnectionError("the server hung up")
        except Exception as error:  # Of any kind, since what answers may not be NATS at all.
            cause = cause or error
        wants_certificate = getattr(client, "_server_info", {}).get("tls_verify", False)
        trouble = faults.of_connecting(self._address, cause, wants_certificate)
        await _close(client)
        raise trouble

    # Using it.

    def call(self, work: Callable[[Any], Awaitable[T]], seconds: float = 3 * REQUEST_S) -> T:
        """Run `work` with a JetStream context, and wait for its result."""
        try:
            return asyncio.run_coroutine_threadsafe(self._watch(work, seconds), self._loop).result()
        except (nats.errors.Error, OSError) as error:
            raise faults.of_request(self._address, error) from None

    async def _watch(self, work: Callable[[Any], Awaitable[T]], seconds: float) -> T:
        """A denied request is never answered. The denial comes apart, so it ends every call that is still waiting."""
        client, earlier_denial, deadline = self._client, self._denial, time.monotonic() + seconds

        def check() -> None:
            if self._denial is not None and self._denial is not earlier_denial:
                raise self._denial.with_traceback(None)
            if not client.is_connected:
                raise self._trouble.with_traceback(None)
            if self._given_up() or time.monotonic() > deadline:
                raise TimeoutError

        check()
        task = asyncio.ensure_future(work(client.jetstream(timeout=REQUEST_S)))
        try:
            while True:
                await asyncio.wait([task], timeout=_LOOK_S)
                if task.done() and not task.cancelled():
                    return task.result()
                check()
        finally:
            task.cancel()

    def close(self) -> None:
        self._keeper.cancel()
        asyncio.run_coroutine_threadsafe(self._end_tasks(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _end_tasks(self) -> None:
        await _close(self._client)
        if tasks := asyncio.all_tasks() - {asyncio.current_task()}:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks, timeout=_RETRY_S)


async def _close(client: Any) -> None:
    """A client that never connected, or whose server is frozen, does not close cleanly."""
    with contextlib.suppress(Exception):
        async with asyncio.timeout(REQUEST_S):
            await client.close()
