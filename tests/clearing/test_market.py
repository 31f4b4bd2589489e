"""The rules of a clearing market, on the engine."""

import random

import msgspec
import pytest
from clearing.markets import floor_of, venue

from matchgate.engine import reports
from matchgate.engine.engine import Engine
from matchgate.engine.state import state_hash
from matchgate.protocol.commands import SYSTEM, AddMarket, Configure, SetPhase
from matchgate.protocol.errors import InputError
from matchgate.protocol.events import Fill
from matchgate.protocol.feed import ClearingStats, Trade
from matchgate.protocol.units import to_money
from support.floor import Floor

FUNDED = "".join(f'[accounts.{name}]\ncash = "3000"\npositions = {{ X = "60" }}\n' for name in ("ann", "bob", "sue"))
KINDS = [
    (policy, objective)
    for policy in ("greedy", "wait", "hedge")
    for objective in ("trades", "surplus", "buy_volume", "sell_volume")
]


def fills(outcome):
    return sorted((e.side, e.qty, e.price) for e in outcome.events if isinstance(e, Fill))


def test_greedy_trades_on_arrival_at_the_waiting_bids_price_and_needs_no_expiry():
    floor = floor_of("greedy")
    dear, cheap, later = floor.sell(5, at=40), floor.sell(5, at=30), floor.sell(5, at=30)
    assert floor.buy(12, at=50).trades == [(cheap.key, 5, 30), (later.key, 5, 30), (dear.key, 2, 40)]
    assert floor.left(dear) == 3
    assert floor.engine.market("X").cash == 0


def test_wait_trades_at_the_first_expiry_and_pools_the_difference():
    floor = floor_of()
    floor.sell(5, at=30, expires=10)
    buy = floor.buy(8, at=50, expires=20)
    assert fills(buy) == fills(floor.clock(9)) == []
    cleared = floor.clock(10)
    assert fills(cleared) == [("buy", 5, 50), ("sell", 5, 30)]
    assert cleared.feed == [Trade(3, 10, 40, 5, None), ClearingStats(4, 10, 3, 0, 5, 0)]
    assert floor.engine.market("X").cash == to_money(100, "pool")
    assert floor.clock(25).feed == [ClearingStats(5, 20, 0, 0, 5, 3)]
    assert floor.engine.market("X").picture("trades")[-1] == ClearingStats(5, 25, 0, 0, 5, 3)


def test_a_bid_that_arrives_as_another_expires_meets_it():
    floor = floor_of()
    floor.sell(1, at=30, expires=10)
    floor.engine.advance(10)
    floor.buy(1, at=30, expires=10)
    assert len(fills(floor.clock(10))) == 2


def test_for_surplus_a_losing_pair_is_skipped_and_there_is_no_pool():
    floor = floor_of("wait", "surplus", threshold="1")
    floor.sell(1, at=10, expires=60)
    floor.buy(1, at=30, expires=120)
    skipped = floor.buy(1, at=20, expires=180)
    assert fills(floor.clock(90)) == [("buy", 1, 10), ("sell", 1, 10)]
    floor.sell(1, at=25, expires=100)
    assert fills(floor.clock(100)) == []
    floor.sell(1, at=1, expires=110)  # The buy is spent as far as the policy knows.
    assert fills(floor.clock(110)) == []
    assert floor.left(skipped) == 1
    assert floor.engine.market("X").cash == 0


@pytest.mark.parametrize(
    ("objective", "buy", "sell", "trades"),
    [
        ("surplus", 49, 30, False),
        ("surplus", 50, 30, True),
        ("buy_volume", 19, 5, False),
        ("buy_volume", 20, 5, True),
        ("sell_volume", 90, 19, False),
        ("sell_volume", 90, 20, True),
    ],
)
@pytest.mark.parametrize("policy", ["greedy", "wait"])
def test_a_threshold_of_20_decides_who_may_trade(policy, objective, buy, sell, trades):
    floor = floor_of(policy, objective, threshold="20")
    floor.sell(1, at=sell, expires=5)
    assert bool(fills(floor.buy(1, at=buy, expires=5)) + fills(floor.clock(5))) == trades


