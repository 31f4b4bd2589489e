"""Long work is done in steps or aside, and gives what it would have given in one piece."""

import random

import pytest
from prediction.pit import RACE, Pit, venue
from prediction.test_money import FEES, random_command

from matchgate.engine import reports, state
from matchgate.engine.context import TooMuchWork
from matchgate.engine.prediction import auction, effort, matcher
from matchgate.engine.rules import LATEST, RULES
from matchgate.engine.tasks import Pace, SideJob
from matchgate.protocol.commands import SYSTEM, Abandon, Fund, Place, Proceed, Resolve, SetPhase, Void
from matchgate.protocol.requests import GetQuote
from support.floor import Floor, Outcome
from support.program import matchgate
from support.wire import Wire, order

WIDE = f"variables = {[f'V{at}' for at in range(12)]}\nliquidity = 10\n"


class Paused(Floor):
    """Pauses after every step. `blockers` has what each pause waited for."""

    def __init__(self, text):
        super().__init__(text)
        self.blockers = []

    def step(self, command, by=SYSTEM):
        self.engine.apply(by, [command], Pace(limit=1))
        self.blockers += [task.blocker for task in self.engine.tasks]

    def run(self, command, by=SYSTEM):
        self.step(command, by)
        while self.engine.tasks:
            self.step(Proceed(0))
        return Outcome(by, getattr(command, "id", None), *self.engine.take_events())


@pytest.mark.parametrize("seed", range(4))
def test_pausing_at_every_step_and_solving_aside_change_nothing(monkeypatch, seed):
    monkeypatch.setattr(auction, "MAX_PROGRAM_CELLS", 0)
    rng, text = random.Random(seed), venue(RACE + FEES, ann=15, bob=40, sue=1000)
    whole, script, orders = Floor(text), [], {}
    for number in range(1, 101):
        by, command = random_command(rng, number, 0, orders, 10**6, 10**6)
        ending = Void("X") if seed % 2 else Resolve("X", "A")
        special = {40: SetPhase("X", "auction"), 60: SetPhase("X", "open"), 100: ending}
        if number in special:
            by, command = SYSTEM, special[number]
        elif not isinstance(command, Place) and by == SYSTEM:
            continue
        outcome = whole.run(command, by)
        if outcome.types[:1] == ["accepted"]:
            orders[number] = by, None
        script.append((by, command, outcome.events, outcome.feed))
    monkeypatch.setattr(matcher, "_FIRST_PATH_WORK", 3000)
    live, again = Paused(text), Paused(text)
    for by, command, *expected in script:
        outcome = live.run(command, by)
        again.engine.context.recorded = iter(live.engine.take_decisions())
        replayed = again.run(command, by)
        assert [outcome.events, outcome.feed] == [replayed.events, replayed.feed] == expected
    assert live.hash() == again.hash() == whole.hash()
    assert list(map(type, live.blockers)) == list(map(type, again.blockers))
    assert sum(isinstance(blocker, SideJob) for blocker in live.blockers) > 1 and None in live.blockers


def test_a_market_order_is_checked_against_the_cash_that_is_left_after_its_pause(monkeypatch):
    monkeypatch.setattr(effort, "INLINE_WORK", 0)
    market = Paused(venue(bob=10))
    market.step(Place(1, "X", "buy", 10**7, event="A"), "bob")
    market.step(Fund("bob", -9))
    assert [event.reason for event in market.run(Proceed(0)).events] == ["insufficient_funds"]


def test_a_gain_that_a_void_takes_back_cannot_be_withdrawn_during_a_pause():
    market = Paused(venue(bob=100, sue=100))
    market.buy(10**7, event="A"), market.buy(2 * 10**7, by="sue", event="A"), market.sell(10**7, by="bob", event="A")
    market.step(Void("X"))
    market.step(Fund("bob", -101))
    assert market.run(Proceed(0)).rejected == "insufficient_funds"
    assert [(a.cash, a.available) for a in map(market.engine.account, ("bob", "sue"))] == [(10**26, 10**26)] * 2


@pytest.mark.parametrize("steps", range(4))
@pytest.mark.parametrize("command", [Place(9, "X", "sell", 10**8, 1, event="A"), Resolve("X", "A"), Void("X")])
def test_an_abandoned_task_leaves_a_market_that_adds_up(command, steps):
    market = Paused(venue(ann=100, bob=100, sue=100))
    market.buy(10**6, event="B"), market.buy(10**6, by="ann", event="A"), market.sell(10**6, by="bob", event="B")
    for _ in range(4 if isinstance(command, Place) else 2):
        market.buy(10**6, 300_000, event="A")
    money, inside = market.money(), market.engine.markets["X"]
    market.step(command, "sue" if isinstance(command, Place) else SYSTEM)
    for _ in range(steps):
        market.step(Proceed(0))
    assert "internal_error" in [getattr(event, "reason", None) for event in market.run(Abandon(0)).events]
    assert not market.engine.account("sue").orders
    if isinstance(command, Place):
        for at, owed in enumerate(inside.maker.state.owed):
            payouts = sum(stake.payout(at) for stake in inside.accounting.stakes.values())
            assert inside.unit_value * (inside.maker.takings - owed + payouts) == inside.cash
    market.restart()
    market.run(Void("X"))
    assert market.money() == money
    assert {(a.cash, a.available) for a in map(market.engine.account, ("ann", "bob", "sue"))} == {(10**26, 10**26)}


