"""How orders trade with the maker and with each other."""

import math
from decimal import Decimal

import pytest
from prediction.pit import RACE, Pit, filled, lmsr, paid

from matchgate.engine.prediction import bundle_book
from matchgate.protocol.errors import RejectedError
from matchgate.protocol.feed import Probabilities, Trade

COIN = 'outcomes = ["H", "T"]\nliquidity = 10\n'


@pytest.fixture
def pit():
    return Pit()


def to_reach(price, start=1 / 3):
    """The shares of one outcome that move its price there from `start`, with b = 10."""
    return 10 * math.log(price / (1 - price) * (1 - start) / start)


def test_a_market_order_pays_the_makers_cost():
    pit = Pit(RACE + "prior = [0.5, 0.3, 0.2]")
    order = pit.buy(7, {"B": 2, "C": 1})
    assert order.types == ["accepted", "fill"]
    assert float(paid(order)) == pytest.approx(lmsr([0, 14, 7], [0.5, 0.3, 0.2], 10), abs=1e-11)
    trade, shown = order.feed
    assert trade == Trade(1, 0, round(paid(order) / 7 * 10**6), 7_000_000, "buy", bundle={"B": 2, "C": 1})
    assert isinstance(shown, Probabilities)
    assert shown.values["A"] == round(0.5e9 / (0.5 + 0.3 * math.exp(1.4) + 0.2 * math.exp(0.7)))


def test_a_limit_order_trades_up_to_its_limit_and_rests(pit):
    order = pit.buy(100, "A", at=0.6)
    assert filled(order) == pytest.approx(to_reach(0.6), abs=1e-6)
    assert pit.left(order) == pytest.approx(100 - filled(order))
    assert pit.chances()["A"] == pytest.approx(0.6, abs=1e-7)


def test_an_order_at_the_makers_very_price_buys_nothing():
    assert Pit(COIN.replace("10", "100000")).buy(5, "H", at=0.5).types == ["accepted"]


def test_a_resting_order_holds_the_price_and_pays_its_limit(pit):
    bid = pit.buy(5, "A", at=0.25)
    sale = pit.sell(7, "A")
    assert filled(sale, bid) == pytest.approx(7 + to_reach(0.25), abs=1e-6)
    assert float(paid(sale, bid)) == pytest.approx(0.25 * filled(sale, bid), abs=1e-12)
    assert pit.chances()["A"] == pytest.approx(0.25, abs=1e-7)
    assert [(trade.side, trade.event) for trade in sale.feed[:-1]] == [("sell", "A"), ("sell", "A")]


def test_price_then_time_decides_however_the_bundle_is_written(pit):
    worse = pit.buy(2, "A", at=0.2, by="ann")
    first = pit.sell(2, "B or C", at=0.75, by="cat")
    second = pit.buy(2, {"A": 1}, at=0.25, by="dan")
    third = pit.buy(2, {"A": 2, "B": 1, "C": 1}, at=1.25, by="eve")
    sale = pit.sell(round(3 - to_reach(0.25), 6), "A")
    assert [filled(sale, order) for order in (first, second, third, worse)] == pytest.approx([2, 1, 0, 0], abs=2e-6)


def test_a_later_order_at_the_same_limit_never_goes_first(pit):
    first = pit.buy(100, "A", at=0.6)
    assert pit.buy(100, "A", at=0.6, by="ann").types == ["accepted"]
    assert filled(pit.sell(3, "A"), first) == pytest.approx(3, abs=1e-6)


def test_only_a_smaller_size_keeps_its_place(pit):
    first, second, third = (pit.buy(5, "A", at=0.3, by=name) for name in ("ann", "bob", "cat"))
    pit.amend(first, 6)
    pit.amend(second, 2)
    sale = pit.sell(round(4 - to_reach(0.3), 6), "A")
    assert [filled(sale, order) for order in (second, third, first)] == pytest.approx([2, 2, 0], abs=2e-6)


def test_an_amend_to_a_better_price_trades(pit):
    order = pit.buy(100, "A", at=0.2)
    amended = pit.amend(order, at=0.6)
    assert amended.types == ["amended", "fill"]
    assert filled(amended, order) == pytest.approx(to_reach(0.6), abs=1e-6)


def test_a_cancel_in_mid_queue_loses_no_neighbour(pit):
    first, second, third = (pit.buy(1, "A", at=0.3, by=name) for name in ("ann", "bob", "cat"))
    assert pit.cancel(second).reason == "requested"
    sale = pit.sell(50, "A")
    assert [filled(sale, order) for order in (first, second, third)] == [1, 0, 1]


def test_ioc_leaves_nothing_and_fok_changes_nothing(pit):
    before = pit.hash()
    killed = pit.buy(100, "A", at=0.6, tif="fok")
    assert (killed.types, killed.reason, killed.feed, pit.hash()) == (["accepted", "cancelled"], "killed", [], before)
    partial = pit.buy(100, "A", at=0.6, tif="ioc")
    assert (partial.types, partial.reason, pit.left(partial)) == (["accepted", "fill", "cancelled"], "unfilled", 0)
    pit.sell(100, "A", at=0.65)
    assert filled(pit.buy(100, "A", at=0.65, tif="fok")) == 100


