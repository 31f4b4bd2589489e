"""Events that have arrived and that user code has not yet read."""

from collections import deque
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Generic, TypeVar

if TYPE_CHECKING:
    from matchgate.clients.connection.link import Link

T = TypeVar("T")

KEPT = 100_000  # Bounds the memory of a bot that never reads its events.


class Backlog(Generic[T]):
    """A queue of events. While a loop reads it, nothing is dropped. Otherwise only the latest `KEPT` are held.

    With `keep_all`, nothing is dropped before the first loop either: that loop counts as a reader from the start.
    """

    def __init__(self, keep_all: bool = False) -> None:
        self.items: deque[T] = deque()
        self.readers = self._awaited = int(keep_all)

    def trim(self) -> None:
        drop = self.items.popleft
        for _ in range(0 if self.readers else len(self.items) - KEPT):
            drop()

    def full(self) -> bool:
        """Whether a reader has fallen so far behind that no more should be fetched."""
        return self.readers > 0 and len(self.items) >= KEPT

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Count as a reader for the length of the block."""
        self.readers += 1 - self._awaited
        self._awaited = 0
        try:
            yield
        finally:
            self.readers -= 1

    def read(self, link: "Link", timeout: float | None) -> Iterator[T]:
        """Yield each event as it comes, until nothing has come for `timeout` seconds."""
        with self.reading():
            while self.items or link.wait(lambda: self.items, timeout):
                yield self.items.popleft()

    async def read_async(self, link: "Link", timeout: float | None) -> AsyncIterator[T]:
        with self.reading():
            while self.items or await link.wait_async(lambda: self.items, timeout):
                yield self.items.popleft()
