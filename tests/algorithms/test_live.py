"""Strategies on a real gateway."""

import threading
import time
import warnings
from contextlib import contextmanager
from datetime import timedelta
from decimal import Decimal
from itertools import islice

import pytest

from matchgate import InputError, RejectedError, live
from matchgate.clients.strategies import Runner, Strategy, Twap, Vwap
from matchgate.local import LocalGateway
from support.program import eventually

VENUE = "".join(f'[markets.M{number}]\nkind = "book"\ntick = "0.01"\n' for number in range(7))
OTHER_KINDS = """
[markets.POWER]
kind = "clearing"
tick = "1"
policy = "greedy"
objective = "trades"
min_price = "1"
max_price = "100"

[markets.RACE]
kind = "prediction"
outcomes = ["A", "B", "C"]
liquidity = 10
"""


@pytest.fixture(scope="module")
def venue():
    with LocalGateway(VENUE + OTHER_KINDS) as gateway:
        yield gateway


@contextmanager
def running(strategy, market, account, gateway):
    runner, errors = Runner(strategy, market, account, gateway.orders_endpoint), []

    def run():
        try:
            runner.run()
        except Exception as error:
            errors.append(error)

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield thread
    finally:
        runner.stop()
        thread.join(30)
    assert not thread.is_alive()
    assert not errors


class Diary(Strategy):
    def __init__(self):
        self.trades, self.fills, self.events, self.books = [], [], [], []
        self.started = False

    def on_start(self):
        self.started = True

    def on_trade(self, trade):
        self.trades.append(trade)

    def on_fill(self, fill):
        self.fills.append(fill)

    def on_event(self, event):
        self.events.append(event)

    def on_book(self, book):
        self.books.append(book)


def test_own_trades_come_as_fills_and_never_as_trades(venue):
    class Offer(Diary):
        def on_start(self):
            self.sell(200, "10.00")

    offer = Offer()
    with running(offer, "M0", "offer", venue), venue.client("crowd0") as crowd:
        eventually(lambda: offer.events)
        for _ in range(200):
            crowd.buy("M0", 1, "10.00")
            crowd.sell("M0", 2, "9.00")
            crowd.buy("M0", 2, "9.00").wait()
        eventually(lambda: len(offer.fills) == 200 and len(offer.trades) >= 200)
    assert [(trade.price, trade.qty) for trade in offer.trades] == [(Decimal(9), 2)] * 200
    assert (offer.position, offer.tape.vwap) == (-200, 9)


def test_it_amends_expires_and_cancels_what_is_left_when_stopped(venue):
    class Quoter(Diary):
        def on_start(self):
            self.bid = self.buy(10, "9.50")
            self.sell(5, "11", expires=timedelta(seconds=0.5))
            self.set_timer(0.01, "move")

        def on_timer(self, name):
            self.amend(self.bid, qty=7, price="9.60")

    quoter = Quoter()
    with running(quoter, "M1", "quoter", venue):
        eventually(lambda: any(event.type == "expired" for event in quoter.events))
        eventually(lambda: quoter.books[-1].bids == [(Decimal("9.60"), 7)] and not quoter.books[-1].asks)
    assert sorted(event.type for event in quoter.events) == ["accepted", "accepted", "amended", "expired"]
    assert quoter.bid.status == "cancelled"


def test_it_starts_from_the_accounts_position_and_orders_in_its_own_market(venue):
    with venue.client("crowd2") as crowd, venue.client("heir") as heir:
        heir.buy("M2", 10, "5").wait()
        heir.buy("M3", 1, "5").wait()
        crowd.sell("M2", 4).wait()
    diary = Diary()
    with running(diary, "M2", "heir", venue):
        eventually(lambda: diary.books)
        assert (diary.position, [order.remaining for order in diary.orders], diary.books[0].bid) == (4, [6], 5)
    with venue.client("heir") as heir:
        assert [order.market for order in heir.orders] == ["M3"]


