"""The venue's clock, as a client can know it."""


class VenueClock:
    """The venue's time is this machine's monotonic time plus `offset_ns`.

    An answer's time was read after its question left and before it arrived, which bounds the offset on both sides.
    The offset moves only as far as it must to be within those bounds. So it follows a correction of the venue's
    clock, forward or back, and an answer that was slow does not disturb it.
    """

    def __init__(self) -> None:
        self.offset_ns = 0
        self._asked_at: float | None = None

    def asked(self, now: float) -> None:
        if self._asked_at is None:
            self._asked_at = now

    def told(self, time_ns: int, now: float) -> None:
        offset_ns = max(self.offset_ns, time_ns - round(now * 1e9))
        if self._asked_at is not None:
            offset_ns = min(offset_ns, time_ns - round(self._asked_at * 1e9))
        self.offset_ns, self._asked_at = offset_ns, None
