"""Every algorithm under every condition, in a backtest and on a gateway. Each does its job, or says why not.

A run has four steps. In each, the crowd acts and then a slice begins. What traded is taken from the crowd's side.
"""

import re
import threading
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field, fields
from itertools import count
from time import monotonic_ns, time_ns

import pytest
from algorithms.markets import SECOND

from matchgate import RejectedError, Runner
from matchgate.backtest import flow, simulation
from matchgate.clients.strategies import Day
from matchgate.clients.strategies.catalog import ALGORITHMS
from matchgate.engine.venue import Venue, build_engine
from matchgate.local import LocalGateway
from matchgate.protocol.commands import AddAccount, AddMarket, Place, SetPhase
from matchgate.protocol.limits import MAX_INT64
from matchgate.protocol.requests import GetAccount
from support.program import eventually

QTY, STEPS = 40, 4
BACKTEST_STEP, STEP = 4 * SECOND, 1000 * SECOND
PRICES, VOLUMES = {"min_price": 50, "max_price": 200}, {"min_volume": 60, "max_volume": 240}
ROWS = {
    "twap": {},
    "twap buying": {"side": "buy"},
    "twap passive": {"passive": True},
    "curve": {"history": [Day([3, 1, 1, 3], [100] * 4)]},
    "vwap": {},
    "vwap passive buying": {"side": "buy", "passive": True},
    "guess": VOLUMES,
    "distribution": VOLUMES | {"odds": [1, 3]},
    "flexible": {"min_volume": 120, "max_volume": 120},
    "one-way": PRICES,
    "buyer by price": PRICES | {"min_price": 52},
    "buyer by volume": VOLUMES,
    "ladder": PRICES,
    "intervals": {"volume": 120, "clips": 4},
    "intervals-guess": VOLUMES | {"clips": 2},
    "unbounded": {},
}
assert {row.split()[0] for row in ROWS} == set(ALGORITHMS)

DEEP = [("buy", 100, 99), ("sell", 100, 101)]
TRADE = [("sell", 30, 100), ("buy", 30, 100)]
DONE, EITHER = None, "finish is off"


@dataclass
class Condition:
    """`short` is what every algorithm must say. A step is orders (side, qty, price) and names of phases."""

    short: str | None = DONE
    terms: dict = field(default_factory=dict)
    market: dict = field(default_factory=dict)
    account: dict = field(default_factory=dict)
    before: list = field(default_factory=lambda: DEEP)
    steps: list = field(default_factory=lambda: [TRADE] * STEPS)


BAND = {"band_percent": "10", "reference_price": "100"}
CONDITIONS = {
    "plain": Condition(),
    "seed": Condition(terms={"seed": 7}),
    "late start": Condition(terms={"start": 1}),
    "no finish": Condition(EITHER, {"finish": False}),
    "loose limit": Condition(terms={"limit": {"sell": 98, "buy": 102}}),
    "tight limit": Condition("limit=", {"limit": {"sell": 150, "buy": 60}}),
    "loose participation": Condition(terms={"participation": 0.5}),
    "tight participation": Condition("participation=0.1", {"participation": 0.1}),
    "halted at first": Condition(before=[*DEEP, "halted"], steps=[[], ["open", *TRADE], TRADE, TRADE]),
    "halted midway": Condition(steps=[TRADE, ["halted"], [], ["open", *TRADE]]),
    "halted throughout": Condition("was halted", before=[*DEEP, "halted"], steps=[[]] * STEPS),
    "opening auction": Condition(before=["auction", *DEEP], steps=[TRADE, ["open"], TRADE, TRADE]),
    "endless auction": Condition("in an auction", before=["auction", *DEEP]),
    "empty book": Condition("too little", before=[], steps=[[]] * STEPS),
    "thin book": Condition("too little", before=[("buy", 5, 99), ("sell", 5, 101)], steps=[[]] * STEPS),
    "late book": Condition(before=[], steps=[[], [], [], DEEP]),
    "max_qty": Condition(market={"max_qty": "7"}),
    "band": Condition(terms={"limit": {"sell": 20, "buy": 500}}, market=BAND),
    "rate limit": Condition(market={"max_qty": "10"}, account={"max_rate": 3}),
    "one open order": Condition(account={"max_open_orders": 1}),
    "no open orders": Condition("too_many_orders", account={"max_open_orders": 0}),
    "just enough": Condition(account={"cash": str(101 * QTY), "held": QTY}),
    "too poor": Condition("insufficient_(funds|position)", account={"cash": "1500", "held": 15}),
}


