"""Drives a conversation over real sockets, on a thread of its own, so user code can be as busy as it likes.

User code can be interrupted at any instruction, by an exception or by a signal handler that uses the same client.
The thread cannot, so it alone changes the conversation, and it does all that takes several steps, closing included.
User code only hands things over in a single step (`mailbox`), reads, and waits (`waiting`). They share no lock.
"""

import _thread
import atexit
import math
import os
import time
import warnings
import weakref
from collections.abc import Callable
from typing import TypeVar

import zmq

from matchgate.clients.connection.conversation import Conversation
from matchgate.clients.connection.sockets import Connection, Context, parse_endpoints
from matchgate.clients.connection.sockets import Endpoints as Endpoints
from matchgate.clients.connection.waiting import Condition, Doorbell, Waiters, seconds
from matchgate.protocol.errors import GatewayUnavailableError, InputError, MatchgateError
from matchgate.protocol.keys import read_key

KeyFile = str | os.PathLike[str] | None
T = TypeVar("T")

_TICK_MS = 100  # How often an idle conversation is told the time, for its heartbeats.
# The pause after every endpoint has failed doubles from the first of these to the last.
_FIRST_PAUSE_S = 0.01
_LAST_PAUSE_S = 0.2

RUNNING: set["Link"] = set()  # The links of this process whose threads have not ended.


