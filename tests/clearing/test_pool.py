"""Who can be paid from the pool, and how much."""

import random
from collections import defaultdict
from datetime import timedelta

import pytest
from clearing.markets import best_offline, floor_of, play, random_bids, score, venue

from matchgate.engine.clearing.terms import UNNAMED_ACCOUNT
from matchgate.engine.rules import RULES
from matchgate.engine.specs import spec_fields
from matchgate.engine.venue import differences
from matchgate.protocol.commands import Configure, SetPhase
from matchgate.protocol.events import Fill
from matchgate.protocol.units import money_text
from matchgate.studies import compare
from support.floor import venue_of
from support.program import matchgate

FEES = {"maker_fee_bps": "-1000", "taker_fee_bps": "1000"}


def raid(floor, buyer, seller):
    """The example of docs/clearing.md: others put 8,000 in the pool, and two bids far apart come for it."""
    floor.buy(100, at=10, by=buyer, expires=5)
    floor.sell(100, at=90, by=seller, expires=6)
    floor.buy(100, at=90, by="mill", expires=3)
    floor.sell(100, at=10, by="plant", expires=2)
    floor.clock(6)
    return money_text(sum(floor.engine.account(name).cash for name in {buyer, seller}))


def status(floor, *names):
    return tuple(floor.engine.market("X").status()[name] for name in names)


@pytest.mark.parametrize("objective", ["trades", "buy_volume", "sell_volume"])
def test_the_pool_does_not_pay_an_account_to_trade_with_itself(objective):
    floor = floor_of("wait", objective, **({} if objective == "trades" else {"threshold": 1}))
    assert raid(floor, "eve", "eve") == "0"
    floor.restart()
    assert status(floor, "pool", "subsidy", "unsubsidised") == ("8000", "0", "100")


def test_under_the_first_rules_it_did():
    floor = floor_of()
    floor.engine.context.rules = RULES[1]
    assert raid(floor, "eve", "eve") == "8000"


@pytest.mark.parametrize(
    ("cap", "taken", "unsubsidised"), [(None, "8000", "0"), (100, "8000", "0"), (25, "2000", "75"), (0, "0", "100")]
)
def test_two_accounts_take_what_the_cap_allows(cap, taken, unsubsidised):
    floor = floor_of(**({} if cap is None else {"max_subsidy_percent": cap}))
    assert raid(floor, "eve", "mal") == taken
    assert status(floor, "subsidy", "unsubsidised") == (taken, unsubsidised)
    assert floor.engine.market("X").details().get("max_subsidy_percent") == (None if cap is None else str(cap))


def test_paying_in_to_raise_the_cap_costs_more_than_it_frees():
    floor = floor_of(max_subsidy_percent=25)
    floor.buy(100, at=90, by="eve", expires=1)
    floor.sell(100, at=10, by="mal", expires=1)
    assert raid(floor, "eve", "mal") == "-4000"  # They pay in 8,000, and get a quarter of 16,000.


def test_a_refused_pair_leaves_the_subsidy_and_the_other_bid_for_others():
    floor = floor_of()
    floor.buy(1, at=10, by="eve", expires=5)
    dear = floor.sell(1, at=90, by="eve", expires=6)
    floor.buy(1, at=90, by="mill", expires=3)
    floor.sell(1, at=10, by="plant", expires=2)
    floor.buy(1, at=20, by="bob", expires=6)
    assert floor.clock(5).trades == [(("mill", 1), 1, 90)]
    assert floor.clock(6).trades == [(dear.key, 1, 90)]
    assert status(floor, "pool", "subsidy") == ("10", "70")


def test_a_refused_bid_still_trades_with_those_that_meet_its_price():
    floor = floor_of(max_subsidy_percent=0)
    floor.sell(1, at=10, expires=1)
    floor.buy(1, at=30, expires=2)
    low, high = floor.buy(1, at=20, expires=8), floor.buy(1, at=26, expires=9)
    floor.clock(3)
    floor.sell(2, at=25, expires=4)
    assert floor.clock(4).trades == [(high.key, 1, 26)]
    floor.sell(1, at=20, expires=5)
    assert floor.clock(5).trades == [(low.key, 1, 20)]


@pytest.mark.parametrize("cap", [0, 30, 100])
def test_each_unsubsidised_lot_costs_at_most_one_trade_and_the_cap_holds_throughout(cap):
    short = 0
    for seed in range(300):
        bids, floor = random_bids(seed, 40), floor_of(max_subsidy_percent=cap)
        floor.run(Configure(True, "", "secret" if cap == 100 else ""))  # With a secret, every pair is a self-trade.
        trades, takings, paid = play(floor, bids), 0, 0
        for buy, sell in trades:
            gap = buy.qty * (buy.price - sell.price)
            takings, paid = takings + max(gap, 0), paid + max(-gap, 0)
            assert 100 * paid <= cap % 100 * takings, seed
        lost = best_offline("trades", bids) - score("trades", bids, trades)
        assert lost <= int(*status(floor, "unsubsidised")), seed
        short += lost > 0
    assert short


