"""Streams of operations that every engine under test can run, and that give them all the same trades."""

import os
import random
from pathlib import Path
from typing import NamedTuple

from matchgate.engine.book.book import Book, Listener
from matchgate.engine.book.levels import BookOrder
from matchgate.protocol.commands import Amend, Cancel, Place
from matchgate.readers.logs import open_log
from matchgate.readers.source import Source
from matchgate.readers.steps import Dialect
from matchgate.replay.runner import Replay

MID = 1_000_000
ACCOUNT = "bench"


class Op(NamedTuple):
    """A limit order, or with `qty` 0 the cancel of `order`."""

    order: int
    is_buy: bool
    price: int
    qty: int


class Workload(NamedTuple):
    """The first `warm` operations build the book and are not timed. `trades` is every (qty, price)."""

    name: str
    ops: list[Op]
    warm: int
    trades: list[tuple[int, int]]

    @property
    def timed(self) -> int:
        return len(self.ops) - self.warm

    def commands(self, market: str = "M0") -> list[Place | Cancel]:
        return [
            Place(n, market, "buy" if op.is_buy else "sell", op.qty, op.price) if op.qty else Cancel(n, op.order)
            for n, op in enumerate(self.ops, 1)
        ]


def venue_text(markets: int = 1) -> str:
    names = [f"M{n}" for n in range(markets)]
    tables = "".join(f'[markets.{name}]\nkind = "book"\ntick = "0.01"\n' for name in names)
    positions = ", ".join(f'{name} = "1e12"' for name in names)
    return f'{tables}[accounts.{ACCOUNT}]\ncash = "1e18"\nmax_open_orders = 5000000\npositions = {{ {positions} }}\n'


class _Builder(Listener):
    """Follows the book while the stream is made, so that every cancel names an order that is still open."""

    def __init__(self) -> None:
        self.book = Book(self)
        self.ops: list[Op] = []
        self.trades: list[tuple[int, int]] = []
        self.open = 0

    def traded(self, maker: BookOrder, taker: BookOrder, qty: int, price: int) -> None:
        self.trades.append((qty, price))
        self.open -= not maker.left

    def add(self, is_buy: bool, price: int, qty: int) -> BookOrder:
        order = BookOrder(None, len(self.ops) + 1, is_buy, qty, price)
        self.ops.append(Op(order.id, is_buy, price, qty))
        self.book.submit(order, price)
        self.open += bool(order.left)
        return order

    def cancel(self, order: BookOrder) -> None:
        if order.left:
            self.ops.append(Op(order.id, order.is_buy, 0, 0))
            self.book.remove(order)
            order.left = 0
            self.open -= 1


def synthetic(resting: int, count: int, levels: int | None = None, seed: int = 1) -> Workload:
    """50% adds, 42% cancels of a random open order, 8% marketable.

    Adds fall near the touch, or evenly over `levels` prices. Takers are sized to keep the book near `resting`.
    """
    rng, builder, orders = random.Random(seed), _Builder(), []

    def add() -> None:
        is_buy = rng.random() < 0.5
        away = 1 + (rng.randrange(levels // 2) if levels else int(rng.expovariate(1 / 8)))
        orders.append(builder.add(is_buy, MID - away if is_buy else MID + away, rng.randint(1, 100)))

    for _ in range(resting):
        add()
    while len(builder.ops) < resting + count:
        draw = rng.random()
        if draw < 0.5:
            add()
        elif draw < 0.92:
            while orders:
                at = rng.randrange(len(orders))
                orders[at], orders[-1] = orders[-1], orders[at]
                if (order := orders.pop()).left:
                    builder.cancel(order)
                    break
        else:
            is_buy = rng.random() < 0.5
            qty = rng.randint(1, 120 if builder.open > resting else 80)
            builder.cancel(builder.add(is_buy, MID + 500_000 if is_buy else MID - 500_000, qty))
    return Workload(f"{resting:,} resting", builder.ops, resting, builder.trades)


def nasdaq_hour() -> Workload | None:
    """The LOBSTER hour. A partial cancel becomes a cancel and a new order, which every engine can run."""
    folder = Path(os.environ.get("MATCHGATE_TEST_DATA", "."), "lobster", "AAPL_1h")
    if not folder.is_dir():
        return None
    builder, orders = _Builder(), {}
    with Source(next(folder.glob("*message*")), print) as source:
        for step in open_log(source, Replay().units_of, Dialect()).steps:
            for command in step.commands:
                if isinstance(command, Place):
                    orders[command.id] = builder.add(command.side == "buy", command.price, command.qty)
                    if command.tif == "ioc":
                        builder.cancel(orders[command.id])
                    continue
                old = orders[command.order]
                left = old.left - (old.qty - command.qty) if isinstance(command, Amend) else 0
                builder.cancel(old)
                if left > 0:
                    orders[command.order] = builder.add(old.is_buy, old.price, left)
    return Workload("AAPL hour", builder.ops, 0, builder.trades)
