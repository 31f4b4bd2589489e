"""When a command that keeps running should end."""

import math
import signal
import time

from matchgate.protocol.errors import InputError

_NAP_S = 0.05  # A signal does not cut a sleep short, so this is how soon one is noticed.


class Ending:
    """A deadline that comes after `seconds`, or at the first SIGINT, SIGTERM or SIGHUP.

    The same signal a second time ends the process at once.
    """

    def __init__(self, seconds: float | None) -> None:
        if seconds is not None and not 0 < seconds <= 1e9:
            raise InputError("--seconds must be above 0 and at most 10^9")
        self._seconds = seconds or math.inf
        self._signalled = False
        self.restart()
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, self._on_signal)

    def _on_signal(self, number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)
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
