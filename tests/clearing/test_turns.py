"""Long work in a clearing market goes in steps, and pauses between them change nothing."""

import random
from collections import defaultdict

import pytest
from clearing.markets import floor_of

from matchgate.engine.clearing.greedy import PARTNERS_PER_STEP
from matchgate.engine.clearing.selection import MAX_DEFAULT_HISTORY
from matchgate.engine.rules import RULES
from matchgate.engine.tasks import Pace
from matchgate.protocol.commands import SYSTEM, Abandon, Amend, Cancel, Clock, CorrectClock, Place, Proceed, SetPhase
from matchgate.protocol.events import Fill
from matchgate.protocol.feed import Trade

POLICIES = ["greedy", "wait", "hedge"]


def step(floor, command, by=SYSTEM):
    """Run one step of a command, and return its events by account and by market."""
    floor.engine.apply(by, [command], Pace(limit=1))
    return floor.engine.take_events()


def is_due(floor):
    """A paused clock command leaves the expiries of its own instant to the next one."""
    first = floor.engine.context.expiries.first()
    return first is not None and first.expires <= floor.engine.context.time


def steps(floor, command, by=SYSTEM):
    done = [step(floor, command, by)]
    while floor.engine.tasks or (isinstance(command, Clock) and is_due(floor)):
        done.append(step(floor, Proceed(0) if floor.engine.tasks else command))
    return done


def joined(parts):
    streams = defaultdict(list)
    for private, public in parts:
        for name, events in (private | public).items():
            streams[name] += events
    return streams


def script(seed):
    """Mostly small bids, and a few that meet dozens. The clock stops at each expiry, as events bear the time."""
    draws = random.Random(seed)
    for number in range(1, 700):
        time, by, chance = number // 50, draws.choice(["ann", "bob"]), draws.random()
        large = draws.random() < 0.02
        side = "buy" if large or chance < 0.1 else "sell"
        if number % 50 == 0:
            yield SYSTEM, Clock(time)
        elif chance < 0.85:
            price, qty = (12, 150) if large else (draws.randint(1, 12), draws.randint(1, 2))
            yield by, Place(number, "X", side, qty, price, expires=time + draws.randint(1, 4))
        elif chance < 0.9:
            yield by, Cancel(number, max(1, number - draws.randrange(30)))
        elif chance < 0.98:
            yield by, Amend(number, max(1, number - draws.randrange(30)), draws.choice([1, 60]), draws.randint(1, 12))
        else:
            yield SYSTEM, SetPhase("X", draws.choice(["open", "open", "auction"]))


@pytest.mark.parametrize("objective", ["trades", "surplus"])
@pytest.mark.parametrize("policy", POLICIES)
def test_pauses_change_no_event_and_a_restart_changes_no_step(policy, objective):
    settings = {"history": 40} | ({"threshold": 1} if objective == "surplus" and policy != "hedge" else {})
    whole, paused, restarted = (floor_of(policy, objective, high=12, **settings) for _ in range(3))
    most = 0
    for at, (by, command) in enumerate(script(3)):
        whole.engine.apply(by, [command])
        parts = steps(paused, command, by)
        assert joined(parts) == joined([whole.engine.take_events()])
        assert steps(restarted, command, by) == parts
        most = max(most, len(parts))
        if at % 40 == 0:
            restarted.restart()
    assert whole.hash() == paused.hash() == restarted.hash()
    assert most > 3


def crowd(policy, count=200, **settings):
    floor = floor_of(policy, **settings)
    for _ in range(count):
        floor.sell(1, at=30, expires=9)
    return floor


@pytest.mark.parametrize("how", ["place", "amend", "open"])
@pytest.mark.parametrize("policy", POLICIES)
def test_a_bid_that_meets_many_makes_few_trades_a_step(policy, how):
    floor = crowd(policy, phase="auction" if how == "open" else "open")
    if how == "place":
        parts = steps(floor, Place(1, "X", "buy", 200, 50, expires=5), "bob")
    elif how == "amend":
        floor.buy(200, at=1, expires=5)
        parts = steps(floor, Amend(2, 1, None, 50), "bob")
    else:
        floor.buy(200, at=50, expires=5)
        parts = steps(floor, SetPhase("X", "open"))
    trades = [sum(isinstance(e, Trade) for e in public.get("X", ())) for _, public in parts + steps(floor, Clock(5))]
    assert sum(trades) == 200
    assert max(trades) <= PARTNERS_PER_STEP


