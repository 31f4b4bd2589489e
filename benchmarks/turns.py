"""A bystander's worst wait behind each heavy command and request, on a real gateway.

    python benchmarks/turns.py [--orders 1000000] [--only PATTERN]

The bystander is another process, which sends a small order to a quiet market every 5 ms. Its wait is given in wall
time, and in CPU time of the matching thread, which other programs on the machine do not disturb. Beside them stands the
time that the heavy work took in all: what the bystander would have waited, had it been done in one piece.
"""

import argparse
import multiprocessing
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import msgspec
import zmq

from matchgate.local import LocalGateway

TARGET_S = 0.25
FRAME = 5_000
OUTCOMES = [f"o{n}" for n in range(4_096)]
VARIABLES = [f"V{n}" for n in range(12)]  # As many outcomes.
VENUE = f"""
[markets]
QUIET = {{ kind = "book", tick = "1" }}
BOOK = {{ kind = "book", tick = "1" }}
GREEDY = {{ kind = "clearing", tick = "1", policy = "greedy", min_price = "1", max_price = "100" }}
WAIT = {{ kind = "clearing", tick = "1", policy = "wait", min_price = "1", max_price = "100" }}
VOTE = {{ kind = "prediction", variables = {VARIABLES}, liquidity = 100 }}
"""

Message = dict[str, Any]
Scene = Iterator[tuple[str, Callable[[], object]]]
encode, decode = msgspec.msgpack.encode, msgspec.msgpack.decode


class Bot:
    """It decodes only the frames that could be the one it waits for, so that it takes little of the machine."""

    def __init__(self, endpoint: str, account: str) -> None:
        self.socket = zmq.Context.instance().socket(zmq.DEALER)
        self.socket.rcvtimeo = 600_000
        self.socket.connect(endpoint)
        self.socket.send(encode([{"type": "login", "version": 1, "account": account, "role": "operator"}]))
        self.last_id = decode(self.socket.recv())[0]["last_id"]

    def send(self, commands: Iterable[Message]) -> None:
        commands = iter(commands)
        while frame := list(islice(commands, FRAME)):
            for command in frame:
                command["id"] = self.last_id = self.last_id + 1
            self.socket.send(encode(frame))

    def ask(self, kind: str, **fields: Any) -> bytes:
        """The answer comes only once all that was sent before has run."""
        self.socket.send(encode([{"type": kind, "request": 1, **fields}]))
        while True:
            frame = self.socket.recv()
            assert b"\xa8rejected" not in frame, next(event for event in decode(frame) if event["type"] == "rejected")
            if b"\xa7request" in frame[:100] or b"\xa7request" in frame[-100:]:
                return frame

    def run(self, *commands: Message) -> None:
        self.load(commands)

    def load(self, commands: Iterable[Message]) -> None:
        self.send(commands)
        self.ask("info")

    def open_orders(self) -> bool:
        return bool(decode(self.ask("account"))[0]["orders"])


def order(side: str, qty: int, price: int | None = None, market: str = "BOOK", **terms: Any) -> Message:
    return {"type": "order", "market": market, "side": side, "qty": qty, "price": price, **terms}


def phase(market: str, name: str) -> Message:
    return {"type": "set_phase", "market": market, "phase": name}