class Cell:
    """One algorithm under one condition, in a market of its own, for an account of the same name."""

    def __init__(self, row, condition, start, step):
        self.row, self.condition = row, CONDITIONS[condition]
        self.name = f"{row}.{condition}".replace(" ", "_")
        kind = ALGORITHMS[row.split()[0]]
        known = {parameter.name for parameter in fields(kind)}
        terms = {"side": kind.sides[0], "finish": True} | ROWS[row]
        terms |= {name: value for name, value in self.condition.terms.items() if name in known}
        if "limit" in terms:
            terms["limit"] = terms["limit"][terms["side"]]
        late = terms.pop("start", 0)
        slices = STEPS + 1 - late
        self.order = kind(qty=QTY, start=start + late * step, seconds=slices * step / SECOND, slices=slices, **terms)
        self.market = {"kind": "book", "tick": "1"} | self.condition.market
        self.account = {"cash": "1000000"} | self.condition.account
        self.account["positions"] = {self.name: str(self.account.pop("held", 1000))}
        self.crowd = {"cash": "1000000", "positions": {self.name: "10000"}}

    def commands(self, step, ids):
        largest = int(self.market.get("max_qty", 1000))
        for action in step:
            if isinstance(action, str):
                yield SetPhase(self.name, action, id=next(ids))
                continue
            side, qty, price = action
            for sent in range(0, qty, largest):
                yield Place(next(ids), self.name, side, min(largest, qty - sent), price)

    def check(self, fills, others_volume):
        """`fills` are the (price, qty) that the crowd traded with the algorithm."""
        order, short, done = self.order, self.condition.short, int(sum(qty for _, qty in fills))
        why = order.why_short()
        assert order.filled == done <= QTY, self.name
        assert (why is None) == (done == QTY), (self.name, why)
        if short is DONE:
            assert why is None, (self.name, why)
        elif why or short != EITHER:
            assert re.search(f"only {done} of {QTY}: .*{short}", why or ""), (self.name, why)
        if order.limit is not None:
            assert all(p >= order.limit if order.side == "sell" else p <= order.limit for p, _ in fills), self.name
        if order.participation is not None:
            assert done <= order.participation * (done + float(others_volume)), self.name