def test_a_halt_stops_orders_but_not_cancels_or_expiry():
    pit = Pit(bob=10)
    cancelled, expiring = pit.buy(5, "A", at=0.2), pit.buy(5, "B", at=0.2, expires=100)
    pit.phase("halted")
    assert pit.buy(1, "A").rejected == pit.amend(cancelled, at=0.9).rejected == "market_not_open"
    with pytest.raises(RejectedError, match="only while it is open"):
        pit.quote("buy", 1, "A")
    assert pit.cancel(cancelled).types == ["cancelled"]
    assert [event.order for event in pit.clock(100).events] == [expiring.id]
    assert pit.available("bob") == 10


@pytest.mark.parametrize("side", ["buy", "sell"])
def test_a_quote_is_what_the_order_then_pays(pit, side):
    pit.buy(5, "A or B", at=0.6, by="ann")
    pit.buy(5, "B or C", at=0.6, by="ann")
    before = pit.hash()
    quote = pit.quote(side, 20, "A")
    assert pit.hash() == before
    order = pit.order(side, 20, "A")
    assert order.trades
    assert (quote.qty, Decimal(quote.cost)) == (20_000_000, paid(order))


def test_limits_that_add_up_to_one_trade_in_full():
    pit = Pit()
    first, second = pit.buy(1000, "A", at=0.46, by="ann"), pit.buy(1000, "B", at=0.3, by="cat")
    pit.buy(1000, "C", at=0.239999, tif="ioc")
    assert min(pit.left(first), pit.left(second)) > 900
    third = pit.buy(1000, "C", at=0.24)
    assert min(pit.left(order) for order in (first, second, third)) == 0


def test_a_complete_set_costs_exactly_one(pit):
    pit.buy(3, "A", by="ann")
    before = pit.chances()
    assert paid(pit.buy(12.5, "A or not A", at=1)) == Decimal("12.5")
    assert paid(pit.sell(2, {"A": 3, "B": 3, "C": 3}, by="bob")) == 6
    assert (pit.chances(), pit.cash("bob")) == (before, 0)


@pytest.mark.parametrize("shares", [138.2, 10**7])
def test_buying_to_certainty_and_selling_back_gains_nothing(shares):
    pit = Pit(COIN)
    bought = pit.buy(shares, "H")
    assert pit.chances()["H"] >= 0.999999
    assert float(paid(bought)) == pytest.approx(lmsr([shares, 0], [0.5, 0.5], 10), abs=1e-8)
    assert Decimal(pit.status()["worst_loss"]) <= Decimal(pit.status()["loss_bound"]) <= 10 * Decimal(2).ln()
    assert paid(pit.buy(1, "T", by="ann")) > 0
    pit.sell(1, "T", by="ann")
    assert filled(pit.sell(shares, "H", by="bob")) == shares
    assert Decimal("-1e-9") < pit.cash("bob") + pit.cash("ann") <= 0
    assert pit.chances() == {"H": 0.5, "T": 0.5}


def test_the_largest_order_of_the_largest_bundle_does_not_overflow(pit):
    resting = pit.buy(10**9, "B", at=0.2, by="ann")
    order = pit.buy(10**9, {"A": 10**6})
    assert (filled(order), filled(order, resting)) == (10**9, 10**9)
    pit.restart()
    assert pit.payouts("bob") == {"A": 10**15}


@pytest.mark.parametrize("solver", ["follower", "baseline"])
def test_at_the_work_cap_the_fair_part_stands_and_the_book_is_not_crossed(solver):
    pit = Pit(RACE + f'max_work = 20000\nsolver = "{solver}"\nstep = 0.05')
    bids = [pit.buy(0.3, "B", at=cents / 100, by="ann") for cents in range(1, 33)]
    order = pit.buy(500, "A", at=0.999)
    assert (order.types, order.reason) == (["accepted", "fill", "cancelled"], "work_limit")
    assert 0 < filled(order) < 20
    best_left = max(cents for cents, bid in enumerate(bids, 1) if pit.left(bid))
    assert best_left / 100 <= pit.chances()["B"] + 0.001 < 0.32
    before = pit.hash()
    assert (pit.buy(500, "A", tif="fok").reason, pit.hash()) == ("work_limit", before)


def test_the_book_holds_a_limited_number_of_bundles(monkeypatch):
    monkeypatch.setattr(bundle_book, "MAX_BUNDLES", 2)
    pit = Pit()
    first, _ = pit.buy(1, "A", at=0.1), pit.buy(1, "B", at=0.1)
    assert pit.buy(1, "C", at=0.1).rejected == "too_many_orders"
    assert [pit.buy(1, "B", at=0.2).rejected, pit.buy(0.1, "C").rejected] == [None, None]
    pit.cancel(first)
    assert pit.buy(1, "C", at=0.1).rejected is None


def test_one_bundle_holds_no_more_lots_than_can_be_counted_exactly(pit):
    orders = [pit.buy(10**9, "B", at=0.2, by="ann") for _ in range(10)]
    assert [order.rejected for order in orders] == [None] * 9 + ["order_too_large"]
    assert pit.amend(pit.buy(1, "B", at=0.2), 10**9).rejected == "order_too_large"
    sweep = pit.sell(10**9, {"B": 20})
    assert [filled(sweep, order) for order in orders] == [10**9] * 9 + [0]