@pytest.mark.parametrize("fees", [{}, FEES])
@pytest.mark.parametrize("objective", ["trades", "surplus", "buy_volume", "sell_volume"])
@pytest.mark.parametrize("policy", ["greedy", "wait", "hedge"])
def test_no_self_trade_gains_and_no_trade_costs_the_operator(policy, objective, fees):
    """Through amends, cancels and auctions. What holds for each trade holds for any that net out."""
    draws, trades, placed = random.Random(1), defaultdict(list), []
    fixed = {} if objective == "trades" or policy == "hedge" else {"threshold": 1}
    floor = floor_of(policy, objective, high=12, **fees, **fixed)
    for time in range(600):
        side, by, chance = draws.choice(["buy", "sell"]), draws.choice(["eve", "eve", "bob"]), draws.random()
        placed.append(
            floor.place(side, draws.randint(1, 4), draws.randint(1, 12), by, expires=time + draws.randrange(15))
        )
        outcomes = [placed[-1], floor.clock(time)]
        if chance < 0.2:
            outcomes.append(floor.amend(draws.choice(placed[-8:]), draws.randint(1, 6), draws.randint(1, 12)))
        elif chance < 0.25:
            outcomes.append(floor.cancel(draws.choice(placed[-8:])))
        elif chance < 0.35:
            outcomes.append(floor.run(SetPhase("X", draws.choice(["open", "open", "auction"]))))
        for fill in (event for outcome in outcomes for event in outcome.events if isinstance(event, Fill)):
            trades[fill.trade].append(fill)
        assert floor.engine.market("X").cash >= 0
    own = [sorted(pair, key=lambda fill: fill.side) for pair in trades.values() if pair[0].account == pair[1].account]
    assert own
    assert all(buy.price >= sell.price for buy, sell in own)
    assert all(float(one.fee or 0) + float(other.fee or 0) >= 0 for one, other in trades.values())


def test_a_rebate_on_the_higher_price_is_cut_to_the_takers_fee():
    for version, fees in [(1, "-8"), (2, "0")]:
        floor = floor_of(**FEES)
        floor.engine.context.rules = RULES[version]
        floor.buy(1, at=90, expires=2)
        floor.sell(1, at=10, expires=1)
        floor.clock(1)
        assert money_text(floor.engine.market("X").fees) == fees


def test_an_unset_cap_is_not_stored_and_a_new_one_is_named_as_a_difference():
    engine = floor_of().engine
    assert "max_subsidy_percent" not in spec_fields(engine.market("X").spec)
    assert differences(venue_of(venue()), engine) == []
    assert differences(venue_of(venue(max_subsidy_percent=5)), engine) == [
        "[markets.X] max_subsidy_percent is 5 in the file and None in the journal"
    ]


def test_at_a_gateway_the_name_of_a_files_account_is_one_trader_like_any_other(start_gateway):
    with start_gateway(venue()).client(UNNAMED_ACCOUNT) as client:
        with client.batch():
            bids = [("sell", 10, 0.5), ("buy", 90, 0.6), ("buy", 10, 0.7), ("sell", 90, 0.8)]
            orders = [getattr(client, side)("X", 1, at, expires=timedelta(seconds=life)) for side, at, life in bids]
        assert [order.wait_done(timeout=30).filled for order in orders] == [1, 1, 0, 0]


@pytest.mark.parametrize(("title", "cell", "fills"), [("", "", 4), ("account,", "eve,", 2)])
def test_a_file_without_accounts_has_a_trader_for_each_bid_and_so_has_any_comparison(tmp_path, title, cell, fills):
    rows = ["1,buy,1,10,5", "1,sell,1,90,6", "1,buy,1,90,3", "1,sell,1,10,2", "9,buy,1,1,9"]
    bids, market = tmp_path / "bids.csv", tmp_path / "venue.toml"
    bids.write_text("\n".join([f"{title}time,side,qty,price,expires", *(cell + row for row in rows)]))
    market.write_text(venue())
    assert matchgate("replay", bids, "--venue", market, "--market", "X", "--json").stdout.count('"fill"') == fills
    assert {row["policy"]: row["trades"] for row in compare(bids, objective="trades").rows()}["wait"] == 2
