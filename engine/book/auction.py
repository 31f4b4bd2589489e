"""The call auction that uncrosses a book at a single price."""

from collections import Counter
from itertools import accumulate, takewhile

from matchgate.engine.book.book import Book
from matchgate.engine.book.reporter import Reporter
from matchgate.engine.market import Market


def uncross(market: Market, book: Book, reporter: Reporter, reference: int) -> None:
    """Trade by price and time at the clearing price. Hidden quantity takes part, and all pay as makers."""
    bid, ask = book.bids.best(), book.asks.best()
    if bid is None or ask is None or bid.price < ask.price:
        return
    price = _clearing_price(book, ask.price, bid.price, reference)
    while (bid := book.reachable(False, price)) and (ask := book.reachable(True, price)):
        buy, sell = bid.head, ask.head
        assert buy is not None and sell is not None
        qty = min(buy.shown, sell.shown)
        trade = reporter.print_trade(qty, price, None)
        for order, level in ((buy, bid), (sell, ask)):
            order.left -= qty
            market.fill(order, qty, price, True, trade)
            book.consume(order, level, qty)


def _clearing_price(book: Book, lowest: int, highest: int, reference: int) -> int:
    """Of the limit prices: most volume, then least imbalance, then nearest the reference, then lowest."""
    bids: Counter[int] = Counter()
    asks: Counter[int] = Counter()
    for side, totals in ((book.bids, bids), (book.asks, asks)):
        for order in takewhile(lambda order: lowest <= order.price <= highest, side.orders()):
            totals[order.price] += order.left
    prices = sorted(bids.keys() | asks.keys())
    supply = accumulate(asks[price] for price in prices)
    demand = reversed(list(accumulate(bids[price] for price in reversed(prices))))
    return min(
        (-min(buying, selling), abs(buying - selling), abs(price - reference), price)
        for price, buying, selling in zip(prices, demand, supply, strict=True)
    )[-1]