@pytest.mark.parametrize("condition", CONDITIONS)
@pytest.mark.parametrize("latency_ns", [0, SECOND // 20])
def test_in_a_backtest(condition, latency_ns, monkeypatch):
    for row in ROWS:
        cell, ids = Cell(row, condition, 0, BACKTEST_STEP), count(1)
        for module in (flow, simulation):  # So that the strategy has an account of the venue's, with its limits.
            monkeypatch.setattr(module, "ACCOUNT", cell.name)
        venue = Venue({cell.name: cell.market}, {cell.name: cell.account, "crowd": cell.crowd})
        steps = [(0, "crowd", list(cell.commands(cell.condition.before, ids)))]
        for at, step in enumerate(cell.condition.steps):
            steps.append((at * BACKTEST_STEP + BACKTEST_STEP // 2, "crowd", list(cell.commands(step, ids))))
        engine = build_engine(venue)
        day = flow.Flow(lambda engine=engine: engine, steps, cell.name, 0, (STEPS + 1) * BACKTEST_STEP, first=1)
        timelines = []
        monkeypatch.setattr(flow, "Timeline", keeping(timelines))
        with suppress(RejectedError):
            outcome = flow.run_flow(cell.order, day, latency_ns)
            assert outcome.figures()["shortfall"] == cell.order.why_short()
        (timeline,) = timelines
        assert all(time >= cell.order.start for time, _, _ in timeline.fills)
        cell.check([(price, abs(qty)) for _, price, qty in timeline.fills], sum(t[2] for t in timeline.trades))


def keeping(timelines):
    """A refusal that ends a run leaves no outcome, so the timeline is caught as it is made."""
    return lambda *terms: timelines.append(simulation.Timeline(*terms)) or timelines[-1]


@pytest.fixture(scope="module")
def venue():
    with LocalGateway('[markets.X]\nkind = "book"\ntick = "1"\n[accounts.nobody]\n') as gateway:
        yield gateway


class WatchedRunner(Runner):
    """Shows its `host` once it trades. Whoever holds `between_turns` never sees an event or a timer half handled."""

    def __init__(self, *terms, **options):
        super().__init__(*terms, **options)
        self.host, self.between_turns = None, threading.Lock()

    def _trade(self, host, pump, end):
        turn = pump.turn

        def whole_turn():
            with self.between_turns:
                turn()

        pump.turn, self.host = whole_turn, host
        super()._trade(host, pump, end)


class Bot:
    """A cell's runner in a thread. Its run lasts over an hour, and the test winds its clock, so no speed matters."""

    def __init__(self, cell, gateway):
        self.cell, self.order, self.errors, self.warnings = cell, cell.order, [], []
        self.runner = WatchedRunner(cell.order, cell.name, cell.name, gateway.orders_endpoint, timeout=60)
        self.runner._warn = self.warnings.append
        self.thread = threading.Thread(target=self.run)
        self.thread.start()

    def run(self):
        try:
            self.runner.run()
        except Exception as error:
            self.errors.append(error)

    def has_reached(self, time, seq=0):
        """Wind the clock to `time`. Returns whether all that is due by then, or follows from `seq`, has been done."""
        host = self.runner.host
        if not self.thread.is_alive():
            return True
        with self.runner.between_turns:
            if host is None or host.stopping:
                return False
            host.now = max(host.now, time)
            if (min(host.timers._heap.copy(), default=[time + 1])[0]) <= time:
                self.runner._wake()
                return False
            return host.mirror.seq >= seq and not host.unanswered()


@pytest.mark.parametrize("condition", CONDITIONS)
def test_on_a_gateway(condition, venue):
    with venue.client("operator", role="operator", timeout=60) as operator:
        start = time_ns() + STEP
        cells, crowd_name = [Cell(row, condition, start, STEP) for row in ROWS], f"crowd.{condition}"
        for cell in cells:
            operator._send(AddMarket(cell.name, cell.market, id=1))
            operator._send(AddAccount(cell.name, cell.account, id=1))
        holdings = {cell.name: "10000" for cell in cells}
        operator._send(AddAccount(crowd_name, {"cash": "10000000", "positions": holdings}, id=1)).wait()
        with (
            venue.client(crowd_name, resume=1, timeout=60) as crowd,
            venue.feed(*holdings, channel="top", timeout=60) as feed,
        ):
            bots = play(cells, start, venue, operator, crowd, feed)
            last_seq = crowd._request(GetAccount(after=MAX_INT64)).seq
            eventually(lambda: crowd._session.seq >= last_seq)
            sides = defaultdict(list)
            for event in crowd.events(0.05):
                if event.type == "fill":
                    sides[event.market, event.trade].append((event.price, event.qty))
    for bot in bots:
        trades = [fills for (market, _), fills in sides.items() if market == bot.cell.name]
        bot.cell.check([t[0] for t in trades if len(t) == 1], sum(t[0][1] for t in trades if len(t) == 2))
        told = [*bot.warnings, *map(str, bot.errors)]
        why = bot.order.why_short()
        assert len(told) == (why is not None) and all(text in why for text in told), (bot.cell.name, told)


def play(cells, start, gateway, operator, crowd, feed):
    """Run all the cells of one condition side by side, step by step."""
    condition = cells[0].condition

    def act(step):
        for action in step:
            client = operator if isinstance(action, str) else crowd
            with client.batch():
                for cell in cells:
                    for command in cell.commands([action], count(1)):
                        client._send(command)
            client.wait()

    def reach(time):
        feed.sync()
        seqs = [feed.book(cell.name).seq for cell in cells]
        eventually(lambda: not [bot for bot, seq in zip(bots, seqs, strict=True) if not bot.has_reached(time, seq)])

    act(condition.before)
    bots = [Bot(cell, gateway) for cell in cells]
    try:
        for at, step in enumerate(condition.steps):
            reach(start + at * STEP)
            act(step)
            reach(start + at * STEP + STEP // 2)
        last = start + STEPS * STEP
        reach(last)
        if condition.short is DONE:  # A rate limit takes seconds of the venue's own.
            began = monotonic_ns()

            def have_ended():
                moment = last + min(5 * (monotonic_ns() - began), STEP // 2)  # Never as far as the deadline.
                return not [bot for bot in bots if not bot.has_reached(moment) or bot.thread.is_alive()]

            with suppress(AssertionError):  # The cell's own check says more.
                eventually(have_ended)
        reach(last + STEP // 2)
        reach(last + STEP)
        eventually(lambda: not any(bot.thread.is_alive() for bot in bots))
    finally:
        for bot in bots:
            bot.runner.stop()
        for bot in bots:
            bot.thread.join()
    return bots
