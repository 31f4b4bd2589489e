"""What an order would trade in a book, found without changing it."""

from matchgate.engine.book.book import Book
from matchgate.engine.book.levels import BookOrder
from matchgate.engine.tasks import Stepwise

_ORDERS_PER_STEP = 32  # Looking at an order costs a tenth of ending a step. Each level is a step too.


def preview(book: Book, taker: BookOrder, limit: int) -> Stepwise[tuple[int, int]]:
    """The lots that `Book.submit` would trade, and their value in ticks times lots."""
    wanted, value = taker.left, 0
    own = taker.holding if taker.cancels_incoming or taker.cancels_resting else None
    for level in (book.asks if taker.is_buy else book.bids).levels():
        if limit and (level.price > limit if taker.is_buy else level.price < limit):
            break
        shown = total = 0
        stopped = False
        for count, maker in enumerate(level.orders()):
            if count % _ORDERS_PER_STEP == 0:
                yield None
            if maker.holding is not own:
                shown += maker.shown
                total += maker.left
            elif taker.cancels_incoming:
                stopped, total = True, shown  # Fresh iceberg slices would queue behind the own order.
            if stopped or shown >= wanted:
                break
        qty = min(wanted, total)
        wanted -= qty
        value += qty * level.price
        if stopped or not wanted:
            break
    return taker.left - wanted, value