def asks(count: int, **terms: Any) -> Iterator[Message]:
    """Ten to a level."""
    return (order("sell", 1, 1_000 + n // 10, **terms) for n in range(count))


def wait_out(bot: Bot, expires: int) -> None:
    assert time.time_ns() < expires, "the orders took longer to load than they live"
    time.sleep((expires - time.time_ns()) / 1e9)
    while bot.open_orders():
        time.sleep(0.5)


def requests_and_a_sweep(bot: Bot, count: int) -> Scene:
    count -= 1  # An account may have 1,000,000 open orders, the sweep included.
    yield "orders sent without waiting", lambda: bot.load(asks(count))
    yield "snapshot of the orders", lambda: bot.ask("snapshot", market="BOOK")
    yield "snapshot of the depth", lambda: bot.ask("snapshot", market="BOOK", channel="depth")
    yield "quote for the whole book", lambda: bot.ask("quote", market="BOOK", side="buy", qty=count)
    yield "range of the feed", lambda: bot.ask("range", market="BOOK", first=count // 2)
    yield "account, its last page", lambda: bot.ask("account", after=max(0, count - 10_000))
    yield "status", lambda: bot.ask("status")
    yield "save_snapshot", lambda: bot.ask("save_snapshot")
    yield "five unfillable FOKs", lambda: bot.load(order("buy", count + 1, tif="fok") for _ in range(5))
    yield "one order that sweeps them all", lambda: bot.run(order("buy", count))


def mass_endings(bot: Bot, count: int) -> Scene:
    began = time.time_ns()
    bot.load(asks(count))
    loading_ns = time.time_ns() - began
    yield "cancel_all", lambda: bot.run({"type": "cancel_all"})
    expires = time.time_ns() + 3 * loading_ns + 5 * 10**9
    bot.load(asks(count, expires=expires))
    yield "all expire at one instant", lambda: wait_out(bot, expires)


def icebergs_stops_and_an_auction(bot: Bot, count: int) -> Scene:
    bot.load(order("sell", 1_000, 100, display=1) for _ in range(count // 1_000))
    yield "a sweep through as many iceberg slices", lambda: bot.run(order("buy", count))
    bot.load(order("buy", 1, stop=101) for _ in range(count - 2))
    yield "one trade triggers them all as stops", lambda: bot.run(order("sell", 1, 101), order("buy", 1, 101))
    bot.run(phase("BOOK", "auction"))
    bot.load(asks(count // 2))
    bot.load(order("buy", 1, 10**7 - n // 10) for n in range(count // 2))
    yield "an auction that crosses them all", lambda: bot.run(phase("BOOK", "open"))


def clearing(bot: Bot, count: int) -> Scene:
    bot.load(order("sell", 1, 1 + n % 100, "GREEDY") for n in range(count - 1))
    yield "greedy: one bid that meets them all", lambda: bot.run(order("buy", count, 100, "GREEDY"))
    bot.run({"type": "cancel_all"}, phase("WAIT", "auction"))
    tomorrow = time.time_ns() + 86_400 * 10**9
    bot.load(order("sell", 1, 1 + n % 100, "WAIT", expires=tomorrow) for n in range(count - 1))
    yield "wait: opening after an auction", lambda: bot.run(phase("WAIT", "open"))
    expires = time.time_ns() + 10**9
    bot.run(order("buy", count - 1, 100, "WAIT", expires=expires))
    yield "wait: one expiry that meets them all", lambda: wait_out(bot, expires)


def many_outcomes(bot: Bot, _: int) -> Scene:
    spec = {"kind": "prediction", "outcomes": OUTCOMES, "liquidity": 100}
    yield "4,096 outcomes: add_market", lambda: bot.run({"type": "add_market", "market": "RACE", "spec": spec})
    bundle = {outcome: 1 + n % 7 for n, outcome in enumerate(OUTCOMES)}
    yield (
        "4,096 outcomes: an order that names them all",
        lambda: bot.run(order("buy", 10**6, None, "RACE", bundle=bundle)),
    )
    resting = [order("buy", 100_000, 200 - n % 40, "RACE", event=OUTCOMES[n]) for n in range(1, 999)]
    bot.load(resting)
    large = {"market": "RACE", "side": "buy", "qty": 10**10, "event": OUTCOMES[0]}
    yield "4,096 outcomes: a quote through 998 bundles", lambda: bot.ask("quote", **large)
    yield "4,096 outcomes: the same as an order", lambda: bot.run({"type": "order", **large})
    yield "4,096 outcomes: account", lambda: bot.ask("account")
    yield "4,096 outcomes: status", lambda: bot.ask("status")
    bot.run(phase("RACE", "auction"))
    bot.load(order("buy", 10**6, 100_000, "RACE", event=outcome) for outcome in OUTCOMES[1:20])
    yield "4,096 outcomes: the call", lambda: bot.run(phase("RACE", "open"))
    yield "4,096 outcomes: resolve", lambda: bot.run({"type": "resolve", "market": "RACE", "outcome": OUTCOMES[0]})


def many_forecasts(bot: Bot, count: int) -> Scene:
    bot.run(phase("VOTE", "auction"))  # They rest without a solve each, which loads them much sooner.
    bot.load(order("buy", 1_000, 100_000 + n % 1_000, "VOTE", event="V1") for n in range(count - 1))
    yield "4,096 outcomes: a call with all those orders", lambda: bot.run(phase("VOTE", "open"))
    sale = order("sell", 10**11, None, "VOTE", event="V1")
    yield "4,096 outcomes: one order that sweeps them all", lambda: bot.run(sale)
    yield "4,096 outcomes: void", lambda: bot.run({"type": "void", "market": "VOTE"})


def many_names(bot: Bot, _: int) -> Scene:
    spec = {"kind": "book", "tick": "1"}
    bot.load({"type": "add_market", "market": f"M{n}", "spec": spec} for n in range(9_990))
    bot.load({"type": "add_account", "name": f"A{n}"} for n in range(99_000))
    yield "10,000 markets: info", lambda: bot.ask("info")
    yield "10,000 markets, 100,000 accounts: status", lambda: bot.ask("status")


SCENES = [
    *(requests_and_a_sweep, mass_endings, icebergs_stops_and_an_auction),
    *(clearing, many_outcomes, many_forecasts, many_names),
]


def cpu_s(pid: int) -> float:
    """Of the process's first thread, which is the one that matches."""
    return int(Path(f"/proc/{pid}/schedstat").read_text().split()[0]) / 1e9


def stand_by(endpoint: str, pid: int, worst: Any) -> None:
    bot = Bot(endpoint, "bystander")
    while True:
        wall, cpu = time.monotonic(), cpu_s(pid)
        bot.send([order("buy", 1, 1, "QUIET", tif="ioc")])
        bot.socket.recv()
        with worst.get_lock():
            worst[:] = max(worst[0], time.monotonic() - wall), max(worst[1], cpu_s(pid) - cpu), worst[2] + 1
        time.sleep(0.005)


def settled(worst: Any) -> tuple[float, float]:
    """The worst waits since the last call, once the round trip now under way has ended."""
    trips = worst[2]
    while worst[2] < trips + 2:
        time.sleep(0.005)
    with worst.get_lock():
        wall, cpu = worst[:2]
        worst[:2] = 0, 0
    return wall, cpu


def play(scene: Callable[[Bot, int], Scene], count: int) -> Iterator[tuple[str, float, float, float]]:
    spawning = multiprocessing.get_context("spawn")
    worst = spawning.Array("d", 3)
    with LocalGateway(VENUE) as gateway:
        bystander = spawning.Process(target=stand_by, args=(gateway.orders_endpoint, gateway.pid, worst), daemon=True)
        bystander.start()
        try:
            for name, work in scene(Bot(gateway.orders_endpoint, "heavy"), count):
                settled(worst)
                began = time.monotonic()
                work()
                yield name, time.monotonic() - began, *settled(worst)
        finally:
            bystander.kill()
            gateway.stop(kill=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--orders", type=int, default=1_000_000)
    parser.add_argument("--only", default="", help="run the scenes whose names match this pattern")
    options = parser.parse_args()
    print(
        f"| With {options.orders:,} orders | Takes | Worst wait | In the gateway's CPU | Share |\n" + "|---" * 5 + "|"
    )
    missed = 0
    for scene in (scene for scene in SCENES if re.search(options.only, scene.__name__)):
        for name, took, wall, cpu in play(scene, options.orders):
            missed += cpu > TARGET_S
            figures = f"{took:.2f} s | {1e3 * wall:.0f} ms | {1e3 * cpu:.0f} ms | {min(1, wall / took):.1%}"
            print(f"| {name} | {figures}{' (missed)' * (cpu > TARGET_S)} |", flush=True)
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
