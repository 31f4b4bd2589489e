"""Bots trade all three kinds of market while gateways and servers die."""

import os
import random
import re
import signal
import threading
import time
from collections import Counter, defaultdict
from contextlib import contextmanager, suppress

import pytest

from matchgate import Client, Feed, OutcomeUnknownError
from matchgate.engine.state import state_hash
from matchgate.gateway.journal.interface import UnavailableError
from matchgate.protocol.events import Accepted
from matchgate.protocol.feed import Trade
from matchgate.replay.runner import Replay
from matchgate.stores import reading_journal
from support.nats import Gateways, Nats
from support.program import eventually
from support.simulator import MARKETS, random_order
from support.wire import Wire, order

VENUE = MARKETS.format(policy="wait", objective="trades")


@pytest.fixture
def nats(tmp_path):
    with Nats(tmp_path) as servers:
        yield servers


class Floor:
    def __init__(self, gateways):
        self.gateways = gateways
        self.clients = [Client(name, gateways.endpoints, timeout=120) for name in ("ann", "bob")]
        self.feed = Feed(endpoint=gateways.endpoints, channel="orders", from_start=True, timeout=120)
        self.feed._core.backlog.readers += 1
        self.sent = {client.account: [] for client in self.clients}
        self.stop = threading.Event()

    def trade(self, client):
        rng = random.Random(client.account)
        while not self.stop.wait(0.005):
            if len(client._session.pending) < 20:
                self.sent[client.account].append(client._send(random_order(rng, 1, time.time_ns() + 10**9)))

    def answered(self):
        return sum(len(self.sent[client.account]) - len(client._session.pending) for client in self.clients)

    def both_standbys_confirm_the_leaders_hash(self):
        def confirmations():
            return [member.log().count("state hash agrees") for member in self.gateways.members]

        before = confirmations()
        eventually(lambda: sum(now > then for now, then in zip(confirmations(), before, strict=True)) >= 2, 120)

    def trading_goes_on(self):
        before = self.answered()
        eventually(lambda: self.answered() > before + 100, 120)


@contextmanager
def trading(nats):
    """On leaving, checks all that was promised against the stream."""
    with Gateways(nats.url("venue"), VENUE) as gateways:
        floor = Floor(gateways)
        bots = [threading.Thread(target=floor.trade, args=(client,)) for client in floor.clients]
        for bot in bots:
            bot.start()
        try:
            floor.trading_goes_on()
            yield floor
            floor.trading_goes_on()
            floor.both_standbys_confirm_the_leaders_hash()
        finally:
            floor.stop.set()
            for bot in bots:
                bot.join()
        for client in floor.clients:
            client.cancel_all().wait()
        for client in floor.clients:
            client.balance()
            client.close()
        floor.feed.sync()
        floor.feed.close()
        check_against_stream(nats.url("venue"), floor)


def read_stream(url):
    """None while the servers are still electing a leader for the snapshots."""
    replay, private, public = Replay(), defaultdict(list), defaultdict(list)
    with suppress(UnavailableError), reading_journal(url, pytest.fail) as journal:
        for accounts, markets in replay.run_journal(journal, verify=True):
            for streams, events in ((private, accounts), (public, markets)):
                for name in events:
                    streams[name] += events[name]
        return replay, private, public
    return None


def check_against_stream(url, floor):
    replay, private, public = eventually(lambda: read_stream(url), 90)
    for client in floor.clients:
        stored = private[client.account]
        assert [event for event, _ in client._session.backlog.items] == stored
        ran = Counter(event.order for event in stored if isinstance(event, Accepted))
        assert ran == Counter(handle.id for handle in floor.sent[client.account] if handle.error is None)
        assert {handle.error.reason for handle in floor.sent[client.account] if handle.error} <= {"expiry_in_past"}
    for market in ("X", "POWER", "RACE"):
        assert [event for name, event in floor.feed._core.backlog.items if name == market] == public[market]
        assert any(isinstance(event, Trade) for event in public[market])
    time.sleep(2)  # For the standbys to read the last records.
    for member in floor.gateways.members:
        assert member.stop() == 0, member.log()
        assert state_hash(replay.engine) in [line for line in member.log().splitlines() if "stopped" in line][-1]


def test_the_leader_is_killed_twenty_times(nats):
    rng = random.Random(1)
    with trading(nats) as floor:
        for _ in range(20):
            time.sleep(rng.uniform(0, 0.3))
            leader = floor.gateways.leader()
            leader.stop(kill=True)
            floor.gateways.leader(after=floor.gateways.epoch(leader))
            leader.start()
            floor.trading_goes_on()


def test_a_leader_frozen_past_its_lease_adds_nothing_when_it_wakes(nats):
    with trading(nats) as floor:
        frozen = floor.gateways.leader()
        with Wire(frozen.orders_endpoint, "loyal") as loyal:
            os.kill(frozen.pid, signal.SIGSTOP)
            logged = len(frozen.log())  # On a busy machine it may have lost the lead, and won it back, before.
            try:
                loyal.send(order(1, market="X"))
                floor.gateways.leader(after=floor.gateways.epoch(frozen))
                floor.trading_goes_on()
            finally:
                os.kill(frozen.pid, signal.SIGCONT)
            eventually(lambda: re.search("deposed|no quorum", frozen.log()[logged:]))
            assert loyal.ask({"type": "heartbeat"})["reason"] in ("not_leader", "no_quorum")
        with Client("loyal", floor.gateways.endpoints, resume=1) as loyal:
            assert list(loyal.events(timeout=0)) == []


def test_the_streams_own_leader_is_killed(nats):
    with trading(nats) as floor:
        for _ in range(2):
            node = int(eventually(lambda: nats.stream_leader("venue"))[1:])
            nats.kill(node)
            floor.trading_goes_on()
            nats.start(node)
            floor.trading_goes_on()
            time.sleep(3)


def test_with_two_of_three_servers_down_nothing_is_acknowledged_until_they_return(nats):
    with trading(nats) as floor, Client("cy", floor.gateways.endpoints, timeout=120) as cy:
        nats.kill(0)
        nats.kill(1)
        waiting = cy.buy("X", 1, 1)
        for endpoint in floor.gateways.endpoints:
            with Wire(endpoint) as bot:
                eventually(lambda bot=bot: bot.login("cy").get("reason") == "no_quorum", 60)
        before = floor.answered()
        with pytest.raises(OutcomeUnknownError, match="too few of the journal's servers"):
            waiting.wait(5)
        assert floor.answered() == before
        nats.start(0)
        nats.start(1)
        assert waiting.wait(120).error is None
        cy.cancel_all().wait()


def test_work_that_outlasts_the_lease_still_gets_done(nats):
    with Gateways(nats.url("slow"), count=2) as gateways, Client("ann", gateways.endpoints, timeout=120) as ann:
        with ann.batch():
            for price in range(1, 40_001):
                ann.sell("AAPL", 1, price)
        with ann.batch():
            killed = [ann.buy("AAPL", 10**6, tif="fok") for _ in range(200)]
        assert {order.wait().reason for order in killed} == {"killed"}