class Link:
    """The thread behind one conversation, `core`.

    It closes by itself once nothing refers to its `owner`. So a client that an interrupt kept from reaching its
    caller does not hold the account. `listeners` are called on the thread after each of its turns.
    """

    def __init__(self, core: Conversation, endpoints: Endpoints, key: KeyFile, timeout: float, owner: object) -> None:
        self.core = core
        self.endpoints = parse_endpoints(endpoints)
        self.timeout = seconds(timeout)
        self.listeners: set[Callable[[], object]] = set()
        self.waiters = Waiters()
        self.ended = self.forked = False
        self._doorbell = Doorbell()
        self.wake = self._doorbell.ring  # Call after putting something in the mailbox.
        self._key = None if key is None else read_key(key)
        self.key_account = self._key.account if self._key else None
        self._owner = weakref.ref(owner)
        self._close_by = math.inf
        self._started = self._warned = False
        self._hint = "start one with `matchgate serve`"
        self._is_feed: dict[str, bool | None] = {}  # What probes have found at each endpoint.
        self._dropped_by: set[str] = set()
        self._ever_greeted = False
        core.clock.offset_ns = time.time_ns() - time.monotonic_ns()  # Until the venue shows that it differs.

    # For user code, on any thread.

    def start(self) -> None:
        RUNNING.add(self)
        _thread.start_new_thread(self._run, ())  # `Thread.start` waits on a condition, which an interrupt can jam.

    def post(self, job: Callable[[], object]) -> None:
        """Have the thread call `job`, after it has taken in all that was handed over before."""
        self.core.mailbox.post(job)
        self.wake()

    def call(self, function: Callable[[], T]) -> T:
        """The result of `function`, called while nothing else changes the conversation."""
        results: list[T] = []
        self.post(lambda: results.append(function()))
        self.waiters.wait(lambda: results or self.ended, math.inf)
        return results[0] if results else function()

    def venue_time_ns(self) -> int:
        return time.monotonic_ns() + self.core.clock.offset_ns

    def check(self) -> None:
        if self.core.failure is not None:
            raise self.core.failure.with_traceback(None)

    def check_process(self) -> None:
        if self.forked:
            self.check()

    def wait(self, ready: Condition, timeout: float | None) -> bool:
        """Wait until `ready()`, and say whether that came in time. Raises if the conversation fails first."""
        in_time = self.waiters.wait(lambda: ready() or self.core.failure, seconds(timeout))
        return self._outcome(ready, in_time)

    async def wait_async(self, ready: Condition, timeout: float | None) -> bool:
        in_time = await self.waiters.wait_async(lambda: ready() or self.core.failure, seconds(timeout))
        return self._outcome(ready, in_time)

    def _outcome(self, ready: Condition, in_time: bool) -> bool:
        if self.core.failure is not None and not ready():
            self.check()
        return in_time

    def reach(self, ready: Condition, progress: Condition = lambda: 0) -> None:
        """Wait until `ready()`, for as long as `progress()` keeps changing."""
        before = progress()
        while not self.wait(ready, self.timeout):
            before = self._moved_on(before, progress())

    async def reach_async(self, ready: Condition, progress: Condition = lambda: 0) -> None:
        before = progress()
        while not await self.wait_async(ready, self.timeout):
            before = self._moved_on(before, progress())

    def _moved_on(self, before: object, now: object) -> object:
        if now == before:
            raise self.unreachable()
        return now

    def unreachable(self) -> MatchgateError:
        return self.core.trouble or GatewayUnavailableError(
            f"no gateway answers at {', '.join(self.endpoints)}; {self._hint}"
        )

    def begin_closing(self) -> None:
        """The thread does the rest: it waits up to `timeout` for the answers that are due, and logs out."""
        self.core.closing = True
        self.wake()

    def close(self) -> None:
        self.begin_closing()
        self.waiters.wait(self._gone, math.inf)
        self._warn_of_unanswered()

    async def close_async(self) -> None:
        self.begin_closing()
        await self.waiters.wait_async(self._gone, math.inf)
        self._warn_of_unanswered()

    def _gone(self) -> bool:
        return self.ended or not self._started  # A thread that starts after this sees `closing`, and never connects.

    def _warn_of_unanswered(self) -> None:
        if not (self._warned or self.forked) and (count := self.core.in_doubt()):
            self._warned = True
            warnings.warn(f"closed with {count} unanswered commands, whose outcome is unknown", stacklevel=4)

    def _disown(self) -> None:
        """In a forked child, which has no thread, and must leave the parent's connection alone."""
        self.core.failure = InputError(
            "this client or feed belongs to the process that made it, and does nothing after a fork; "
            "make a new one in this process"
        )
        self.ended = self.forked = True
        self.waiters.busy = False
        self._doorbell.close()

    # The thread.

    def _run(self) -> None:
        self._started = True
        failure: MatchgateError = GatewayUnavailableError("this client is closed")
        try:
            atexit.register(self.close)  # So that a script's last orders are not lost as it ends.
            self._bell = self._doorbell.open()
            context: Context = zmq.Context()
            context.linger = 0
            try:
                self._keep_connected(context)
            finally:
                context.destroy()
        except MatchgateError as error:
            failure = error
        except Exception as error:
            failure = GatewayUnavailableError(f"the connection failed: {error!r}")
        finally:
            self.core.failure = self.core.failure or failure
            self.core.collect()
            self._doorbell.close()
            atexit.unregister(self.close)
            RUNNING.discard(self)
            self.ended = True
            self._announce()

    def _keep_connected(self, context: Context) -> None:
        """Try the endpoints in turn, until the link is closed or fails for good."""
        attempt, pause_s = 0, _FIRST_PAUSE_S
        while self._goes_on():
            self._converse(context, self.endpoints[attempt % len(self.endpoints)])
            attempt += 1
            if self.core.greeted:
                pause_s = _FIRST_PAUSE_S
            elif attempt % len(self.endpoints) == 0:
                self._pause(time.monotonic() + pause_s)
                pause_s = min(2 * pause_s, _LAST_PAUSE_S)

    def _goes_on(self) -> bool:
        core = self.core
        if self._owner() is None:
            core.closing = True
        if core.closing:
            self._close_by = min(self._close_by, time.monotonic() + self.timeout)
            if core.wind_down() or time.monotonic() >= self._close_by:
                return False
        return core.failure is None

    def _converse(self, context: Context, endpoint: str) -> None:
        """Serve one connection until it breaks or the link is closed."""
        core = self.core
        connection = Connection(context, endpoint, self._key, core, self._bell)
        try:
            connection.open()
            ready: dict[object, int] = {}
            while True:
                self._begin_turn(self._bell in ready)
                connection.read(ready)
                core.tick(time.monotonic())
                connection.send()
                self._announce()
                if core.broken or not self._goes_on():
                    break
                ready = connection.poll(1 if core.outbox else _TICK_MS)
            if core.closing and core.greeted and not core.broken:
                connection.say_farewell()
        finally:
            connection.close()
        self._diagnose(connection, endpoint)

    def _pause(self, until: float) -> None:
        """Let time pass between connections, and still serve user code."""
        while self._goes_on() and (left_s := until - time.monotonic()) > 0:
            self._begin_turn(bool(zmq.zmq_poll([(self._bell, zmq.POLLIN)], math.ceil(left_s * 1000))))
            self._announce()

    def _begin_turn(self, rang: bool) -> None:
        self.waiters.busy = True
        self._doorbell.next_round(rang)
        self.core.collect()

    def _announce(self) -> None:
        self.waiters.announce()
        for listener in self.listeners.copy():
            listener()

    def _diagnose(self, connection: Connection, endpoint: str) -> None:
        """Work out what to tell the user about a handshake that failed."""
        self._ever_greeted |= self.core.greeted
        if connection.refused:
            raise GatewayUnavailableError(f"the gateway at {endpoint} refused this key")
        if connection.put_off:
            self._hint = "the one there is turning connections away for now, so try again"
        elif connection.mismatched:
            self._hint = "what listens there " + ("does not know this key file" if self._key else "may need a key")
            self._look_for_feed(connection, endpoint)
        elif connection.dropped and not self._ever_greeted:
            if endpoint in self._dropped_by:  # Only the second time, so that no other endpoint waits for its first try.
                self._look_for_feed(connection, endpoint)
            self._dropped_by.add(endpoint)

    def _look_for_feed(self, connection: Connection, endpoint: str) -> None:
        if self._is_feed.get(endpoint) is None:
            self._is_feed[endpoint] = connection.is_a_feed()
        if self._is_feed[endpoint]:
            self._hint = "that is the feed's port; give the one that `matchgate serve` prints as `orders`"
            if len(self.endpoints) == 1:
                raise self.unreachable()


def _after_fork() -> None:
    while RUNNING:
        RUNNING.pop()._disown()


if hasattr(os, "register_at_fork"):  # Where it is missing, so is `fork`.
    os.register_at_fork(after_in_child=_after_fork)
