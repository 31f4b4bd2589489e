"""One story each. The first group are faults that other exchanges have shipped."""

import random

import pytest

from matchgate.protocol.commands import CancelAll, Place, SetPhase
from matchgate.protocol.feed import OrderChange, Trade
from matchgate.protocol.limits import MAX_BOOK_QTY, MAX_PRICE
from support.floor import BOOK, Floor


@pytest.fixture
def market():
    return Floor()


def test_a_cancel_in_mid_queue_loses_no_neighbour(market):
    _, second, third, fourth = (market.sell(10, at=100) for _ in range(4))
    market.buy(10, at=100)
    market.cancel(second)
    assert market.buy(30, at=100).trades == [(third.key, 10, 100), (fourth.key, 10, 100)]


def test_a_trade_is_at_the_resting_price(market):
    bid = market.buy(5, at=105)
    assert market.sell(5, at=100).trades == [(bid.key, 5, 105)]


def test_a_partial_fill_keeps_its_place(market):
    first, _ = market.sell(10, at=100), market.sell(10, at=100)
    market.buy(4, at=100)
    assert market.buy(4, at=100).trades == [(first.key, 4, 100)]


def test_an_ioc_remainder_does_not_rest(market):
    market.sell(4, at=100)
    order = market.buy(10, at=100, tif="ioc")
    assert order.types == ["accepted", "fill", "cancelled"]
    assert [event.qty for event in order.own] == [10, 4, 6]
    assert market.sell(1, at=100).trades == []


@pytest.mark.parametrize("stp", ["cancel_resting", "cancel_incoming", "cancel_both"])
def test_fok_does_not_count_liquidity_that_it_may_not_take(market, stp):
    market.sell(5, at=100, by="bob")
    market.sell(5, at=100)
    before = market.hash()
    assert market.buy(10, at=100, tif="fok", stp=stp).reason == "killed"
    assert market.hash() == before


@pytest.mark.parametrize(("new_qty", "winner"), [(11, 1), (9, 0)])
def test_a_larger_size_loses_priority_and_a_smaller_keeps_it(market, new_qty, winner):
    bids = [market.buy(10, at=100), market.buy(10, at=100)]
    market.amend(bids[0], qty=new_qty)
    assert market.sell(1, at=100).trades == [(bids[winner].key, 1, 100)]


def test_a_rejected_amend_leaves_the_order_in_its_place(market):
    first, _ = market.buy(5, at=99, post_only=True), market.buy(5, at=99)
    market.sell(5, at=101)
    assert market.amend(first, at=101).rejected == "would_trade"
    assert market.sell(5, at=99).trades == [(first.key, 5, 99)]


def test_a_stop_waits_in_a_market_with_no_trade_yet(market):
    market.buy(5, at=80)
    stop = market.sell(5, stop=90)
    assert (stop.types, stop.feed, market.left(stop)) == (["accepted"], [], 5)


def test_an_iceberg_makes_up_no_quantity(market):
    market.buy(5, at=100)
    iceberg = market.sell(50, at=100, display=10)
    assert market.left(iceberg) == 45
    assert [qty for _, qty, _ in market.buy(99, at=100).trades] == [10, 10, 10, 10, 5]


def test_a_restart_forgets_nothing_that_a_stop_needs():
    def story(restart):
        market = Floor()
        market.buy(10, at=89)
        market.sell(1, at=89)
        if restart:
            market.restart()
        return market.sell(5, stop=90).events

    assert story(restart=True) == story(restart=False)
    assert len(story(restart=True)) == 4


def test_the_feed_never_shows_the_taker_resting(market):
    market.sell(5, at=100)
    feed = market.buy(5, at=102).feed
    assert [(e.side, e.qty) for e in feed if isinstance(e, OrderChange)] == [("sell", 0)]


def test_a_sweep_takes_each_level_in_turn(market):
    asks = [
        market.sell(qty, at=at) for qty, at in [(500, 24069), (500, 24069), (500, 24070), (200, 24080), (1981, 24090)]
    ]
    assert [qty for _, qty, _ in market.buy(2000).trades] == [500, 500, 500, 200, 300]
    assert market.left(asks[-1]) == 1681