def test_a_smaller_amend_keeps_its_place_and_a_larger_one_loses_it():
    floor = floor_of("greedy")
    first, second = floor.sell(10, at=30), floor.sell(10, at=30)
    floor.amend(first, qty=8)
    assert floor.buy(1, at=30).trades == [(first.key, 1, 30)]
    floor.amend(first, qty=20)
    assert floor.buy(1, at=30).trades == [(second.key, 1, 30)]
    low = floor.buy(2, at=10)
    assert floor.amend(low, at=101).rejected == "price_out_of_range"
    assert floor.amend(low, at=35).trades == [(second.key, 2, 30)]


@pytest.mark.parametrize("policy", ["greedy", "wait", "hedge"])
def test_nothing_trades_until_the_market_opens(policy):
    floor = floor_of(policy, phase="auction")
    floor.sell(1, at=30, expires=5)
    floor.sell(2, at=40, expires=20)
    cancelled = floor.sell(1, at=10, expires=20)
    assert fills(floor.buy(9, at=50, expires=20)) == []
    floor.run(SetPhase("X", "halted"))
    assert floor.buy(1, at=50, expires=20).rejected == "market_not_open"
    assert floor.cancel(cancelled).types == ["cancelled"]
    assert [type(event).__name__ for event in floor.clock(10).events] == ["Expired"]
    traded = fills(floor.run(SetPhase("X", "open"))) + fills(floor.clock(20))
    assert [fill[1] for fill in traded] == [2, 2]


def test_a_bid_that_expires_in_a_halt_does_not_trade():
    floor = floor_of()
    floor.sell(1, at=30, expires=5)
    floor.buy(1, at=50, expires=20)
    floor.run(SetPhase("X", "halted"))
    assert fills(floor.clock(30)) == []


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"at": 101, "expires": 20}, "price_out_of_range"),
        ({"at": 4, "expires": 20}, "price_out_of_range"),
        ({"at": 50, "expires": 9}, "expiry_in_past"),
        ({"at": 50}, "expiry_required"),
        ({"expires": 20}, "unsupported"),
        *(
            ({"at": 50, "expires": 20, name: value}, "unsupported")
            for name, value in [
                ("tif", "ioc"), ("post_only", True), ("stop", 5), ("display", 1),
                ("stp", "cancel_both"), ("event", "A"), ("bundle", {"A": 1}),
            ]
        ),
        ({"at": 100, "expires": 20, "qty": 31}, "insufficient_funds"),
    ],
)  # fmt: skip
@pytest.mark.parametrize("policy", ["wait", "hedge"])
def test_a_bad_bid_gets_a_reason_and_changes_nothing(policy, options, reason):
    floor = floor_of(policy, low=5, extra=FUNDED)
    floor.clock(10)
    before = floor.hash()
    refused = floor.buy(**{"qty": 1} | options)
    assert (refused.rejected, refused.feed, floor.hash()) == (reason, [], before)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (venue(low=9, high=3), "min_price 9 is above max_price 3"),
        (venue(low=0), "must be from 1 to"),
        (venue(policy="eager"), "eager"),
        (venue(threshold="3"), "trades has no threshold"),
        (venue("hedge", "surplus", threshold="3"), "hedge learns its threshold"),
        (venue("wait", "surplus", threshold="100"), "runs from 1 to 99"),
        (venue(max_subsidy_percent="101"), "max_subsidy_percent runs from 0 to 100"),
        (venue(max_subsidy_percent="-1"), "max_subsidy_percent runs from 0 to 100"),
        (venue(max_subsidy_percent="nan"), "max_subsidy_percent"),
        (venue(max_subsidy_percent="0.001"), "max_subsidy_percent"),
        (venue("greedy", max_subsidy_percent="5"), "drop `max_subsidy_percent`"),
        (venue("hedge", epsilon="nan"), "epsilon"),
        (venue("hedge", epsilon="0"), "epsilon runs from"),
        ('[markets.X]\nkind = "clearing"\ntick = "1"\nobjective = "surplus"', "needs min_price and max_price"),
    ],
)
def test_bad_settings_are_explained(text, message):
    with pytest.raises(InputError, match=message):
        Floor(text)


