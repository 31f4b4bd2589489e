"""What each side of a clearing trade pays, and what is held back for it."""

import pytest
from clearing.markets import floor_of

from matchgate.protocol.events import Fill
from matchgate.protocol.feed import Trade
from matchgate.protocol.units import money_text
from support.floor import Floor

ACCOUNTS = '[accounts.bob]\ncash = "1000"\n[accounts.sue]\ncash = "0"\npositions = { X = "10" }\n'
POLICIES = ["greedy", "wait", "hedge"]


def fills(*outcomes):
    return {e.side: e for outcome in outcomes for e in outcome.events if isinstance(e, Fill)}


def available(floor, name):
    return money_text(floor.engine.account(name).available)


@pytest.mark.parametrize(
    ("policy", "objective", "pooled"),
    [
        ("wait", "trades", True),
        ("wait", "buy_volume", True),
        ("wait", "sell_volume", True),
        ("wait", "surplus", False),
        ("greedy", "buy_volume", False),
        ("hedge", "trades", False),
    ],
)
@pytest.mark.parametrize("earlier", ["buy", "sell"])
@pytest.mark.parametrize("expiries", [(5, 9), (9, 5)])
def test_the_earlier_bid_is_the_maker_and_sets_the_price_unless_there_is_a_pool(
    policy, objective, pooled, earlier, expiries
):
    floor = floor_of(policy, objective, **({} if objective == "trades" else {"threshold": 1}))
    later, prices = "sell" if earlier == "buy" else "buy", {"buy": 50, "sell": 30}
    floor.place(earlier, 2, prices[earlier], expires=expiries[0])
    filled = fills(floor.place(later, 2, prices[later], expires=expiries[1]), floor.clock(9))
    assert (filled[earlier].maker, filled[later].maker) == (True, False)
    assert (filled["buy"].price, filled["sell"].price) == ((50, 30) if pooled else (prices[earlier],) * 2)
    market = floor.engine.market("X")
    assert market.status()["pool"] == ("40" if pooled else "0")
    assert market.details()["pricing"] == ("own_price" if pooled else "earlier_bid")


def test_each_side_pays_its_fee_on_its_own_price_and_none_of_it_is_pooled():
    floor = floor_of(extra=ACCOUNTS, maker_fee_bps="-100", taker_fee_bps="200")
    floor.sell(10, at=30, expires=5)
    floor.buy(10, at=50, expires=9)
    assert available(floor, "bob") == "490"
    floor.clock(5)
    market = floor.engine.market("X")
    assert (available(floor, "bob"), available(floor, "sue")) == ("490", "303")
    assert (money_text(market.fees), market.status()["pool"]) == ("7", "200")


def test_a_bid_that_loses_its_place_is_no_longer_the_maker():
    floor = floor_of("wait", "surplus", threshold=1)
    sell = floor.sell(1, at=30, expires=5)
    floor.buy(1, at=50, expires=9)
    floor.amend(sell, at=31)
    filled = fills(floor.clock(5))
    assert (filled["buy"].maker, filled["sell"].maker, filled["sell"].price) == (True, False, 50)


def test_the_feed_shows_the_midpoint_rounded_down():
    floor = floor_of()
    floor.sell(1, at=30, expires=5)
    floor.buy(1, at=33, expires=5)
    assert [event.price for event in floor.clock(5).feed if isinstance(event, Trade)] == [31]


def test_the_subsidy_counts_every_lot_in_money_and_survives_a_restart():
    floor = Floor('[markets.X]\nkind = "clearing"\ntick = "0.01"\nlot = "10"\n')
    floor.sell(3, at=10, expires=60)
    floor.buy(3, at=30, expires=120)
    floor.buy(3, at=20, expires=180)
    floor.clock(90)
    floor.sell(3, at=25, expires=100)
    floor.clock(100)
    floor.restart()
    status = floor.engine.market("X").status()
    assert (status["pool"], status["subsidy"]) == ("4.5", "1.5")


def test_for_surplus_a_selected_pair_at_one_price_trades():
    floor = floor_of("wait", "surplus", threshold=1)
    floor.sell(1, at=10, expires=60)
    floor.buy(1, at=30, expires=120)
    floor.buy(1, at=20, expires=180)
    floor.clock(90)
    floor.sell(1, at=20, expires=100)
    assert [fill.price for fill in fills(floor.clock(100)).values()] == [20, 20]


@pytest.mark.parametrize("policy", POLICIES)
def test_an_amend_holds_what_the_new_bid_could_cost_or_changes_nothing(policy):
    floor = floor_of(policy, extra=ACCOUNTS)
    buy, sell = floor.buy(10, at=50, expires=9), floor.sell(10, at=100, expires=9)
    before = floor.hash()
    assert floor.amend(buy, qty=21).rejected == floor.amend(buy, qty=11, at=91).rejected == "insufficient_funds"
    assert floor.amend(sell, qty=11).rejected == floor.sell(1, at=100, expires=9).rejected == "insufficient_position"
    assert floor.hash() == before
    floor.amend(buy, qty=20, at=40)
    assert available(floor, "bob") == "200"
    floor.amend(buy, qty=5)
    assert available(floor, "bob") == "800"
    floor.clock(9)
    assert available(floor, "bob") == "1000"


@pytest.mark.parametrize("policy", POLICIES)
def test_an_amended_bid_trades_only_its_new_quantity_at_its_new_limit(policy):
    floor = floor_of(policy)
    smaller, cheaper = floor.buy(10, at=50, expires=9), floor.buy(10, at=50, expires=9)
    floor.amend(smaller, qty=4)
    floor.amend(cheaper, at=29)
    sold = fills(floor.sell(20, at=30, expires=5), floor.clock(9))["sell"]
    assert (sold.qty, sold.left) == (4, 16)
