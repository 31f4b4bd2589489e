"""When each open order expires: earliest first, and among equals in order of arrival.

Each market has a heap of its orders' deadlines, and one more heap has the earliest of each market. So a market can be
left out for a while, however many orders it has. Every operation takes logarithmic time, with no clean-up left over.
"""

from typing import Any

from matchgate.engine.accounts import Order


class Deadline:
    def __init__(self, order: Order, arrival: int) -> None:
        self.order = order
        self.time = order.expires
        self.arrival = arrival
        self.slot = 0

    def before(self, other: "Deadline") -> bool:
        return self.time < other.time or (self.time == other.time and self.arrival < other.arrival)


class Heap:
    """Each deadline knows its slot, so it can leave from anywhere."""

    def __init__(self) -> None:
        self.items: list[Deadline] = []

    def first(self) -> Deadline | None:
        return self.items[0] if self.items else None

    def add(self, deadline: Deadline) -> None:
        self.items.append(deadline)
        self._settle(deadline, len(self.items) - 1)

    def remove(self, deadline: Deadline) -> None:
        last = self.items.pop()
        if last is not deadline:
            self._settle(last, deadline.slot)

    def _settle(self, deadline: Deadline, slot: int) -> None:
        items = self.items
        while slot > 0 and deadline.before(items[(slot - 1) >> 1]):
            slot = self._move((slot - 1) >> 1, slot)
        while 2 * slot + 1 < len(items):
            child = 2 * slot + 1
            other = items[child]
            if child + 1 < len(items) and not other.before(items[child + 1]):
                child += 1
            if deadline.before(items[child]):
                break
            slot = self._move(child, slot)
        items[slot] = deadline
        deadline.slot = slot

    def _move(self, source: int, target: int) -> int:
        moved = self.items[target] = self.items[source]
        moved.slot = target
        return source


class Expiries:
    def __init__(self) -> None:
        self._arrivals = 0
        self._deadlines: dict[Order, Deadline] = {}
        self._by_market: dict[Any, Heap] = {}
        self._leaders = Heap()  # A copy of the first deadline of each market that is not busy.
        self._leader_of: dict[Any, Deadline] = {}

    def add(self, order: Order) -> None:
        self._arrivals += 1
        deadline = self._deadlines[order] = Deadline(order, self._arrivals)
        heap = self._by_market.get(order.holding.market)
        if heap is None:
            heap = self._by_market[order.holding.market] = Heap()
        heap.add(deadline)
        if deadline.slot == 0:
            self.review(order.holding.market)

    def remove(self, order: Order) -> None:
        deadline = self._deadlines.pop(order)
        heap = self._by_market[order.holding.market]
        heap.remove(deadline)
        if deadline.slot == 0:
            self.review(order.holding.market)

    def review(self, market: Any) -> None:
        """Call when a market becomes busy, or free again."""
        leader = self._leader_of.pop(market, None)
        if leader is not None:
            self._leaders.remove(leader)
        heap = self._by_market.get(market)
        first = None if heap is None or market.busy else heap.first()
        if first is not None:
            leader = self._leader_of[market] = Deadline(first.order, first.arrival)
            self._leaders.add(leader)

    def first(self) -> Order | None:
        """The next order to expire, busy markets aside."""
        deadline = self._leaders.first()
        return None if deadline is None else deadline.order

    def first_in(self, market: Any) -> Order | None:
        heap = self._by_market.get(market)
        deadline = None if heap is None else heap.first()
        return None if deadline is None else deadline.order

    def orders(self) -> list[Order]:
        """All of them, in the order in which they will expire. The sort is stable, and they are kept by arrival."""
        return sorted(self._deadlines, key=_expires)


def _expires(order: Order) -> int:
    return order.expires