@pytest.mark.parametrize("policy", POLICIES)
def test_time_that_passes_during_an_opening_changes_no_trade(policy):
    floor = crowd(policy, phase="auction")
    floor.buy(200, at=50, expires=5)
    parts = [step(floor, SetPhase("X", "open")), step(floor, Clock(100))]
    while floor.engine.tasks:
        parts.append(step(floor, Proceed(0)))
    assert sum(isinstance(event, Fill) for event in joined(parts)["bob"]) == 200
    assert not floor.engine.market("X").open_orders


@pytest.mark.parametrize("after", [0, 1, 5, 14])
@pytest.mark.parametrize("policy", POLICIES)
def test_an_abandoned_sweep_cancels_its_bid_and_the_market_trades_on(policy, after):
    floor = crowd(policy, 400)
    step(floor, Place(floor.next_id("bob"), "X", "buy", 400, 50, expires=5), "bob")
    if policy == "wait":
        step(floor, Clock(5))
    for _ in range(after):
        step(floor, Proceed(0))
    step(floor, Abandon(0))
    market = floor.engine.market("X")
    assert (market.buy_qty, market.sell_qty, market.busy) == (0, 400 - market.traded, False)
    before = floor.hash()
    floor.restart()
    assert floor.hash() == before
    floor.sell(1, at=1, expires=6)
    assert floor.buy(1, at=50, expires=6).trades or floor.clock(6).trades
    floor.clock(9)
    assert not floor.engine.market("X").open_orders


@pytest.mark.parametrize("policy", POLICIES)
def test_an_abandoned_opening_halts_the_market_until_it_is_opened_again(policy):
    floor = crowd(policy, 20, phase="auction")
    floor.buy(19, at=50, expires=5)
    step(floor, SetPhase("X", "open"))
    step(floor, Abandon(0))
    floor.restart()
    assert floor.engine.market("X").phase == "halted"
    assert len(floor.run(SetPhase("X", "open")).trades + floor.clock(5).trades) == 19


@pytest.mark.parametrize("correction", [-900, 10**6])
@pytest.mark.parametrize("policy", POLICIES)
def test_a_corrected_clock_changes_no_trade(policy, correction):
    def trades(shift):
        floor, draws, made = floor_of(policy, "surplus", high=12, seed=1), random.Random(1), []
        for tick in range(1000, 1300):
            time = tick + (shift if tick >= 1150 else 0)
            made += floor.clock(tick).trades if tick == 1150 else []
            made += floor.run(CorrectClock(time) if tick == 1150 else Clock(time)).trades
            side, by = draws.choice([("buy", "bob"), ("sell", "sue")])
            made += floor.place(side, 2, draws.randint(1, 12), by, expires=time + draws.randint(1, 30)).trades
        return made, floor.engine.market("X").status()

    assert trades(correction) == trades(0)
    assert trades(0)[0]


def test_the_default_history_stops_growing_also_in_a_market_from_the_first_rules():
    floor = floor_of()
    floor.engine.context.rules = RULES[1]
    floor.engine.apply("sue", [Place(number, "X", "sell", 1, 30, expires=9) for number in range(1, 7001)])
    graph = floor.engine.market("X").policy.graph
    assert graph.history_cap == 21_000
    floor.engine.context.rules = RULES[2]
    floor.buy(1, at=1, expires=9)
    assert graph.history_cap == MAX_DEFAULT_HISTORY


@pytest.mark.parametrize("policy", ["wait", "hedge"])
def test_size_counts_remembered_bids(policy):
    floor = floor_of(policy, "buy_volume", high=12, **({"threshold": 1} if policy == "wait" else {"seed": 0}))
    for _ in range(25):
        floor.sell(1, at=1, expires=5)
        floor.buy(1, at=11, expires=9)
    floor.clock(5)
    market = floor.engine.market("X")
    assert market.open_orders == 0
    assert market.size() >= market.status()["remembered"] >= 25
