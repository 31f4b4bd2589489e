"""Prints AAPL's trades and best prices until the market has been quiet for two seconds. It needs no account."""

from matchgate import Feed

with Feed("AAPL") as feed:
    book = feed.book("AAPL")
    print(f"bid {book.bid}, ask {book.ask}")
    for trade in feed.trades(timeout=2):
        book = feed.book("AAPL", depth=1)
        print(f"{trade.qty} at {trade.price}; now bid {book.bid}, ask {book.ask}")