def added(secret, recorded=None, audit=None, **settings):
    engine = Engine()
    engine.context.recorded, engine.context.audit = recorded, audit
    spec = {"kind": "clearing", "tick": "1", "objective": "surplus", "min_price": "1", "max_price": "100000"}
    engine.apply(SYSTEM, [Configure(True, "", secret), AddMarket("X", spec | settings)])
    return engine


@pytest.mark.parametrize("policy", ["wait", "hedge"])
def test_the_draw_is_secret_recorded_and_audited(policy):
    engines = [added(str(secret), policy=policy) for secret in range(20)]
    assert len({engine.market("X").status()["threshold"] for engine in engines}) > 8
    assert len({msgspec.json.encode(reports.markets(engine)) for engine in engines}) == 1
    assert state_hash(added("a", policy=policy, seed=7)) == state_hash(added("b", policy=policy, seed=7))
    decisions, faults = engines[0].take_decisions(), []
    assert state_hash(added("0", iter(decisions), faults.append, policy=policy)) == state_hash(engines[0])
    assert faults == []
    decisions[0][0][-1] += 5
    assert state_hash(added("0", iter(decisions), faults.append, policy=policy)) != state_hash(engines[0])
    assert len(faults) == 1


@pytest.mark.parametrize("policy", ["wait", "hedge"])
@pytest.mark.parametrize("ticks", [-1, 1])
def test_the_audit_notices_a_threshold_that_is_one_tick_out(policy, ticks):
    decisions, faults = added("0", policy=policy).take_decisions(), []
    decisions[0][-1][0] += ticks
    added("0", iter(decisions), faults.append, policy=policy)
    assert faults == ["X: the recorded draw is not the one that its seed gives"]


def random_step(floor, draws, placed):
    now, chance = floor.engine.context.time, draws.random()
    if chance < 0.6 or not placed:
        side, by = draws.choice(["buy", "sell"]), draws.choice(["ann", "bob", "sue"])
        placed.append(
            floor.place(side, draws.randint(1, 5), draws.randint(1, 12), by, expires=now + draws.randrange(25))
        )
        return placed[-1]
    if chance < 0.8:
        return floor.clock(now + draws.randrange(4))
    if chance < 0.86:
        return floor.cancel(draws.choice(placed[-15:]))
    if chance < 0.96:
        return floor.amend(draws.choice(placed[-15:]), draws.randint(1, 6), draws.choice([None, draws.randint(1, 12)]))
    return floor.run(SetPhase("X", draws.choice(["open", "open", "open", "auction", "halted"])))


@pytest.mark.parametrize(("policy", "objective"), KINDS)
def test_money_is_kept_and_a_restart_changes_nothing(policy, objective):
    for seed in range(4):
        settings = {"maker_fee_bps": "-1", "taker_fee_bps": "3", "seed": seed, "history": [3, 1000][seed % 2]}
        steady, broken = (floor_of(policy, objective, high=12, extra=FUNDED, **settings) for _ in range(2))
        draws, placed, money = [random.Random(seed), random.Random(seed)], [[], []], steady.money()
        for step in range(300):
            one, other = random_step(steady, draws[0], placed[0]), random_step(broken, draws[1], placed[1])
            assert (one.events, one.feed) == (other.events, other.feed)
            market = steady.engine.market("X")
            assert steady.money() == money
            assert market.cash >= 0
            orders = [order for account in steady.engine.accounts.values() for order in account.orders.values()]
            assert market.buy_qty == sum(order.left for order in orders if order.is_buy)
            if step % 7 == 0:
                broken.restart()
                assert steady.hash() == broken.hash()
        steady.clock(10**6)
        assert all(account.available == account.cash >= 0 for account in steady.engine.accounts.values())
        assert (market.buy_qty, market.sell_qty, market.bids) == (0, 0, {})
