"""One side of a book: a queue of orders at each price, and a heap that keeps the best price on top."""

import heapq
from collections.abc import Iterator

from matchgate.engine.accounts import Holding, Order


class BookOrder(Order):
    """An order with its place in a queue.

    `shown` is the part on display, `display` an iceberg's slice, and `ref` its public name.
    `stop` is 0 unless the order waits for its trigger.
    """

    def assign(self, holding: Holding, order_id: int, is_buy: bool, qty: int, price: int) -> None:
        Order.assign(self, holding, order_id, is_buy, qty, price)
        self.level: Level | None = None
        self.ahead: BookOrder | None = None
        self.behind: BookOrder | None = None
        self.ref = self.shown = self.display = self.stop = 0
        self.rests = price != 0
        self.all_or_none = self.post_only = self.cancels_resting = self.cancels_incoming = False


class Level:
    """The queue at one price, as a doubly linked list, so that any order leaves it in constant time."""

    def __init__(self, price: int, rank: int) -> None:
        self.price = price
        self.rank = rank
        self.shown = 0
        self.slot = 0
        self.head: BookOrder | None = None
        self.tail: BookOrder | None = None

    def orders(self) -> Iterator[BookOrder]:
        order = self.head
        while order is not None:
            yield order
            order = order.behind


class Side:
    """Each level knows its slot in the heap, so it can leave from anywhere in logarithmic time."""

    def __init__(self, highest_first: bool) -> None:
        self.highest_first = highest_first
        self._levels: dict[int, Level] = {}
        self._heap: list[Level] = []

    def best(self) -> Level | None:
        return self._heap[0] if self._heap else None

    def append(self, order: BookOrder, price: int) -> Level:
        level = self._levels.get(price)
        if level is None:
            level = Level(price, -price if self.highest_first else price)
            self._levels[price] = level
            self._heap.append(level)
            self._settle(level, len(self._heap) - 1)
        order.level = level
        order.ahead = level.tail
        order.behind = None
        if level.tail is None:
            level.head = order
        else:
            level.tail.behind = order
        level.tail = order
        level.shown += order.shown
        return level

    def remove(self, order: BookOrder, level: Level) -> None:
        if order.ahead is None:
            level.head = order.behind
        else:
            order.ahead.behind = order.behind
        if order.behind is None:
            level.tail = order.ahead
        else:
            order.behind.ahead = order.ahead
        order.level = order.ahead = order.behind = None
        level.shown -= order.shown
        if level.head is None:
            del self._levels[level.price]
            last = self._heap.pop()
            if last is not level:
                self._settle(last, level.slot)

    def levels(self) -> Iterator[Level]:
        """The levels from the best on. Stopping early costs nothing for those not reached."""
        frontier = [(self._heap[0].rank, 0)] if self._heap else []
        while frontier:
            slot = heapq.heappop(frontier)[1]
            yield self._heap[slot]
            for child in range(2 * slot + 1, min(2 * slot + 3, len(self._heap))):
                heapq.heappush(frontier, (self._heap[child].rank, child))

    def orders(self) -> Iterator[BookOrder]:
        for level in self.levels():
            yield from level.orders()

    def _settle(self, level: Level, slot: int) -> None:
        """Put `level` into the hole at `slot`, then move it up or down until the heap is in order."""
        heap = self._heap
        while slot > 0:
            other = heap[(slot - 1) >> 1]
            if other.rank < level.rank:
                break
            heap[slot] = other
            slot, other.slot = other.slot, slot
        while 2 * slot + 1 < len(heap):
            other = heap[2 * slot + 1]
            if 2 * slot + 2 < len(heap):
                sibling = heap[2 * slot + 2]
                if sibling.rank < other.rank:
                    other = sibling
            if level.rank <= other.rank:
                break
            heap[slot] = other
            slot, other.slot = other.slot, slot
        heap[slot] = level
        level.slot = slot
