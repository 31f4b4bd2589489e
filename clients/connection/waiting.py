"""How user code and a link's thread wake each other, with nothing shared that an interrupt could leave held."""

import _thread
import math
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from matchgate.protocol.errors import InputError

Condition = Callable[[], object]

# A long wait is taken in naps, since a signal does not always cut one short: never on Windows, and elsewhere not if it
# comes just before the nap or goes to another thread.
_NAP_S = 0.1
_AWAITS_WITHOUT_PAUSE = 64  # Then other tasks get a turn, even if nothing has had to be waited for.


def seconds(timeout: Any) -> float:
    """A timeout as a plain float. None is for ever."""
    try:
        number = math.inf if timeout is None else float(timeout)
    except (TypeError, ValueError):
        number = math.nan
    if math.isnan(number):
        raise InputError(f"timeout must be a number of seconds, not {timeout!r}")
    return number


class Doorbell:
    """Wakes the link's thread from its poll. It is a pair of sockets, which every system can poll.

    One ring is enough for each `round` of the thread. A ring is noted only after it is sent, so an interrupt can
    cause one too many and never one too few.
    """

    def __init__(self) -> None:
        self._round = self._rung_in = 0
        self._sender: socket.socket | None = None

    def ring(self) -> None:
        current, sender = self._round, self._sender
        if self._rung_in != current and sender is not None:
            try:
                sender.send(b"\0")
            except OSError:  # It is full of rings, or the thread has ended.
                return
            self._rung_in = current

    def open(self) -> int:
        """Returns the descriptor to poll."""
        self._receiver, sender = socket.socketpair()
        sender.setblocking(False)
        self._sender = sender
        return self._receiver.fileno()

    def next_round(self, rang: bool) -> None:
        """Call before looking for work. Whatever is handed over afterwards rings anew."""
        if rang:
            self._receiver.recv(4096)
        self._round += 1

    def close(self) -> None:
        sender, self._sender = self._sender, None
        if sender is not None:
            sender.close()
            self._receiver.close()


class Waiters:
    """The threads and tasks that wait for a condition of the link's state. Each sleeps on something of its own.

    The state is whole only between the thread's turns: within one, an order may be accepted and lack its fills. So
    a condition counts only if it holds and the thread is not `busy`, or if the thread itself says so in `announce`.
    """

    def __init__(self) -> None:
        self.busy = False
        self._waiting: dict[Callable[[], object], Condition] = {}
        self._awaits = 0

    def announce(self) -> None:
        """End the thread's turn, and wake those whose condition holds."""
        self.busy = False
        for wake, condition in self._waiting.copy().items():
            if condition():
                self._waiting.pop(wake, None)
                wake()

    def wait(self, condition: Condition, timeout_s: float) -> bool:
        """Wait until `condition()`, and say whether that came in time."""
        if condition() and not self.busy:
            return True
        deadline, asleep = time.monotonic() + timeout_s, _thread.allocate_lock()
        asleep.acquire()
        wake = asleep.release
        try:
            self._waiting[wake] = condition
            while not (holds := condition()) or self.busy:
                left_s = _NAP_S if holds else deadline - time.monotonic()
                if left_s <= 0:
                    return False
                if asleep.acquire(True, min(left_s, _NAP_S)):
                    break
            return True
        finally:
            self._waiting.pop(wake, None)

    async def wait_async(self, condition: Condition, timeout_s: float) -> bool:
        import asyncio  # A blocking bot need not load it.

        await self.give_way()
        if condition() and not self.busy:
            return True
        loop = asyncio.get_running_loop()
        woken, timer = loop.create_future(), None

        def settle(in_time: bool) -> None:
            with suppress(asyncio.InvalidStateError):  # It is settled already, or its task was cancelled.
                woken.set_result(in_time)

        def wake() -> None:
            with suppress(RuntimeError):  # The loop has closed.
                loop.call_soon_threadsafe(settle, True)

        try:
            self._waiting[wake] = condition
            if condition() and not self.busy:
                return True
            if timeout_s < math.inf:  # Not `wait_for`, which can swallow a cancellation.
                timer = loop.call_later(timeout_s, settle, False)
            return await woken or self.wait(condition, 0)
        finally:
            self._waiting.pop(wake, None)
            if timer is not None:
                timer.cancel()

    async def give_way(self) -> None:
        """Pause now and then. A task that always finds its answers ready could otherwise never be cancelled."""
        import asyncio

        self._awaits += 1
        task = asyncio.current_task()
        if self._awaits % _AWAITS_WITHOUT_PAUSE == 0 or (task is not None and task.cancelling()):
            await asyncio.sleep(0)
