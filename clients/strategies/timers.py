"""Named timers on a clock that someone else moves."""

import heapq
from collections.abc import Callable, Hashable
from itertools import count


class Timers:
    """Timers that are due together fire in the order in which they were set."""

    def __init__(self) -> None:
        self._heap: list[tuple[int, int, Hashable]] = []
        self._live: dict[Hashable, tuple[int, Callable[[], None], int]] = {}
        self._numbers = count()

    def set(self, name: Hashable, due: int, action: Callable[[], None], period_ns: int = 0) -> None:
        number = next(self._numbers)
        self._live[name] = (number, action, period_ns)
        heapq.heappush(self._heap, (due, number, name))
        if len(self._heap) > 2 * len(self._live) + 64:
            self._heap = sorted(entry for entry in self._heap if self._is_live(entry))

    def cancel(self, name: Hashable) -> None:
        self._live.pop(name, None)

    def next_due(self) -> int | None:
        while self._heap and not self._is_live(self._heap[0]):
            heapq.heappop(self._heap)
        return self._heap[0][0] if self._heap else None

    def fire_next(self, now: int) -> None:
        """Call after `next_due`. A repeating timer keeps its rhythm, and skips the beats that it has missed."""
        due, _, name = heapq.heappop(self._heap)
        _, action, period_ns = self._live.pop(name)
        if period_ns:
            self.set(name, due + period_ns * (1 + max(0, now - due) // period_ns), action, period_ns)
        action()

    def _is_live(self, entry: tuple[int, int, Hashable]) -> bool:
        return entry[2] in self._live and self._live[entry[2]][0] == entry[1]
