"""Events that have arrived and that user code has not yet read."""

import weakref
from collections import deque
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Generator, Iterator
from contextlib import contextmanager
from itertools import chain
from operator import length_hint
from typing import TYPE_CHECKING, Any, Generic, TypeVar

if TYPE_CHECKING:
    from matchgate.clients.connection.link import Link

T = TypeVar("T")
View = Callable[[T], Any]

KEPT = 100_000  # Bounds the memory of a bot that never reads its events.


class _Reading(chain[Any]):
    """A loop's events. `chain` runs no bytecode between taking an event and giving it to the loop."""

    close: Callable[[], None]


class Backlog(Generic[T]):
    """A queue of events. While a loop reads it, nothing is dropped. Otherwise only the latest `KEPT` are held.

    With `keep_all`, nothing is dropped before the first loop either. `readers` counts those that read `items` itself.

    Each event goes to one loop, whatever is interrupted. Its view is first put in a box, an iterator of one element
    that all loops share. Emptying the box is the single step that delivers it. It leaves `items` at the next read.
    """

    def __init__(self, keep_all: bool = False) -> None:
        self.items: deque[T] = deque()
        self.readers = 0
        self._awaited = keep_all
        self._loops: set[weakref.ref[Any]] = set()  # Generators, which count from their start to their end.
        self._boxes: dict[int, tuple[Any, Iterator[Any], T]] = {}  # A view, its box and its item, by the item's `id`.

    def trim(self) -> None:
        if len(self.items) > KEPT and not self._is_read():
            drop, forget = self.items.popleft, self._boxes.pop
            for _ in range(len(self.items) - KEPT):
                forget(id(drop()), None)

    def full(self) -> bool:
        """Whether a reader has fallen so far behind that no more should be fetched."""
        return len(self.items) >= KEPT and self._is_read()

    def _is_read(self) -> bool:
        return self._awaited or self.readers > 0 or any(_is_going(loop()) for loop in self._loops.copy())

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Count as a reader for the length of the block."""
        self.readers += 1
        self._awaited = False
        try:
            yield
        finally:
            self.readers -= 1

    def read(self, link: "Link", timeout: float | None, view: View[T], only: type = object) -> Iterator[Any]:
        """The view of each event as it comes, until nothing has come for `timeout` seconds.

        Views that are not of the type `only` are passed over.
        """

        def boxes() -> Generator[Iterator[Any], None, None]:
            self._begin(link)
            while (box := self._next_box(view, only)) is not None or link.wait(lambda: self.items, timeout):
                yield box or iter(())

        source = self._counted(boxes())
        reading: Any = _Reading.from_iterable(source)
        reading.close = source.close
        return reading  # type: ignore[no-any-return]

    def read_async(self, link: "Link", timeout: float | None, view: View[T], only: type = object) -> AsyncIterator[Any]:
        async def views() -> AsyncGenerator[Any, None]:
            self._begin(link)
            while (box := self._next_box(view, only)) is not None or await link.wait_async(lambda: self.items, timeout):
                await link.waiters.give_way()
                for event in box or ():
                    yield event

        return self._counted(views())  # type: ignore[no-any-return]

    def _counted(self, loop: Any) -> Any:
        """A loop is known only weakly, so that no code has to run when it is dropped."""
        self._loops.difference_update([each for each in self._loops.copy() if each() is None])
        self._loops.add(weakref.ref(loop))
        return loop

    def _begin(self, link: "Link") -> None:
        link.check_process()
        self._awaited = False

    def _next_box(self, view: View[T], only: type) -> Iterator[Any] | None:
        """The box of the oldest event that is still unread, if there is one."""
        items, boxes = self.items, self._boxes
        while True:
            try:
                item = items[0]
            except IndexError:
                return None
            key = id(item)
            entry = boxes.get(key)
            if entry is None:
                shown = view(item)
                entry = boxes.setdefault(key, (shown, iter((shown,)), item))
            shown, box, _ = entry
            try:
                if items[0] is item:  # Otherwise another loop has had it, and this box is a second one.
                    if not isinstance(shown, only):
                        next(box, None)
                    if length_hint(box):
                        return box
                    items.remove(item)
            except (IndexError, ValueError):  # Another loop has just removed it.
                pass
            boxes.pop(key, None)


def _is_going(loop: Any) -> bool:
    if isinstance(loop, Generator):
        return bool(loop.gi_running or loop.gi_suspended)  # type: ignore[attr-defined]
    return loop is not None and loop.ag_frame is not None
