"""Turns what happens in a book into fills and feed events."""

from matchgate.engine.book.book import Book, Listener
from matchgate.engine.book.levels import BookOrder, Level
from matchgate.engine.market import Market
from matchgate.engine.stream import Layout
from matchgate.protocol import reasons
from matchgate.protocol.feed import OrderChange, Top, Trade

_TRADE, _ORDER_CHANGE, _TOP = Layout(Trade), Layout(OrderChange), Layout(Top)


class Reporter(Listener):
    """`high` and `low` span the prices traded since the stops were last checked, and are 0 if none was."""

    def __init__(self, market: Market) -> None:
        self.market = market
        self.feed = market.feed
        self.high = self.low = 0
        self.bid = self.bid_qty = self.ask = self.ask_qty = 0

    def traded(self, maker: BookOrder, taker: BookOrder, qty: int, price: int) -> None:
        trade = self.print_trade(qty, price, maker)
        self.market.fill(taker, qty, price, False, trade)
        self.market.fill(maker, qty, price, True, trade)

    def showed(self, order: BookOrder, level: Level, joined: bool) -> None:
        feed = self.feed
        feed.begin(_ORDER_CHANGE)
        feed.number(feed.next_seq())
        if joined:
            order.ref = feed.seq
        feed.number(order.ref)
        feed.side(order.is_buy)
        feed.number(level.price)
        feed.number(order.shown)
        feed.number(level.shown)

    def prevented(self, order: BookOrder) -> None:
        self.market.cancel(order, reasons.SELF_TRADE)

    def print_trade(self, qty: int, price: int, maker: BookOrder | None) -> int:
        """`maker` is None in an auction, where nobody takes."""
        feed = self.feed
        feed.begin(_TRADE)
        feed.number(feed.next_seq())
        feed.number(self.market.context.time)
        feed.number(price)
        feed.number(qty)
        if maker is None:
            feed.nil()
        else:
            feed.side(not maker.is_buy)
            feed.number(maker.ref)
        feed.note()
        self.market.last_price = price
        self.high = max(self.high, price)
        self.low = min(self.low, price) if self.low else price
        return feed.seq

    def read_top(self, book: Book) -> bool:
        """Note the best bid and ask, and say whether they have changed."""
        bid = bid_qty = ask = ask_qty = 0
        level = book.bids.best()
        if level is not None:
            bid, bid_qty = level.price, level.shown
        level = book.asks.best()
        if level is not None:
            ask, ask_qty = level.price, level.shown
        if bid == self.bid and bid_qty == self.bid_qty and ask == self.ask and ask_qty == self.ask_qty:
            return False
        self.bid, self.bid_qty, self.ask, self.ask_qty = bid, bid_qty, ask, ask_qty
        return True

    def publish_top(self, book: Book) -> None:
        if self.read_top(book):
            feed = self.feed
            feed.begin(_TOP)
            feed.number(feed.next_seq())
            feed.number(self.bid)
            feed.number(self.bid_qty)
            feed.number(self.ask)
            feed.number(self.ask_qty)

    def top(self, seq: int) -> Top:
        return Top(seq, self.bid, self.bid_qty, self.ask, self.ask_qty)
