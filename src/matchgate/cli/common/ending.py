"""When a command that keeps running should end."""

import math
import signal
import time
from collections.abc import Callable

from matchgate.protocol.errors import InputError

_NAP_S = 0.05  # A signal does not cut a sleep short, so this is how soon one is noticed.
_HANGUP = getattr(signal, "SIGHUP", None)  # Windows has none.
SIGNALS = (signal.SIGINT, signal.SIGTERM, *([_HANGUP] if _HANGUP else []))


def on_first_signal(end: Callable[[], None]) -> None:
    """Call `end` once, at the first SIGINT, SIGTERM or SIGHUP. Under `nohup`, SIGHUP stays ignored.

    The same signal a second time ends the process at once, except SIGHUP, which a closing terminal sends twice.
    """
    waiting = iter([end])

    def handle(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_IGN if number == _HANGUP else signal.SIG_DFL)
        for call in waiting:
            call()

    for number in SIGNALS:
        if number != _HANGUP or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, handle)


class Ending:
    """A deadline that comes after `seconds`, or with the signal that `on_first_signal` waits for."""

    def __init__(self, seconds: float | None) -> None:
        if seconds is not None and not 0 < seconds <= 1e9:
            raise InputError("--seconds must be above 0 and at most 10^9")
        self._seconds = seconds or math.inf
        self._signalled = False
        self.restart()
        on_first_signal(self._on_signal)

    def _on_signal(self) -> None:
        self._signalled = True

    def restart(self) -> None:
        self._deadline = time.monotonic() + self._seconds

    def left_s(self) -> float:
        return 0.0 if self._signalled else max(0.0, self._deadline - time.monotonic())

    def reached(self, wait_s: float = 0.0) -> bool:
        """Whether it is time to end, after waiting up to `wait_s` for that."""
        until = time.monotonic() + wait_s
        while (nap_s := min(_NAP_S, self.left_s(), until - time.monotonic())) > 0:
            time.sleep(nap_s)
        return not self.left_s()
