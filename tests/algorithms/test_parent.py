"""What every parent order shares, and how the two kinds of backtest treat orders."""

import random
from datetime import timedelta

import pytest
from algorithms.markets import SECOND, fills, flow_of, generated_days, on_bars, on_orders

from matchgate import InputError
from matchgate.backtest.flow import run_flow
from matchgate.clients.strategies import Day, ParentOrder, Strategy, Twap, Vwap
from matchgate.clients.strategies.catalog import ALGORITHMS
from matchgate.clients.strategies.history import recut

DAYS = list(generated_days(7, 20, seed=5))
HISTORY = [Day(volumes, prices) for prices, volumes in DAYS[:-1]]


def test_three_lots_over_ten_slices_are_three_orders():
    assert fills(on_bars(Twap(qty=3), [5] * 10, lot=1)) == [(4, 5, -1), (7, 5, -1), (10, 5, -1)]


def test_a_resting_childs_fills_count_against_the_parent():
    class Both(ParentOrder):
        def on_start(self):
            self.child = self.rest(20, 101)

        def on_fill(self, fill):
            self.aim(1)

    outcome = on_orders(Both(qty=100), [("buy", 500, 99), ("buy", 20, 101)])
    assert fills(outcome) == [(2, 101, -20), (2, 99, -80)]


@pytest.mark.parametrize("how", ["order", "amend", "order after an amend"])
def test_a_subclass_cannot_pass_the_parents_size(how):
    class Greedy(ParentOrder):
        def on_start(self):
            child = self.sell(60, 101)
            if how != "order":
                self.amend(child, qty=101 if how == "amend" else 90)
            self.sell(41 if how == "order" else 11)

    with pytest.raises(InputError, match="this would pass 100"):
        on_orders(Greedy(qty=100), [("buy", 1, 1)])


def busy_book(seed):
    draw = random.Random(seed)
    return [(draw.choice(["buy", "sell"]), draw.randint(1, 30), draw.randint(95, 105)) for _ in range(150)]


@pytest.mark.parametrize("name", [*(name for name in ALGORITHMS if name != "flexible"), "passive"])
@pytest.mark.parametrize("latency_s", [0, 7])
def test_no_algorithm_passes_its_size_however_slow_its_orders(name, latency_s):
    history = [Day([100.0] * 10, [98.0, 103.0] * 5)] * 3
    terms = {"qty": 157, "history": history, "slices": 10, "finish": True}
    strategy = Vwap(passive=True, **terms) if name == "passive" else ALGORITHMS[name](**terms)
    outcome = on_orders(strategy, busy_book(len(name)), latency_s * SECOND)
    assert 0 < outcome.bought + outcome.sold <= 157
    assert max(sent for _, sent in outcome.trace.schedule) <= 157


@pytest.mark.parametrize(("side", "limit"), [("sell", 100), ("buy", 100)])
def test_no_fill_is_beyond_the_limit(side, limit):
    outcome = on_orders(Vwap(qty=2000, side=side, limit=limit, slices=10), busy_book(1), SECOND)
    assert outcome.trace.fills
    assert all(price >= limit if side == "sell" else price <= limit for _, price, _ in outcome.trace.fills)


def test_it_catches_up_once_the_price_is_back_within_the_limit():
    outcome = on_bars(Twap(qty=50, limit=10), [10, 9, 9, 11, 11], model="next-bar", lot=1)
    assert fills(outcome) == [(1, 10, -10), (5, 11, -30), (5, 11, -10)]


def test_its_share_of_the_volume_never_passes_the_cap():
    prices, volumes = DAYS[-1]
    outcome = on_bars(Vwap(qty=10**6, participation=0.1, history=HISTORY), prices, volumes, "next-bar", lot=1)
    sold = 0
    for bar, _, qty in fills(outcome):
        sold -= qty
        assert sold / (sold + sum(volumes[: int(bar) - 1])) <= 0.1
    assert outcome.sold == pytest.approx(sum(volumes[:-1]) / 9, abs=1)


def test_a_passive_slice_rests_first_and_is_taken_when_late():
    flow = [("buy", 100, 99), ("sell", 1, 101), ("buy", 1, 1), ("buy", 5, 101), *[("buy", 1, 1)] * 4]
    outcome = on_orders(Twap(qty=30, passive=True, start=3 * SECOND, seconds=6, slices=3), flow)
    assert fills(outcome) == [(4, 101, -4), (5, 99, -6), (7, 99, -10), (7, 99, -10)]


def test_vwap_speeds_up_when_volume_comes_early_and_follows_an_ordinary_day_exactly():
    usual = [300.0, 200, 100, 100, 100, 100, 200, 300]
    history = [Day(usual, [1] * 8)] * 5

    def done_by_noon(volumes):
        return -sum(qty for _, _, qty in on_bars(Vwap(qty=1, history=history), [1] * 8, volumes).trace.fills[:4])

    assert done_by_noon(usual) == pytest.approx(0.5, abs=0.001)
    assert done_by_noon([3000, *usual[1:]]) > 0.6


@pytest.mark.parametrize("history", [[], [Day([0] * 4, [1] * 4)], [Day([0, 5, 0, 0], [1] * 4)] * 4])
def test_vwap_finishes_on_a_day_without_volume(history):
    assert on_bars(Vwap(qty=8, history=history), [1] * 4, [0] * 4, "next-bar").sold == pytest.approx(8)


