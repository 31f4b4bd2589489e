"""The guarantees of the order book model, with the engine doing the matching."""

import math
import random
from itertools import pairwise
from statistics import fmean

import pytest
from algorithms.markets import cash, fills, on_orders
from hypothesis import given, settings
from hypothesis import strategies as st

from matchgate.clients.strategies import Intervals, IntervalsGuess, Ladder, Strategy

LOW, HIGH, RUNGS = 100, 1600, 4

orders = st.lists(
    st.tuples(st.sampled_from(["buy", "sell"]), st.integers(1, 12), st.integers(LOW, HIGH)), min_size=2, max_size=30
)


def ladder(qty, rung=None):
    kind = type("Ladder", (Ladder,), {"_draw": lambda *_: rung})
    return kind(qty=qty, min_price=LOW, max_price=HIGH, seed=None if rung is None else 0)


def best_in_hindsight(flow, qty):
    """The paper's bound: the dearest shares that traded, or were left bid, with no seller of ours there."""
    watcher = type("Watcher", (Strategy,), {"depth": None})()
    traded = [price for _, price, size in on_orders(watcher, flow).trace.trades for _ in range(round(size))]
    left = [float(price) for price, size in watcher.book.bids for _ in range(int(size))]
    return sum(sorted(traded + left, reverse=True)[:qty])


def harmonic(n):
    return sum(1 / k for k in range(1, n + 1))


@settings(max_examples=50)
@given(orders, st.integers(1, 40))
def test_a_random_rung_earns_its_share_of_the_best_in_hindsight(flow, qty):
    mean = fmean(cash(on_orders(ladder(qty, rung), flow)) for rung in range(RUNGS))
    assert mean * 2 * RUNGS * harmonic(qty) >= best_in_hindsight(flow, qty)


