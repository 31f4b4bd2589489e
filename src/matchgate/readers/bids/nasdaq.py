"""Reads a LOBSTER record as bids that live until their cancellation or execution.

Each part of an order that leaves the book is a bid that expires at that moment, and what never leaves expires when
the file ends. Resting orders never cross, so the other side of the executions is needed too: those of one instant and
side make one incoming bid, at the worst price among them, which expires as it arrives. Hidden executions, and those
of orders from before the file, are left out.
"""

from dataclasses import replace

from matchgate.protocol.limits import MAX_BOOK_QTY, MAX_PRICE
from matchgate.protocol.units import Units
from matchgate.readers import lobster
from matchgate.readers.bids.records import BidStream, TimedBid, check_count
from matchgate.readers.recorded import PRICE_UNIT
from matchgate.readers.source import Source
from matchgate.readers.steps import Dialect


def read_nasdaq(source: Source, dialect: Dialect) -> BidStream:
    parts: list[tuple[int, TimedBid]] = []  # Each with the line on which it arrived.
    resting: dict[int, tuple[int, TimedBid]] = {}
    takers: list[TimedBid] = []
    time = 0
    for message in lobster.read_messages(source, dialect):
        time = max(time, message.time)
        changes_book = message.kind <= lobster.EXECUTE
        if changes_book and not (0 < message.shares <= MAX_BOOK_QTY and 0 < message.price <= MAX_PRICE):
            raise source.error(message.line, "the size or price is out of range")
        if message.kind == lobster.ADD:
            resting[message.ref] = message.line, TimedBid(message.is_buy, message.shares, message.price, time, time)
        elif changes_book and message.ref in resting:
            line, order = resting[message.ref]
            shares = order.qty if message.kind == lobster.DELETE else min(order.qty, message.shares)
            parts.append((line, replace(order, qty=shares, expires=time)))
            order.qty -= shares
            if not order.qty:
                del resting[message.ref]
            if message.kind == lobster.EXECUTE and not _joins_sweep(takers, order, shares, time):
                takers.append(TimedBid(not order.is_buy, shares, order.price, time, time))
                parts.append((message.line, takers[-1]))
        check_count(len(parts) + len(resting), source.name)
    parts += [(line, replace(order, expires=time)) for line, order in resting.values()]
    market = lobster.market_of(source, dialect)
    note = f"Orders live until their cancellation or execution. Incoming bids, made from executions: {len(takers):,}."
    bids = [bid for _, bid in sorted(parts, key=lambda part: part[0])]
    return BidStream(market, Units(market, PRICE_UNIT, 1), bids, [note])


def _joins_sweep(takers: list[TimedBid], maker: TimedBid, shares: int, time: int) -> bool:
    """Add an execution to the latest incoming bid, if it has the same instant and side. Returns whether it had."""
    if not takers or takers[-1].arrives != time or takers[-1].is_buy == maker.is_buy:
        return False
    taker = takers[-1]
    taker.qty += shares
    taker.price = max(taker.price, maker.price) if taker.is_buy else min(taker.price, maker.price)
    return True
