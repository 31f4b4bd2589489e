"""The call auction that uncrosses a book at a single price."""

import heapq
from collections import Counter

from matchgate.engine.book.book import Book
from matchgate.engine.book.reporter import Reporter
from matchgate.engine.market import Market
from matchgate.engine.tasks import Steps, Stepwise


def uncross(market: Market, book: Book, reporter: Reporter, reference: int) -> Steps:
    """Trade by price and time at the clearing price. Hidden quantity takes part.

    All pay as makers. Nobody takes, so there is no fee to pay a rebate from.
    """
    bid, ask = book.bids.best(), book.asks.best()
    if bid is None or ask is None or bid.price < ask.price:
        return
    price = yield from _clearing_price(book, ask.price, bid.price, reference)
    while (bid := book.reachable(False, price)) and (ask := book.reachable(True, price)):
        buy, sell = bid.head, ask.head
        assert buy is not None and sell is not None
        qty = min(buy.shown, sell.shown)
        trade = reporter.print_trade(qty, price, None)
        market.fund_rebates(0)
        for order, level in ((buy, bid), (sell, ask)):
            order.left -= qty
            market.fill(order, qty, price, True, trade)
            book.consume(order, level, qty)
        market.fund_rebates(None)
        yield None


def _clearing_price(book: Book, lowest: int, highest: int, reference: int) -> Stepwise[int]:
    """Of the limit prices: most volume, then least imbalance, then nearest the reference, then lowest."""
    bids: Counter[int] = Counter()
    asks: Counter[int] = Counter()
    for side, totals in ((book.bids, bids), (book.asks, asks)):
        for order in side.orders():
            if not lowest <= order.price <= highest:
                break
            totals[order.price] += order.left
            yield None
    supply, demand, previous = 0, bids.total(), 0
    best = (0, 0, 0, 0)
    for price in heapq.merge(reversed(bids), asks):
        if price != previous:
            supply += asks[price]
            best = min(best, (-min(demand, supply), abs(demand - supply), abs(price - reference), price))
            demand -= bids[price]
            previous = price
        yield None
    return best[-1]