def test_a_large_quote_asks_for_a_child_and_leaves_no_trace():
    pit = Pit(WIDE)
    for at in range(12):
        pit.buy(5, f"V{at} and V{(at + 1) % 12}", at=0.24)
    before, context = pit.hash(), pit.engine.context
    pit.engine.take_decisions()
    wordy = {" or ".join([f"V{at}"] * 280): 1 for at in range(12)}
    large = [GetQuote("X", "sell", 10**9, event="V0 or V2 or V4 or V6"), GetQuote("X", "buy", 1, bundle=wordy)]
    answers = [reports.quote(pit.engine, request) for request in large]
    context.allowance = 3000
    assert reports.quote(pit.engine, GetQuote("X", "buy", 1, event="V0")).qty == 1
    for request in large:
        with pytest.raises(TooMuchWork):
            reports.quote(pit.engine, request)
    context.allowance = None
    assert (pit.hash(), pit.engine.take_decisions()) == (before, [])
    assert [reports.quote(pit.engine, request) for request in large] == answers
    pit.buy(1, "V0")
    context.allowance = 3000
    with pytest.raises(TooMuchWork):
        pit.report("bob")


def test_reading_a_large_bundle_takes_several_steps():
    market = Paused(venue(WIDE))
    assert market.buy(1, bundle={" or ".join([f"V{at}"] * 280): 1 for at in range(12)}).types == ["accepted", "fill"]
    assert len(market.blockers) > 1


def test_holders_of_many_outcomes_are_stored_by_group_and_old_states_as_they_were():
    def stored():
        return state.dump(pit.engine).substance.markets[0].own

    pit = Pit(WIDE)
    pit.engine.context.rules = RULES[1]
    pit.buy(2, "V3"), pit.buy(1, "V5", at=0.1)
    assert (len(stored()), len(stored()[2][0][1])) == (8, 4096)
    pit.restart()
    pit.engine.context.rules = LATEST
    pit.buy(2, "V3", by="ann"), pit.cancel(pit.buy(1, "V7", at=0.1, by="ann"))
    assert stored()[2] == [[name, [str(2 * 10**12), "0"], 0] for name in ("ann", "bob")]
    before = pit.hash(), pit.payouts("ann"), pit.available("bob")
    pit.restart()
    assert (pit.hash(), pit.payouts("ann"), pit.available("bob")) == before
    assert len(pit.payouts("ann")) == 2048


@pytest.mark.long
def test_a_gateway_that_is_killed_during_a_call_finishes_it_after_the_restart(start_gateway, tmp_path):
    """The call is solved in a child, which must first load cvxpy. That leaves ample time for the kill."""
    text = venue(RACE + FEES + 'phase = "auction"') + '[markets.P]\nkind = "book"\ntick = "1"\n'
    terms = [("ABC"[number % 3], 300_000 + 1000 * number) for number in range(1, 201)]
    whole = Floor(text)
    for event, price in terms:
        whole.buy(10**6, price, "ann", event=event)
    expected = [(fill.order, fill.qty, fill.price, fill.fee) for fill in whole.run(SetPhase("X", "open")).events]
    gateway = start_gateway(text, data=tmp_path / "data")
    with Wire(gateway.orders_endpoint, "ann") as ann, Wire(gateway.orders_endpoint) as root:
        ann.send(*(order(n, "buy", 10**6, price, "X", event=event) for n, (event, price) in enumerate(terms, 1)))
        ann.read(len(terms))
        root.login("root", role="operator")
        root.send(order(1, market="P"), {"type": "set_phase", "id": 2, "market": "X", "phase": "open"})
        root.read()
        ann.send(order(201, market="P"))
        assert ann.read()[0]["type"] == "accepted"  # Another market trades meanwhile.
        gateway.stop(kill=True)
    gateway.start()
    with Wire(gateway.orders_endpoint, "ann", resume=202) as ann:
        assert [(f["order"], f["qty"], f["price"], f.get("fee")) for f in ann.read(len(expected))] == expected
    gateway.stop()
    assert "Verified" in matchgate("replay", tmp_path / "data", "--verify").stdout
