"""Price-time matching. It knows nothing of money or messages, and tells a listener what happens."""

from matchgate.engine.book.levels import BookOrder, Level, Side


class Listener:
    def traded(self, maker: BookOrder, taker: BookOrder, qty: int, price: int) -> None:
        """Both orders' `left` have already fallen by `qty`."""

    def showed(self, order: BookOrder, level: Level, joined: bool) -> None:
        """`order.shown` changed. `joined` says that the order has just gone to the back of the queue."""

    def prevented(self, order: BookOrder) -> None:
        """The order must not trade with its owner's. It is out of the book, and the listener ends it."""


class Book:
    def __init__(self, listener: Listener) -> None:
        self.bids = Side(True)
        self.asks = Side(False)
        self.listener = listener

    def submit(self, order: BookOrder, limit: int, most: int = -1) -> bool:
        """Trade at resting prices up to `limit` (0 for any), then rest the remainder if the order rests.

        False if it has stopped after meeting `most` orders, and must be called again.
        """
        level = self.reachable(order.is_buy, limit)
        while level is not None and order.left:
            if most == 0:
                return False
            most -= 1
            maker = level.head
            assert maker is not None
            if (order.cancels_resting or order.cancels_incoming) and maker.holding is order.holding:
                if order.cancels_resting:
                    self.remove(maker)
                    self.listener.prevented(maker)
                if order.cancels_incoming:
                    self.listener.prevented(order)
                    return True
            else:
                qty = min(order.left, maker.shown)
                order.left -= qty
                maker.left -= qty
                self.listener.traded(maker, order, qty, level.price)
                self.consume(maker, level, qty)
            level = self.reachable(order.is_buy, limit)
        if order.left and order.rests:
            self.rest(order)
        return True

    def reachable(self, is_buy: bool, limit: int) -> Level | None:
        """The best opposite level, if an order with this limit could trade there."""
        level = self.asks.best() if is_buy else self.bids.best()
        if level is None or (limit and (level.price > limit if is_buy else level.price < limit)):
            return None
        return level

    def rest(self, order: BookOrder) -> None:
        order.shown = min(order.left, order.display) if order.display else order.left
        side = self.bids if order.is_buy else self.asks
        self.listener.showed(order, side.append(order, order.price), True)

    def remove(self, order: BookOrder) -> None:
        level = order.level
        if level is not None:
            side = self.bids if order.is_buy else self.asks
            side.remove(order, level)
            order.shown = 0
            self.listener.showed(order, level, False)

    def consume(self, order: BookOrder, level: Level, qty: int) -> None:
        """Show `qty` less, keeping the order's place. An iceberg's next slice joins the back."""
        if qty < order.shown:
            order.shown -= qty
            level.shown -= qty
            self.listener.showed(order, level, False)
        else:
            self.remove(order)
            if order.left:
                self.rest(order)
