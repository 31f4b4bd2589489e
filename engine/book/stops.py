"""Stop orders that wait for their trigger, out of sight of the feed."""

import heapq

from matchgate.engine.book.levels import BookOrder, Side
from matchgate.engine.tasks import Steps


class Stops:
    """While an order waits here, its `ref` is its number in order of arrival."""

    def __init__(self) -> None:
        self.buys = Side(False)
        self.sells = Side(True)
        self.arrivals = 0
        self._waves = 0
        self._triggered: list[tuple[int, int, BookOrder]] = []

    def add(self, order: BookOrder) -> None:
        self.arrivals += 1
        order.ref = self.arrivals
        (self.buys if order.is_buy else self.sells).append(order, order.stop)

    def remove(self, order: BookOrder) -> None:
        if order.level is not None:
            (self.buys if order.is_buy else self.sells).remove(order, order.level)

    def reached(self, low: int, high: int) -> BookOrder | None:
        """One of the stops that trades from `low` to `high` have reached."""
        if (level := self.buys.best()) and level.price <= high:
            return level.head
        if (level := self.sells.best()) and level.price >= low:
            return level.head
        return None

    def trigger(self, low: int, high: int) -> Steps:
        """Queue all the stops that were reached, oldest first, behind those that were triggered earlier."""
        self._waves += 1
        while order := self.reached(low, high):
            self.remove(order)
            heapq.heappush(self._triggered, (self._waves, order.ref, order))
            yield None

    def next_triggered(self) -> BookOrder | None:
        return heapq.heappop(self._triggered)[2] if self._triggered else None

    def orders(self) -> list[BookOrder]:
        return sorted([*self.buys.orders(), *self.sells.orders()], key=lambda order: order.ref)
