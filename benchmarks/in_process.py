"""Rates without sockets. Each function returns operations a second of CPU time, and checks its trades."""

import gc
import time
import tomllib
import tracemalloc
from collections.abc import Callable

import liquibook
import msgspec
import orderly_chaos
from workload import ACCOUNT, MID, Op, Workload, venue_text

from matchgate.engine.book.book import Book, Listener
from matchgate.engine.book.levels import BookOrder
from matchgate.engine.engine import Engine
from matchgate.engine.venue import Venue, build_engine
from matchgate.protocol.codec import decode_trading, encode
from matchgate.protocol.commands import Cancel, Place
from matchgate.protocol.feed import Trade

BATCH = 1_000


def _timed(work: Workload, run: Callable[[list[Op]], None], trades: list[tuple[int, int]]) -> float:
    """The collector is off for all alike."""
    run(work.ops[: work.warm])
    ops = [tuple(op) for op in work.ops[work.warm :]]
    gc.collect()
    gc.disable()
    began = time.process_time()
    run(ops)
    seconds = time.process_time() - began
    gc.enable()
    assert trades == work.trades, "the engines disagree"
    return work.timed / seconds


def our_book(work: Workload) -> float:
    trades, orders = [], {}

    class Fills(Listener):
        def traded(self, maker, taker, qty, price):
            trades.append((qty, price))

    book = Book(Fills())

    def run(ops):
        submit, remove = book.submit, book.remove
        for number, is_buy, price, qty in ops:
            if qty:
                orders[number] = order = BookOrder(None, number, is_buy, qty, price)
                submit(order, price)
            else:
                remove(orders.pop(number))

    return _timed(work, run, trades)


def liquibook_book(work: Workload) -> float:
    trades, orders = [], {}

    class Fills(liquibook.OrderListener):
        def on_accept(self, order):
            pass

        def on_cancel(self, order):
            pass

        def on_fill(self, taker, maker, qty, price):
            trades.append((qty, price))

    book, listener = liquibook.DepthOrderBook(), Fills()
    book.set_order_listener(listener)

    def run(ops):
        add, cancel, make = book.add, book.cancel, liquibook.SimpleOrder
        for number, is_buy, price, qty in ops:
            if qty:
                orders[number] = order = make(is_buy, price, qty)
                add(order)
            else:
                cancel(orders.pop(number))

    return _timed(work, run, trades)


def orderly_chaos_book(work: Workload) -> float:
    trades = []
    book = orderly_chaos.LimitOrderBook(on_trade=lambda trade: trades.append((trade.quantity, trade.price)))

    def run(ops):
        buy, sell, cancel = book.limit_buy, book.limit_sell, book.cancel
        for number, is_buy, price, qty in ops:
            if qty:
                (buy if is_buy else sell)(number, qty, price)
            else:
                cancel(number)

    return _timed(work, run, trades)


def funded_engine(markets: int = 1) -> Engine:
    return build_engine(msgspec.convert(tomllib.loads(venue_text(markets)), Venue))


def batches(commands: list, size: int = BATCH) -> list[list]:
    return [commands[start : start + size] for start in range(0, len(commands), size)]


def our_engine(work: Workload, markets: int = 1) -> float:
    """Decoded commands in, with account checks; private and feed events out, as the frames to send.

    With several markets, each runs the whole workload, and consecutive commands go to different markets.
    """
    engine, trades, commands = funded_engine(markets), [], []
    for n, op in enumerate(work.ops):
        for m in range(markets):
            number, side = n * markets + m + 1, "buy" if op.is_buy else "sell"
            place = Place(number, f"M{m}", side, op.qty, op.price)
            commands.append(place if op.qty else Cancel(number, (op.order - 1) * markets + m + 1))
    seconds = 0.0
    gc.collect()
    gc.disable()
    for timed, part in ((False, commands[: work.warm * markets]), (True, commands[work.warm * markets :])):
        for batch in batches(part):
            batch = decode_trading(encode(batch))
            began = time.process_time()
            engine.apply(ACCOUNT, batch)
            output = engine.take_output()
            spent = time.process_time() - began
            trades += [(e.qty, e.price) for e in output.notable_events()[1].get("M0", ()) if type(e) is Trade]
            began = time.process_time()
            del output
            seconds += timed * (spent + time.process_time() - began)
    gc.enable()
    assert trades == work.trades, "the engines disagree"
    return work.timed * markets / seconds


def bytes_per_order(count: int = 1_000_000) -> float:
    """All that the engine allocates and keeps, for orders spread over 2,000 prices."""
    engine = funded_engine()
    tracemalloc.start()
    for first in range(1, count + 1, BATCH):
        batch = [Place(n, "M0", "buy", 10, MID - n % 2_000) for n in range(first, first + BATCH)]
        engine.apply(ACCOUNT, decode_trading(encode(batch)))
        engine.take_events()
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert engine.context.open_orders == count
    return kept / count
