"""The real gateway logic and client cores over a fake network, clock and disk.

python -m support.simulator FIRST_SEED COUNT      (from tests/)
"""

import random
import sys
from collections import Counter
from decimal import Decimal

import structlog

from matchgate.clients.connection.session import Session
from matchgate.clients.connection.subscription import Subscription
from matchgate.clients.handles import CommandState, OrderState
from matchgate.gateway import venue_file
from matchgate.gateway.core import Gateway
from matchgate.gateway.journal.interface import DamageError, JournalError
from matchgate.gateway.journal.ledger import Ledger
from matchgate.gateway.journal.recovery import MismatchError
from matchgate.protocol.commands import Amend, Cancel, CancelAccount, CancelAll, Fund, Place, Resolve, SetPhase, Void
from matchgate.protocol.feed import CHANNELS
from matchgate.protocol.requests import GetAccount, GetSnapshot
from support.fakes import Connection, Crash, FakeClock, FakeDisk, FakeNetwork, LateWorker
from support.floor import venue_of
from support.verdict import Durable, WatchedJournal, check_world

TRADERS = ("ann", "bob", "cy")
MARKETS = """
[markets.X]
kind = "book"
tick = "1"
maker_fee_bps = "-5"
taker_fee_bps = "10"
[markets.POWER]
kind = "clearing"
tick = "1"
policy = "{policy}"
objective = "{objective}"
min_price = "90"
max_price = "110"
maker_fee_bps = "5"
taker_fee_bps = "5"
[markets.RACE]
kind = "prediction"
outcomes = ["A", "B", "C"]
liquidity = 10
taker_fee_bps = "20"
"""
ACCOUNT = '[accounts.{}]\ncash = "5000"\npositions = {{ X = "50", POWER = "50" }}\n'


def random_venue(rng):
    policy = rng.choice(["greedy", "wait", "hedge"])
    objective = rng.choice(["surplus", "buy_volume", "sell_volume", *([] if policy == "hedge" else ["trades"])])
    accounts = "".join(map(ACCOUNT.format, TRADERS)) if rng.random() < 0.8 else ""
    return venue_of(MARKETS.format(policy=policy, objective=objective) + accounts)


def random_order(rng, command_id, now_ns):
    market, side = rng.choice(["X", "X", "POWER", "RACE"]), rng.choice(["buy", "sell"])
    order = Place(command_id, market, side, rng.randint(1, 9), rng.randint(97, 103))
    if market == "POWER" or rng.random() < 0.2:
        order.expires = now_ns + rng.randint(0, 4 * 10**9)
    if market == "RACE":
        order.qty, order.price = order.qty * 10**6, rng.randint(15, 70) * 10**4
        order.event = rng.choice(["A", "B", "C", "A or B", "not A"])
    if market != "POWER" and rng.random() < 0.2:
        order.tif, order.price = rng.choice(["ioc", "fok"]), rng.choice([None, order.price])
    elif market == "X" and rng.random() < 0.3:
        setattr(order, *rng.choice([("stop", rng.randint(98, 102)), ("display", 1), ("stp", "cancel_both")]))
    return order