def test_an_amend_counts_fills_toward_the_new_total(market):
    order = market.sell(100, at=100)
    market.buy(40, at=100)
    market.amend(order, qty=60)
    assert market.left(order) == 20
    assert market.amend(order, qty=40).types == ["cancelled"]


def test_stops_run_oldest_first_and_those_they_trigger_queue_behind(market):
    for price in (100, 99, 98, 97):
        market.buy(1, at=price)
    chained = market.sell(1, stop=99, by="chained")
    older, newer = market.sell(1, stop=100, by="older"), market.sell(1, stop=101, by="newer")
    fills = {event.account: event.price for event in market.sell(1).events if hasattr(event, "maker")}
    assert [fills[stop.account] for stop in (older, newer, chained)] == [99, 98, 97]


def test_an_auction_trades_the_most_at_one_price(market):
    market.run(SetPhase("X", "auction"))
    for qty, price in [(10, 103), (10, 101), (10, 99)]:
        market.buy(qty, at=price)
    for qty, price in [(5, 98), (15, 101), (10, 102)]:
        assert market.sell(qty, at=price).trades == []
    assert market.buy(1).rejected == "market_not_open"
    trades = [event for event in market.run(SetPhase("X", "closed")).feed if isinstance(event, Trade)]
    assert ({trade.price for trade in trades}, sum(trade.qty for trade in trades)) == ({101}, 20)
    assert market.buy(1, at=100).rejected == "market_not_open"


def test_an_arrival_comes_before_an_expiry_at_the_same_instant(market):
    ask = market.sell(2, at=100, expires=50)
    market.engine.advance(50)
    assert market.buy(1, at=100).trades == [(ask.key, 1, 100)]
    assert [(event.qty, event.time) for event in market.clock(50).events] == [(1, 50)]


def test_cancelled_orders_do_not_pile_up_in_the_expiry_heap(market):
    import gc

    from matchgate.engine.accounts import Order

    def orders_alive():
        return sum(isinstance(thing, Order) for thing in gc.get_objects())

    gc.collect()
    before = orders_alive()
    for _ in range(6000):
        market.cancel(market.buy(1, at=1, expires=10**18))
    assert orders_alive() - before < 1100


def test_cancel_all_can_keep_to_one_market():
    market = Floor(BOOK + BOOK.replace("X", "Y"))
    here, there = market.buy(1, at=1), market.buy(1, at=1, market="Y")
    assert market.run(CancelAll(9, "X"), "bob").own[-1].count == 1
    assert (market.left(here), market.left(there)) == (0, 1)


def test_a_resent_id_is_never_executed(market):
    command = Place(5, "X", "buy", 1, 100)
    assert market.run(command, "bob").types == ["accepted"]
    assert market.run(command, "bob").rejected == market.run(Place(4, "X", "buy", 1, 100), "bob").rejected
    assert market.engine.context.open_orders == 1


def test_the_largest_orders_are_exact(market):
    for _ in range(3):
        market.sell(MAX_BOOK_QTY, at=MAX_PRICE)
        market.buy(MAX_BOOK_QTY, tif="fok")
    assert market.engine.accounts["sue"].cash == 3 * MAX_BOOK_QTY * MAX_PRICE * 10**24
    assert market.buy(MAX_BOOK_QTY + 1, at=1).rejected == "order_too_large"


def test_an_iceberg_cannot_cause_unbounded_work(market):
    assert market.sell(10**9, at=100, display=1).rejected == "bad_value"


def test_thousands_of_levels_stay_in_price_order(market):
    rng = random.Random(1)
    asks = {price: market.sell(1, at=price) for price in rng.sample(range(1, 10**6), 3000)}
    for price in rng.sample(sorted(asks), 1500):
        market.cancel(asks.pop(price))
    assert [price for *_, price in market.buy(5000).trades] == sorted(asks)
