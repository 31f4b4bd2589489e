"""What an order would trade in a book, found without changing it."""

from matchgate.engine.book.book import Book
from matchgate.engine.book.levels import BookOrder
from matchgate.engine.tasks import Stepwise

_ORDERS_PER_STEP = 32  # Ending a step costs as much as looking at several orders.


def preview(book: Book, taker: BookOrder, limit: int) -> Stepwise[tuple[int, int]]:
    """The lots that `Book.submit` would trade, and their value in ticks times lots."""
    wanted, value, seen = taker.left, 0, 0
    own = taker.holding if taker.cancels_incoming or taker.cancels_resting else None
    for level in (book.asks if taker.is_buy else book.bids).levels():
        if limit and (level.price > limit if taker.is_buy else level.price < limit):
            break
        shown = total = 0
        stopped, maker = False, level.head
        while maker is not None and shown < wanted and not stopped:
            if seen % _ORDERS_PER_STEP == 0:
                yield None
            seen += 1
            if maker.holding is not own:
                shown += maker.shown
                total += maker.left
            elif taker.cancels_incoming:
                stopped, total = True, shown  # Fresh iceberg slices would queue behind the own order.
            maker = maker.behind
        qty = min(wanted, total)
        wanted -= qty
        value += qty * level.price
        if stopped or not wanted:
            break
    return taker.left - wanted, value