def test_history_is_recut_without_losing_volume():
    assert recut([2, 4, 6], 2) == [4, 8]
    assert recut([2, 4], 4) == [1, 1, 2, 2]


def decisions(outcome, until):
    return [entry for entry in outcome.trace.schedule if entry[0] <= until]


@pytest.mark.parametrize("name", ALGORITHMS)
@pytest.mark.parametrize("model", ["next-bar", "price-volume"])
def test_changing_the_later_bars_changes_no_earlier_decision(name, model):
    prices, volumes = DAYS[-1]

    def run(*day):
        return on_bars(ALGORITHMS[name](qty=100, history=HISTORY), *day, model, tick="0.01", lot=1)

    true, differed = run(prices, volumes), False
    for cut, factor in ((0, 1.04), (1, 0.96), (7, 1.03), (18, 0.98)):
        other = run(prices[:cut] + [p * factor for p in prices[cut:]], volumes[:cut] + [3 * v for v in volumes[cut:]])
        assert decisions(other, cut * SECOND) == decisions(true, cut * SECOND)
        assert [f for f in fills(other) if f[0] <= cut] == [f for f in fills(true) if f[0] <= cut]
        differed |= fills(other) != fills(true)
    assert differed


@pytest.mark.parametrize("name", ALGORITHMS)
def test_changing_the_later_orders_changes_no_earlier_decision(name):
    history = [Day([100.0] * 10, [98.0, 103.0] * 5)] * 3
    flows = busy_book(1), busy_book(1)[:70] + busy_book(2)[70:], busy_book(1)
    true, other, again = (on_orders(ALGORITHMS[name](qty=300, history=history), flow, 1000) for flow in flows)
    assert decisions(other, 70 * SECOND) == decisions(true, 70 * SECOND)
    assert other.trace.trades != true.trace.trades
    assert again == true


class Script(Strategy):
    """Does one thing after each trade."""

    def __init__(self, *actions):
        self.actions, self.events = list(actions), []

    def on_trade(self, trade):
        if self.actions:
            self.actions.pop(0)(self)

    def on_event(self, event):
        self.events.append(event.type)


@pytest.mark.parametrize(
    ("actions", "expected"),
    [
        ([lambda s: s.buy(5)], [(2, 11, 5)]),
        ([lambda s: s.sell(5, "10.5")], [(2, 10.5, -5)]),
        ([lambda s: s.sell(5, 9)], [(2, 11, -5)]),
        ([lambda s: s.sell(5, 10, post_only=True)], [(2, 10, -5)]),
        ([lambda s: s.sell(5, 12)], [(3, 12, -5)]),
        ([lambda s: s.sell(5, 12, expires=timedelta(seconds=1.5))], []),
        ([lambda s: s.sell(5, 12), lambda s: (s.buy(1, 12, tif="ioc"), s.cancel(s.orders[0]))], []),
        ([lambda s: s.sell(5, 20), lambda s: s.amend(s.orders[0], price="12.5", qty=2)], [(3, 12.5, -2)]),
        ([lambda s: s.cancel(s.sell(5, 1))], []),
        ([lambda s: s.sell(5, stop=9)], [(4, 8, -5)]),
        ([lambda s: s.sell(5, 9, post_only=True)], []),
    ],
)
def test_on_bars_an_order_meets_the_next_close(actions, expected):
    assert fills(on_bars(Script(*actions), [10, 11, 13, 8], model="next-bar")) == expected


def test_in_the_price_volume_model_it_meets_the_close_just_seen():
    outcome = on_bars(Script(lambda s: s.buy(5), lambda s: s.sell(2)), [10, 11, 13])
    assert fills(outcome) == [(1, 10, 5), (2, 11, -2)]
    assert outcome.profit == pytest.approx(2 * 1 + 3 * 3)


@pytest.mark.parametrize(("latency_s", "sold"), [(0.5, 5), (1.5, 0)])
def test_on_order_flow_latency_decides_the_place_in_the_queue(latency_s, sold):
    class Join(Strategy):
        def on_start(self):
            self.sell(5, 100)

    assert on_orders(Join(), [("sell", 5, 100), ("buy", 5, 100)], int(latency_s * SECOND)).sold == sold


def test_timers_fire_in_order_on_the_datas_clock():
    class Ticker(Strategy):
        def on_start(self):
            self.rung = []
            self.set_timer(1.5, "beat", repeat=True)
            self.set_timer(1, "never")
            self.set_timer(9, "once")
            self.set_timer(2, "once")
            self.cancel_timer("never")

        def on_timer(self, name):
            self.rung.append((self.now / SECOND, name))

    run_flow(ticker := Ticker(), flow_of([("buy", 1, 1)] * 4))
    assert ticker.rung == [(1.5, "beat"), (2, "once"), (3, "beat"), (4.5, "beat")]


@pytest.mark.parametrize("run", [lambda s: on_bars(s, [1, 1]), lambda s: on_orders(s, [("sell", 10**6, 1)])])
def test_a_strategy_that_answers_itself_for_ever_is_stopped(run):
    class Echo(Strategy):
        def on_start(self):
            self.buy(1)

        def on_event(self, event):
            if event.type == "accepted":
                self.buy(1)

    with pytest.raises(InputError, match="without time passing"):
        run(Echo())


def test_a_strategy_runs_once_and_knows_no_market_before():
    strategy = Strategy()
    with pytest.raises(InputError, match="not running yet"):
        strategy.buy(1)
    on_bars(strategy, [1])
    with pytest.raises(InputError, match="has already run"):
        on_bars(strategy, [1])