def test_bids_that_fall_like_one_over_k_cost_the_harmonic_number():
    flow = [("buy", 1, HIGH // k) for k in range(1, 17)]
    best = best_in_hindsight(flow, 16)
    earned = [cash(on_orders(ladder(16, rung), flow)) for rung in range(RUNGS)]
    assert best / max(earned) >= 0.99 * harmonic(16)
    assert best / fmean(earned) <= 2 * RUNGS * harmonic(16)


def test_a_split_ladder_has_no_such_bound_since_a_rich_buyer_takes_the_lowest_rung():
    outcome = on_orders(Ladder(qty=20, min_price=1, max_price=2**20), [("buy", 1, 2**20)])
    assert 2**20 / cash(outcome) > 2 * 20 * harmonic(20)


@settings(max_examples=80)
@given(orders, st.integers(1, 5))
def test_a_split_ladder_gets_the_vwap_over_twice_its_rungs(flow, part):
    outcome = on_orders(ladder(part * RUNGS), flow)
    assert outcome.sold <= part * RUNGS
    if outcome.vwap:
        assert outcome.vwap / (cash(outcome) / (part * RUNGS)) <= 2 * RUNGS == outcome.guarantee.ratio


def offered(seller, flow):
    """The prices of the seller's offers that are left once `flow` has traded."""
    on_orders(seller, flow)
    return sorted(order.price for order in seller.orders)


def test_a_ladder_starts_at_the_tick_below_min_price_and_doubles():
    assert offered(Ladder(qty=3, min_price=100.5, max_price=700), [("buy", 1, 1)]) == [100, 200, 400]


def test_a_drawn_rung_promises_the_same_ratio_as_the_split_but_only_on_average():
    guarantee = on_orders(ladder(8, rung=RUNGS - 1), trading_at([LOW])).guarantee
    assert (guarantee.ratio, guarantee.expected) == (2 * RUNGS, True)


def trading_at(prices, size=1):
    return [order for price in prices for order in (("sell", size, price), ("buy", size, price))]


def wandering(seed, length, largest):
    """Orders around a price that drifts and jumps, and stays from 4,000 to 10,000."""
    draw, price, flow = random.Random(seed), 7000.0, []
    drift = draw.choice([-0.001, 0, 0.001])
    for _ in range(length):
        price = min(9000, max(4200, price * math.exp(draw.gauss(drift, 0.3 if draw.random() < 0.03 else 0.01))))
        flow.append((draw.choice(["buy", "sell"]), draw.randint(1, largest), round(price * draw.uniform(0.97, 1.03))))
    return flow


def first_shares(outcome, volume):
    prices = [price for _, price, size in outcome.trace.trades for _ in range(round(size))]
    assert len(prices) >= volume
    return fmean(prices[:volume])


@pytest.mark.parametrize("seed", range(12))
def test_intervals_gets_the_vwap_less_epsilon_and_its_stranded_clips(seed):
    qty, gamma, epsilon = 60, 4, (0.1, 0.2, 0.5)[seed % 3]
    seller = Intervals(qty=qty, volume=gamma * qty, epsilon=epsilon, max_price=10_000)
    outcome = on_orders(seller, wandering(seed, 900, largest=gamma - 1))
    assert outcome.sold <= qty
    assert cash(outcome) / qty >= (1 - epsilon) * first_shares(outcome, gamma * qty) - 10_000 / (epsilon * qty) - 1 > 0
    assert outcome.met and not outcome.guarantee.broken


def test_a_market_that_falls_a_rung_each_interval_strands_one_clip_on_each():
    """Each interval trades at the very top of a band, and then the price leaves that band for good."""
    top, qty = 2**20, 12
    prices = [top // 2**step for step in range(qty)]
    seller = Intervals(qty=qty, volume=2 * qty, epsilon=0.5, max_price=top)
    outcome = on_orders(seller, trading_at(price - 1 for price in prices for _ in range(2)))
    assert cash(outcome) == 0
    assert sorted(order.price for order in seller.orders) == sorted(price // 2 for price in prices)
    assert 0.99 * top <= sum(order.price for order in seller.orders) <= top / 0.5


def test_an_order_that_spans_an_intervals_end_can_strand_a_second_clip_on_a_rung():
    seller = Intervals(qty=2, volume=8, epsilon=0.1, max_price=1000)
    flow = [*trading_at([999], 3), *trading_at([999], 2), *trading_at([899], 3)]
    assert fills(on_orders(seller, flow)) == []
    assert [order.price for order in seller.orders] == [900, 900]


def test_a_market_that_strands_two_clips_on_every_rung_is_promised_nothing():
    """The paper's bound is above zero here, although every order is smaller than an interval and nothing sells."""
    top, epsilon, rungs, interval = 10**6, 0.1, 12, 100
    prices = [math.floor(top * (1 - epsilon) ** step) - 1 for step in range(rungs + 1)]
    flow = []
    for price, lower in pairwise(prices):
        flow += [*trading_at([price, price], interval - 1), *trading_at([lower], 2)]
    qty = 2 * rungs
    outcome = on_orders(Intervals(qty=qty, volume=interval * qty, epsilon=epsilon, max_price=top), flow)
    assert cash(outcome) == 0 < (1 - epsilon) * outcome.vwap - top / (epsilon * qty) - 1
    (reason,) = outcome.guarantee.broken
    assert (outcome.guarantee.ratio, outcome.met) == (math.inf, None) and "it needs more clips" in reason


@pytest.mark.parametrize(("order_size", "clips_per_rung"), [(1, 1), (3, 2)])
def test_the_promise_allows_for_a_second_clip_only_if_an_order_spanned_an_intervals_end(order_size, clips_per_rung):
    qty, interval, epsilon, top, tick = 30, 4, 0.25, 1000, 1
    seller = Intervals(qty=qty, volume=interval * qty, epsilon=epsilon, max_price=top)
    guarantee = on_orders(seller, trading_at([900] * 160, order_size)).guarantee
    least = (1 - epsilon) * 900 - clips_per_rung * top / (epsilon * qty) - tick
    assert guarantee.price / guarantee.ratio == pytest.approx(least)


@pytest.mark.parametrize(
    ("terms", "traded_at", "offer"),
    [
        pytest.param({"qty": 2, "epsilon": 0.15}, 723, 722, id="the rung 722.5 is rounded down"),
        pytest.param({"qty": 2, "epsilon": 0.5}, 500, 250, id="a rung equal to the VWAP is not below it"),
        pytest.param({"qty": 100}, 999, 900, id="epsilon defaults to one over the root of the clips"),
        pytest.param({"qty": 2}, 999, 500, id="the default epsilon is at most a half"),
    ],
)
def test_a_clip_is_offered_at_the_rung_strictly_below_its_intervals_vwap(terms, traded_at, offer):
    seller = Intervals(volume=2 * terms["qty"], max_price=1000, **terms)
    assert offered(seller, trading_at([traded_at] * 2)) == [offer]


def test_for_an_unknown_volume_each_rung_is_half_the_one_above():
    seller = IntervalsGuess(qty=2, min_volume=2, max_volume=4, max_price=1000)
    assert offered(seller, trading_at([999] * 2)) == [500]


@pytest.mark.parametrize(("seed", "clips"), [(None, 20), (0, 40)])
def test_for_an_unknown_volume_the_promise_rests_on_the_right_one_of_the_guesses(seed, clips):
    seller = IntervalsGuess(qty=40, min_volume=80, max_volume=320, max_price=1000, seed=seed)
    outcome = on_orders(seller, trading_at([900] * 150))
    guesses, right_guess, tick = 2, 160, 1
    assert right_guess / 2 < outcome.volume < right_guess
    least = (900 / 2 * outcome.volume / right_guess - 2 * 1000 / clips - tick) / guesses
    assert outcome.guarantee.price / outcome.guarantee.ratio == pytest.approx(least)


def test_an_order_as_large_as_an_interval_is_reported():
    outcome = on_orders(Intervals(qty=5, volume=10), trading_at([100], 6))
    assert outcome.guarantee.broken == ["one order traded a whole interval's volume; use fewer clips"]


@pytest.mark.parametrize("seed", range(6))
def test_intervals_for_an_unknown_volume_gets_a_quarter_of_the_vwap_for_each_doubling(seed):
    qty, flow = 90, wandering(seed, (400, 800, 1400)[seed % 3], largest=3)
    terms = {"qty": qty, "min_volume": 200, "max_volume": 1600, "max_price": 10_000}
    drawn = [type("Drawn", (IntervalsGuess,), {"_draw": lambda *_, at=at: at})(seed=0, **terms) for at in range(3)]
    split, *others = (on_orders(seller, flow) for seller in (IntervalsGuess(**terms), *drawn))
    assert 200 <= split.volume <= 1600 and split.sold <= qty
    assert cash(split) / qty >= split.vwap / (4 * 3) - 2 * 10_000 / qty > 0
    assert fmean(map(cash, others)) / qty >= max(other.vwap for other in others) / (4 * 3) - 2 * 10_000 / qty > 0
    assert split.met and split.guarantee.ratio < math.inf


def test_a_sweep_takes_each_level_at_its_own_price():
    """The example of the paper's section 3.1, in thousandths."""

    class Sweep(Strategy):
        def on_book(self, book):
            if len(book.asks) == 4 and not self.position and not self.orders:
                self.buy(2000)

    asks = [(500, 24_069), (500, 24_069), (500, 24_070), (200, 24_080), (1981, 24_090)]
    sweep = Sweep()
    outcome = on_orders(sweep, [("sell", *ask) for ask in asks])
    assert [(qty, price) for _, price, qty in fills(outcome)] == [*asks[:4], (300, 24_090)]
    assert sweep.book.asks == [(24_090, 1681)]
