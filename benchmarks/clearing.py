"""The clearing market beside the order book, on the same generated bids, in CPU time.

    python benchmarks/clearing.py

Bids go through the engine in this process, with its checks, accounts and events, and without sockets or a journal.
Contestants take turns on each chunk of a stream, so that a noisy machine slows them alike. Exits 1 on a missed target.
"""

import argparse
import gc
import random
import statistics
import sys
import time
from collections.abc import Iterator
from itertools import islice

from matchgate.cli.common.output import say, show_table
from matchgate.engine.clearing.terms import UNNAMED_ACCOUNT
from matchgate.engine.venue import Venue, build_engine
from matchgate.protocol.commands import Place

CHUNK = 1_000
SHORT_RUN = 30_000
LIFE = 1_230  # The mean, in arrivals. Some bids are taken early, and at least 1,000 must stay live.
LEAST_SHARE = 1 / 20
FLAT = 1.25

PRICES = {
    "uniform": lambda draws, is_buy: draws.randint(1, 100),
    "bell": lambda draws, is_buy: min(100, max(1, round(draws.gauss(50, 10)))),
    "buyers higher": lambda draws, is_buy: draws.randint(31, 100) if is_buy else draws.randint(1, 70),
    "buyers lower": lambda draws, is_buy: draws.randint(1, 70) if is_buy else draws.randint(31, 100),
}


def stream(prices: str, most: int = 1, scale: int = 1) -> Iterator[Place]:
    """Bid n arrives at time n, for `scale` times 1 to `most` lots."""
    draws = random.Random(1)
    for number in range(1, sys.maxsize):
        is_buy, qty = draws.random() < 0.5, scale * (1 + int(draws.random() * most))
        price, expires = PRICES[prices](draws, is_buy), number + draws.randint(0, 2 * LIFE)
        yield Place(number, "X", "buy" if is_buy else "sell", qty, price, expires=expires)


class Contestant:
    def __init__(self, bids: Iterator[Place], policy: str | None = "wait", objective: str = "trades") -> None:
        clearing = {"kind": "clearing", "policy": policy, "objective": objective, "min_price": 1, "max_price": 100}
        self.engine = build_engine(Venue({"X": {"tick": "1", **(clearing if policy else {"kind": "book"})}}))
        self.bids = bids
        self.seconds: list[float] = []
        self.live: list[int] = []

    def run_chunk(self) -> None:
        engine, bids = self.engine, list(islice(self.bids, CHUNK))
        began = time.process_time()
        for bid in bids:
            engine.advance(bid.id)
            engine.apply(UNNAMED_ACCOUNT, (bid,))
        engine.take_events()
        self.seconds.append(time.process_time() - began)
        self.live.append(engine.context.open_orders)

    def microseconds(self, first: int = 10, last: int | None = None) -> float:
        """Per bid, once the market has filled."""
        return statistics.fmean(self.seconds[first:last]) / CHUNK * 1e6


def race(contestants: list[Contestant], bids: int) -> None:
    for _ in range(bids // CHUNK):
        for contestant in contestants:
            contestant.run_chunk()


def against_the_book(bids: int) -> bool:
    rows, met = [], True
    for prices, most in [*((prices, 1) for prices in PRICES), ("uniform", 10), ("uniform", 100)]:
        book, wait = Contestant(stream(prices, most), None), Contestant(stream(prices, most))
        race([book, wait], bids)
        gc.collect()
        share = book.microseconds() / wait.microseconds()
        met &= share >= LEAST_SHARE
        times = [f"{contestant.microseconds():.1f}" for contestant in (book, wait)]
        live, forgotten = statistics.fmean(wait.live[10:]), wait.engine.market("X").status()["forgotten"]
        rows.append([prices, f"1 to {most}", *times, f"1/{1 / share:.1f}", f"{live:,.0f}", forgotten])
    say("Microseconds per bid. Target: wait reaches 1/20 of the book's rate.")
    show_table(["prices", "lots", "book", "wait", "wait's rate", "live", "forgotten"], rows, 2)
    return met


def other_policies(bids: int) -> None:
    book = Contestant(stream("uniform"), None)
    others = {policy: Contestant(stream("uniform"), policy, "surplus") for policy in ("greedy", "hedge")}
    race([book, *others.values()], bids)
    rates = (f"{name} at 1/{other.microseconds() / book.microseconds():.1f}" for name, other in others.items())
    say(f"For surplus, of the book's rate: {', '.join(rates)}.\n")


def by_size(bids: int) -> bool:
    sizes = [(1, 1), (1, 10**9), (100, 1), (100, 10**9), (10**4, 1), (10**6, 1), (10**12, 1)]
    contestants = [Contestant(stream("uniform", most, scale)) for most, scale in sizes]
    gc.disable()  # A collection would bill one contestant for the memory of all.
    race(contestants, bids)
    gc.enable()
    times = [contestant.microseconds() for contestant in contestants]
    say("\nwait by size. Target: larger bids cost no more, given as great a variety of sizes.")
    rows = [[f"1 to {most:,}", f"{scale:,}", f"{us:.1f}"] for (most, scale), us in zip(sizes, times, strict=True)]
    show_table(["lots", "times", "microseconds per bid"], rows)
    return times[1] <= FLAT * times[0] and times[3] <= FLAT * times[2] and max(times[5:]) <= FLAT * times[4]


def over_time(bids: int) -> bool:
    """The book runs alongside as a yardstick, since the machine's speed drifts."""
    book, wait = Contestant(stream("uniform"), None), Contestant(stream("uniform"))
    tenth, rows, costs, blocks = bids // 10, [], [], []
    gc.collect()
    before = sys.getallocatedblocks()
    for part in range(10):
        held = []
        for _ in range(10):
            race([book, wait], tenth // 10)
            held.append(sys.getallocatedblocks() - before)
        span = max(10, part * tenth // CHUNK), (part + 1) * tenth // CHUNK
        costs.append(wait.microseconds(*span) / book.microseconds(*span))
        blocks.append(statistics.fmean(held))
        rows.append(
            [f"{(part + 1) * tenth:,}", f"{wait.microseconds(*span):.1f}", f"{costs[-1]:.1f}", f"{blocks[-1]:,.0f}"]
        )
    say("\nwait over time. Target: flat time and memory.")
    show_table(["bids", "microseconds per bid", "times the book's", "blocks of memory"], rows)
    return costs[-1] <= FLAT * costs[0] and blocks[-1] <= FLAT * blocks[0]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--bids", type=int, default=1_000_000, help="the length of the long run (at least 200,000)")
    bids = max(200_000, parser.parse_args().bids)
    other_policies(SHORT_RUN)
    results = {"rate": against_the_book(SHORT_RUN), "size": by_size(SHORT_RUN), "flatness": over_time(bids)}
    say("\n" + ", ".join(f"{name}: {'met' if met else 'MISSED'}" for name, met in results.items()))
    return not all(results.values())


if __name__ == "__main__":
    sys.exit(main())
