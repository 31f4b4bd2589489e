"""The venue's clock: the system clock while that runs evenly, and a steady count of seconds when it steps."""

import time
from functools import partial
from typing import Protocol

import structlog

log = structlog.get_logger()

STEP_NS = 1_000_000_000  # A smaller difference is followed at once, as an ordinary adjustment.
TRUST_AFTER_S = 60.0  # A step that stands this long was a correction, and not a wrong reading.


class Clock(Protocol):
    """The `time` module is one."""

    def time_ns(self) -> int: ...

    def monotonic(self) -> float: ...


class SystemClock:
    """Where it can, `monotonic` counts the time that the machine was suspended, so that waking is not a step."""

    def __init__(self) -> None:
        self.time_ns = time.time_ns
        boot_time = getattr(time, "CLOCK_BOOTTIME", None)
        self.monotonic = time.monotonic if boot_time is None else partial(time.clock_gettime, boot_time)


class VenueClock:
    """A `Clock` that never steps by itself. Its owner asks for `correction`, and journals it."""

    def __init__(self, system: Clock) -> None:
        self.trust_after_s = TRUST_AFTER_S
        self._system = system
        self.monotonic = system.monotonic
        self._offset_ns = system.time_ns() - int(system.monotonic() * 1e9)
        self._step_ns = 0  # How far the system clock is ahead of this one, once it has stepped.
        self._stepped_at = 0.0
        self._latest_ns = 0

    def time_ns(self) -> int:
        seconds = self.monotonic()
        reading, expected = self._system.time_ns(), int(seconds * 1e9) + self._offset_ns
        step_ns = reading - expected
        # Small steps back count together, since the engine's time stands still until it has been caught up with.
        if step_ns <= STEP_NS and max(self._latest_ns, expected) - reading <= STEP_NS:
            if self._step_ns:
                log.warning("the system clock agrees with the venue's again")
            self._offset_ns, self._step_ns = self._offset_ns + step_ns, 0
            self._latest_ns = max(self._latest_ns, reading)
            return reading
        if not self._step_ns or abs(step_ns - self._step_ns) > STEP_NS:
            log.warning(
                "the system clock has stepped; the venue's clock runs on as it was",
                by=describe(step_ns),
                follows_after_s=self.trust_after_s,
            )
            self._stepped_at = seconds
        self._step_ns = step_ns
        return expected

    def correction(self) -> tuple[int, int] | None:
        """Follow a step that has stood long enough. Returns the time just before, and just after."""
        before = self.time_ns()
        step_ns = self._step_ns
        if not step_ns or self.monotonic() - self._stepped_at < self.trust_after_s:
            return None
        log.warning(
            "the venue's clock follows the system clock; open orders keep their time left", by=describe(step_ns)
        )
        self._offset_ns, self._step_ns = self._offset_ns + step_ns, 0
        self._latest_ns = before + step_ns
        return before, before + step_ns


def describe(step_ns: int) -> str:
    return f"{abs(step_ns) / 1e9:,.1f} s {'forward' if step_ns > 0 else 'back'}"