def test_vwap_buys_all_it_should_and_a_second_run_buys_nothing(venue):
    with venue.client("crowd4") as crowd:
        crowd.sell("M4", 1000, "20").wait()
        first, second = (Vwap(qty=90, side="buy", seconds=0.6, slices=6) for _ in range(2))
        Runner(first, "M4", "desk", venue.orders_endpoint).run()
        with pytest.warns(UserWarning, match="bought nothing: the account had already bought 90.*baseline=90"):
            Runner(second, "M4", "desk", venue.orders_endpoint).run()
        assert first.why_short() is None and second.why_short().startswith("bought nothing")
        assert crowd.balance().positions["M4"].sold == 90
        further = Vwap(qty=10, side="buy", seconds=0.6, slices=2, baseline=90)
        Runner(further, "M4", "desk", venue.orders_endpoint).run()
        assert crowd.balance().positions["M4"].sold == 100


def test_with_a_tag_only_its_own_fills_and_orders_count(start_gateway):
    class Careless(Twap):
        def on_start(self):
            self.extra = self.buy(1, tag="mine")

    def run(order):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            Runner(order, "M0", "desk", gateway.orders_endpoint).run()
        return " ".join(str(warning.message) for warning in caught)

    gateway, terms = start_gateway(VENUE), {"qty": 50, "side": "buy", "seconds": 0.2, "slices": 2}
    with gateway.client("crowd") as crowd:
        with gateway.client("desk") as desk:
            crowd.sell("M0", 120, "20").wait()
            desk.buy("M0", 100).wait()
            desk.buy("M0", 70, "1").wait()
        said = run(first := Careless(tag="a", **terms))
        assert "bought 100 M0 without a tag" in said and "other open orders to buy 70" in said
        assert "bought only 20 of 50" in said and first.extra.tag == "a/mine"
        crowd.sell("M0", 1000, "20").wait()
        assert "resuming an order for 50 M0" in run(Twap(tag="a", **terms))
        assert "bought nothing: an earlier run with the tag 'a'" in run(Twap(tag="a", **terms))
        assert crowd.balance().positions["M0"].sold == 150
        run(Twap(tag="b", **terms))
        assert "bought nothing" in run(untagged := Twap(**terms))
        assert (crowd.balance().positions["M0"].sold, untagged.filled) == (200, 50)


@pytest.mark.parametrize("terms", [{}, {"finish": False}, {"passive": True}])
def test_a_process_that_stands_still_past_its_deadline_still_sends_its_last_slice(venue, terms):
    class Slow(Twap):
        def on_start(self):
            time.sleep(0.6)

    order = Slow(qty=50, side="buy", seconds=0.5, slices=5, tag=f"slow {terms}", **terms)
    with venue.client("crowd6") as crowd:
        crowd.sell("M6", 50, "20")
        crowd.buy("M6", 1, "19").wait()
    Runner(order, "M6", "slow", venue.orders_endpoint).run()
    assert (order.filled, order.why_short()) == (50, None)


