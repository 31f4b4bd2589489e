"""Named timers on a clock that someone else moves."""

import heapq
from collections.abc import Callable, Hashable
from itertools import count

_SPARE_ENTRIES = 64  # So that a small heap is not rebuilt at every other `set`.


class Timers:
    """A set of timers, one to a name. Those that are due together fire in the order in which they were set.

    Each setting gets a number. Cancelling or replacing a timer leaves its entry in the heap, where it is known to be
    stale by that number. The heap is rebuilt when most of it is stale.
    """

    def __init__(self) -> None:
        self._heap: list[tuple[int, int, Hashable]] = []  # (due, number, name)
        self._live: dict[Hashable, tuple[int, Callable[[], None], int]] = {}  # name: (number, action, period_ns)
        self._numbers = count()

    def set(self, name: Hashable, due: int, action: Callable[[], None], period_ns: int = 0) -> None:
        number = next(self._numbers)
        self._live[name] = (number, action, period_ns)
        heapq.heappush(self._heap, (due, number, name))
        if len(self._heap) > 2 * len(self._live) + _SPARE_ENTRIES:
            self._heap = sorted(entry for entry in self._heap if self._is_live(entry))

    def cancel(self, name: Hashable) -> None:
        self._live.pop(name, None)

    def next_due(self) -> int | None:
        while self._heap and not self._is_live(self._heap[0]):
            heapq.heappop(self._heap)
        return self._heap[0][0] if self._heap else None

    def fire_next(self, now: int) -> None:
        """Fire the timer that `next_due` just found. A repeating one keeps its rhythm, and skips missed beats."""
        due, _, name = heapq.heappop(self._heap)
        _, action, period_ns = self._live.pop(name)
        if period_ns:
            self.set(name, due + period_ns * (1 + max(0, now - due) // period_ns), action, period_ns)
        action()

    def _is_live(self, entry: tuple[int, int, Hashable]) -> bool:
        return entry[2] in self._live and self._live[entry[2]][0] == entry[1]