def random_trade(rng, session, now_ns):
    command_id, draw = session.take_id(), rng.random()
    if draw < 0.7 or not session.orders:
        order = random_order(rng, command_id, now_ns)
        return OrderState(None, order, session.units(order.market))
    target = rng.choice(list(session.orders.values()))
    amend = Amend(command_id, target.id, max(1, target._qty * rng.randint(1, 3) // 2))
    return CommandState(None, rng.choices([Cancel(command_id, target.id), amend, CancelAll(command_id)], (5, 5, 1))[0])


def random_operation(rng, session, _):
    command_id, market, name = session.take_id(), rng.choice(["X", "POWER", "RACE"]), rng.choice(TRADERS)
    choices = {
        20: SetPhase(market, "open", id=command_id),
        2: SetPhase(market, "halted", id=command_id),
        3: SetPhase("X", "auction", id=command_id),
        8: Fund(name, Decimal(rng.randint(-500, 500)), {"X": Decimal(rng.randint(-9, 9))}, id=command_id),
        1.5: CancelAccount(name, id=command_id),
        1: rng.choice([Resolve("RACE", "B", id=command_id), Void("RACE", id=command_id)]),
    }
    return CommandState(None, rng.choices(list(choices.values()), list(choices))[0])


class Party:
    """A client core, with all that it was told and all that it sent."""

    def __init__(self, core, act=None):
        self.core, self.act = core, act
        self.connection = None
        self.asleep_until = 0.0
        self.handles = []


class World:
    def __init__(self, seed, gateway_type=Gateway, ledger_type=Ledger, disk_type=FakeDisk):
        self.rng = rng = random.Random(seed)
        self.clock, self.disk, self.network = FakeClock(rng), disk_type(rng), FakeNetwork()
        self.gateway_type, self.ledger_type = gateway_type, ledger_type
        self.gateway = self.worker = None
        self.durable = Durable()
        self.network.tap = self.durable.check_answers
        self.venue, self.secret = random_venue(rng), f"{seed:x}"
        self.segment_bytes, self.snapshot_every = rng.choice([2_000, 20_000]), rng.choice([20, 100, 10**6])
        self.loss = rng.choice([0, 0.005, 0.03])
        self.disk.fault_rate = rng.choice([0, 0.02, 0.08])
        self.crash_rate = rng.choice([0, 0.005, 0.02])
        self.clock.stall_rate = rng.choice([0, 0.05, 0.3])
        self.leap_ns = self.adjusted_ns = self.lead_at_start_ns = 0
        self.seen = Counter()
        self.parties = [
            *(Party(Session(n, n, resume=1, cancel_on_disconnect=n == "cy"), random_trade) for n in TRADERS),
            Party(Session("root", "root", "operator", resume=1), random_operation),
            Party(Subscription((), "orders", from_start=True)),
            Party(Subscription((), rng.choice(CHANNELS))),
        ]
        self.parties[-1].asleep_until = self.clock.now + rng.uniform(0, 5)

    def run(self, steps=110):
        for _ in range(steps):
            self.step(acting=True)
        self.loss = self.crash_rate = self.disk.fault_rate = self.clock.stall_rate = 0
        for _ in range(2_000):
            self.step(acting=False)
            if self.settled():
                break
        else:
            raise AssertionError("the clients never caught up")
        self.seen.update(self.disk.faults)
        self.seen["clock correction"] += self.gateway.ledger.engine.context.shift != 0
        assert abs(self.steady_lead_ns() - self.lead_at_start_ns) <= self.adjusted_ns + 10**6, "lifetimes have moved"
        check_world(self)
        return self.seen

    def settled(self):
        if self.gateway is None or self.gateway.idle_s() == 0 or self.gateway.ledger.engine.tasks:
            return False
        engine = self.gateway.ledger.engine
        for party in self.parties:
            core = party.core
            if party.act and (core.pending or not core.ready or core.seq < engine.peek(core.account).events.seq):
                return False
            if not party.act and not (
                core.ready() and all(t.mirror.seq >= engine.markets[m].feed.seq for m, t in core.tracks.items())
            ):
                return False
        return True

    def step(self, acting):
        self.clock.now += self.rng.uniform(0.001, 0.1 if acting else 0.3)
        if self.rng.random() < self.loss:
            self.step_clock()
        for party in self.parties:
            if self.clock.now >= party.asleep_until:
                self.run_client(party, acting)
        try:
            self.run_gateway()
        except (DamageError, MismatchError):
            raise
        except (Crash, JournalError, OSError):
            self.crash()

    def step_clock(self):
        """A small adjustment, a leap of up to a year either way, or the end of such a leap."""
        draw = self.rng.random()
        if draw < 0.3:
            step = self.rng.randint(-(10**9), 10**9)
            self.adjusted_ns += abs(step)
        else:
            leap = 0 if draw < 0.5 else self.rng.choice([-1, 1]) * 10**9 * self.rng.choice([30, 3_600, 365 * 86_400])
            step, self.leap_ns = leap - self.leap_ns, leap
            self.seen["clock step"] += step != 0
        self.clock.skew_ns += step

    def steady_lead_ns(self):
        """The time by which orders expire, less the monotonic clock's. No leap may change it."""
        lead = self.gateway.clock.time_ns() - int(self.clock.now * 1e9)
        return lead - self.gateway.ledger.engine.context.shift

    def unreliably(self, queue):
        """Some of what waits, in order, with drops and repeats."""
        for _ in range(len(queue) if self.rng.random() < 0.8 else self.rng.randint(0, len(queue))):
            frame, draw = queue.popleft(), self.rng.random()
            copies = 0 if draw < self.loss else 2 if draw < 2 * self.loss else 1
            self.seen["drop" if copies == 0 else "repeat" if copies == 2 else "frame"] += 1
            yield from [frame] * copies

    def run_client(self, party, acting):
        core, now, rng = party.core, self.clock.now, self.rng
        if party.connection is None or core.broken or not party.connection.open:
            self.connect(party)
        connection = party.connection
        for frame in self.unreliably(connection.to_client):
            core.receive(frame, now)
        for body in self.unreliably(connection.feed):
            core.published(body)
        assert core.failure is None, core.failure
        if acting and party.act and core.ready and rng.random() < (0.1 if core.role == "operator" else 0.3):
            for _ in range(rng.randint(1, 3)):
                party.handles.append(party.act(rng, core, (self.gateway or self).clock.time_ns()))
                core.submit(party.handles[-1])
            if rng.random() < 0.1:
                core.ask(rng.choice([GetAccount(), GetSnapshot("X", "top")]))
        core.tick(now)
        connection.to_gateway += core.outbox
        core.outbox.clear()
        if self.gateway and core.greeted and not connection.topics:
            connection.topics = core.topics
            for topic in core.topics:
                self.gateway.publisher.subscription(topic, True)
        if rng.random() < self.loss:
            connection.open = False
            self.seen["disconnect"] += 1
        if rng.random() < self.loss:
            party.asleep_until = now + rng.uniform(0, 5)
            self.seen["stall"] += 1

    def connect(self, party):
        """Frames already on their way over the old connection may still arrive."""
        if party.connection is not None and self.rng.random() < 0.7:
            party.connection.open = False
        self.seen["connection"] += 1
        party.connection = Connection(b"%d" % self.seen["connection"], self.rng.choice([3, 8, 100]))
        self.network.connections[party.connection.peer] = party.connection
        party.core.connected(self.clock.now)

    def run_gateway(self):
        if self.gateway is None:
            self.start_gateway()
        for connection in list(self.network.connections.values()):
            for frame in self.unreliably(connection.to_gateway) if connection.to_gateway else ():
                self.gateway.receive(connection.peer, "", frame)
            if not connection.open and not connection.to_gateway:
                del self.network.connections[connection.peer]
        self.seen["split frame"] += bool(self.gateway._intake.held)
        self.gateway.commit(more_waiting=self.rng.random() < 0.3)
        self.seen["paused task"] += bool(self.gateway.ledger.engine.tasks)
        self.worker.run_some(self.rng)
        if self.rng.random() < self.crash_rate:
            raise Crash
        for _ in range(3):
            if self.rng.random() < 0.5:
                self.gateway.commit()

    def start_gateway(self):
        journal = WatchedJournal(self.disk, self.segment_bytes)
        self.seen["torn tail"] += journal.torn is not None
        ledger = self.ledger_type(journal, slice_commands=self.rng.choice([1, 2, 50]))
        self.seen["start from snapshot"] += ledger.snapshot > 0
        venue_file.set_up(ledger, self.venue, self.clock.time_ns(), lambda _: self.secret)
        journal.repair()
        self.durable.journal, self.worker = journal, LateWorker()
        gateway = self.gateway_type(ledger, self.network, self.clock, None, self.worker, self.snapshot_every)
        gateway.clock.trust_after_s = self.rng.choice([0.3, 1, 60])
        gateway.flush()
        self.gateway = gateway
        self.lead_at_start_ns = self.steady_lead_ns()

    def crash(self):
        """What the gateway sent before it died still arrives."""
        self.gateway = None
        self.seen["crash"] += 1
        for party in self.parties:
            while party.connection and party.connection.to_client:
                party.core.receive(party.connection.to_client.popleft(), self.clock.now)
        for connection in self.network.connections.values():
            connection.open = False
        self.network.connections.clear()
        if self.rng.random() < 0.5:
            self.disk.cut_power()
        if (snapshots := [n for n in self.disk.files if n.endswith(".snapshot")]) and self.rng.random() < 0.2:
            self.disk.files[max(snapshots)][-self.rng.randint(1, 50)] ^= 1
            self.seen["damaged snapshot"] += 1


def simulate(seed, **planted):
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger("critical"))
    try:
        return World(seed, **planted).run()
    except Exception as error:
        raise AssertionError(f"seed {seed} failed; run it with `python -m support.simulator {seed} 1`") from error
    finally:
        structlog.reset_defaults()


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    total = Counter()
    for each in range(first, first + count):
        total += simulate(each)
    print(f"{count} seeds passed: {dict(sorted(total.items()))}")