def test_a_run_that_ends_during_its_own_long_sweep_counts_every_fill(start_gateway):
    class Hasty(Strategy):
        def on_start(self):
            self.buy(lots + 1)
            self.stop()

    gateway, hasty, lots = start_gateway(VENUE), Hasty(), 20_000  # More trades than a gateway makes in one turn.
    with gateway.client("crowd") as crowd:
        for _ in range(200):
            crowd.sell("M0", lots // 200, "20", display=1)
        crowd.wait()
    Runner(hasty, "M0", "hasty", gateway.orders_endpoint, timeout=60).run()
    assert (hasty.position, hasty.orders, hasty.tape.trades) == (lots, [], 0)


def test_it_bids_in_a_clearing_market(venue):
    class Bidder(Diary):
        def on_start(self):
            self.buy(3, 60, expires=timedelta(seconds=0.5))

    bidder = Bidder()
    with venue.client("seller") as seller:
        seller.sell("POWER", 5, 40, expires=timedelta(seconds=60)).wait()
        with running(bidder, "POWER", "bidder", venue):
            eventually(lambda: bidder.books and bidder.books[-1].clearing.get("traded") == 3)
    assert (bidder.position, bidder.trades) == (3, [])


def test_it_forecasts_in_a_prediction_market(venue):
    class Forecaster(Diary):
        def on_start(self):
            self.before = self.book.probabilities["B"]
            self.buy(5, "0.9", bundle={"B": 1})

    forecaster = Forecaster()
    with running(forecaster, "RACE", "forecaster", venue):
        eventually(lambda: forecaster.books and forecaster.books[-1].probabilities["B"] > forecaster.before)
    assert (sum(fill.qty for fill in forecaster.fills), forecaster.trades) == (5, [])


def test_a_strategy_that_raises_leaves_no_orders(venue):
    class Faulty(Strategy):
        def on_start(self):
            self.buy(1, "1")

        def on_event(self, event):
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        Runner(Faulty(), "M5", "faulty", venue.orders_endpoint).run()
    with venue.client("faulty") as client:
        assert client.orders == []


def test_an_unknown_market_is_named(venue):
    with pytest.raises(InputError, match="no market is named 'm5'; did you mean 'M5'"):
        Runner(Diary(), "m5", "lost", venue.orders_endpoint).run()


def test_a_parent_without_the_shares_fails_with_the_reason(start_gateway):
    gateway = start_gateway(VENUE + '[accounts.poor]\ncash = "1"\n')
    with pytest.raises(RejectedError, match="insufficient_position"):
        Runner(Twap(qty=10, seconds=20, slices=2), "M0", "poor", gateway.orders_endpoint).run()


def test_it_goes_on_through_a_crash_of_the_gateway(start_gateway):
    class Offer(Diary):
        def on_start(self):
            self.sell(10, "10")

    gateway, offer = start_gateway(VENUE), Offer()
    with running(offer, "M0", "offer", gateway):
        eventually(lambda: offer.events)
        gateway.stop(kill=True)
        gateway.start()
        with gateway.client("crowd") as crowd:
            crowd.buy("M0", 4)
            crowd.sell("M0", 1, "9")
            crowd.buy("M0", 1)
        eventually(lambda: offer.trades)
    assert ([fill.qty for fill in offer.fills], [trade.price for trade in offer.trades]) == ([4], [9])


class Eager(Strategy):
    def on_start(self):
        self.buy(1, 1)

    def on_stop(self):
        self.buy(1)


@pytest.mark.filterwarnings("ignore:bought only 0")
@pytest.mark.parametrize("through_event", [False, True])
def test_a_bot_that_is_stopped_before_it_starts_only_cancels_what_an_earlier_run_left(gateway, through_event):
    with gateway.client("early", timeout=60) as client:
        client.buy("AAPL", 1, 1).wait()
    if through_event:
        stop = threading.Event()
        stop.set()
        terms = {"account": "early", "endpoint": gateway.orders_endpoint, "stop": stop}
        assert "it was stopped" in live.run("twap", "AAPL", buy=1000, seconds=1000, **terms).as_dict()["shortfall"]
        live.run(Eager, "AAPL", **terms)
    else:
        for strategy in (Twap(qty=1000, side="buy", seconds=1000), Eager()):
            runner = Runner(strategy, "AAPL", "early", gateway.orders_endpoint, timeout=60)
            runner.stop()
            runner.run()
    with gateway.client("early", resume=1, timeout=60) as client:
        client.sell("AAPL", 1, 9).wait()
        assert [event.type for event in islice(client.events(60), 3)] == ["accepted", "cancelled", "accepted"]
        assert [order.side for order in client.orders] == ["sell"]
