"""A live strategy's time: the venue's, without the leaps of its corrections."""

_SECOND_NS = 10**9
_LARGEST_DRIFT_NS = _SECOND_NS  # A venue follows a step of up to this. It takes a larger one only as a correction.
_WAKING_NS = 30 * _SECOND_NS  # Time enough to connect again, and less than a venue waits before it corrects its clock.


class SteadyClock:
    """Runs on evenly where the venue's clock is corrected, forward or back, so that a run keeps the time it had left.

    The venue's clock also seems to leap after this machine has slept, since monotonic time may stop in sleep. That
    time did pass, and it counts. It shows as a leap that this machine's wall clock has just made too.

    An offset is a clock's time less monotonic time.
    """

    def __init__(self, venue_offset_ns: int, wall_offset_ns: int) -> None:
        self.offset_ns = self._venue_offset_ns = venue_offset_ns
        self._wall_offset_ns = wall_offset_ns
        self._corrected_ns = 0  # The sum of the corrections that were left out.
        self._slept_ns = self._woke_at = 0

    def follow(self, monotonic_ns: int, venue_offset_ns: int, wall_offset_ns: int, *, waiting: bool = False) -> None:
        """Take in the clocks as they are. A strategy that is `waiting` for a time of day follows any leap forward."""
        if wall_offset_ns - self._wall_offset_ns > _LARGEST_DRIFT_NS:
            self._slept_ns, self._woke_at = wall_offset_ns - self._wall_offset_ns, monotonic_ns
        elif monotonic_ns - self._woke_at > _WAKING_NS:
            self._slept_ns = 0
        leap_ns = venue_offset_ns - self._venue_offset_ns
        if leap_ns < -_LARGEST_DRIFT_NS:
            self._corrected_ns += leap_ns
        elif leap_ns > _LARGEST_DRIFT_NS:
            self._corrected_ns += max(0, leap_ns - self._slept_ns)
            self._slept_ns = 0
        if waiting:
            self._corrected_ns = min(0, self._corrected_ns)
        self._venue_offset_ns, self._wall_offset_ns = venue_offset_ns, wall_offset_ns
        self.offset_ns = max(self.offset_ns, venue_offset_ns - self._corrected_ns)
