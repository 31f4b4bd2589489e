"""Stop orders that wait for their trigger, out of sight of the feed."""

from matchgate.engine.book.levels import BookOrder, Side


class Stops:
    """While an order waits here, its `ref` is its number in order of arrival."""

    def __init__(self) -> None:
        self.buys = Side(False)
        self.sells = Side(True)
        self.arrivals = 0

    def add(self, order: BookOrder) -> None:
        self.arrivals += 1
        order.ref = self.arrivals
        (self.buys if order.is_buy else self.sells).append(order, order.stop)

    def remove(self, order: BookOrder) -> None:
        if order.level is not None:
            (self.buys if order.is_buy else self.sells).remove(order, order.level)

    def take_triggered(self, low: int, high: int) -> list[BookOrder]:
        """Remove the stops that trades from `low` to `high` have reached, and give them oldest first."""
        triggered = []
        for side in (self.buys, self.sells):
            while (level := side.best()) and (level.price <= high if side is self.buys else level.price >= low):
                for order in list(level.orders()):
                    side.remove(order, level)
                    triggered.append(order)
        return sorted(triggered, key=lambda order: order.ref)

    def orders(self) -> list[BookOrder]:
        return sorted([*self.buys.orders(), *self.sells.orders()], key=lambda order: order.ref)
