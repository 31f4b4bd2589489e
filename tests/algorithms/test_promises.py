"""On random markets and terms: a reported ratio is true, and a guarantee is met or the reason is named."""

import math
import random
from itertools import count

import pytest
from algorithms.markets import SECOND, cash, fills, on_bars, on_orders

from matchgate.backtest.flow import Flow, run_flow
from matchgate.clients.strategies import Buyer, Day, Distribution, Guess, Intervals, Ladder, OneWay, Unbounded
from matchgate.clients.strategies.catalog import ALGORITHMS
from matchgate.engine.venue import Venue, build_engine
from matchgate.protocol.commands import CancelAll, Place, SetPhase

LOW, HIGH, LENGTH = 100, 400, 14
GUARANTEED = [name for name in ALGORITHMS if name not in ("twap", "curve", "vwap")]
SEEDS = 60


def random_order(name, draw, volume):
    """Its bounds hold, or nearly, so that a miss has to be put down to something else."""
    prices, volumes = {"min_price": LOW, "max_price": HIGH}, {"min_volume": volume / 3, "max_volume": volume * 1.5}
    terms = {
        "guess": volumes,
        "distribution": volumes | {"odds": [draw.randint(0, 3), 1, 1]},
        "flexible": volumes | {"side": draw.choice(["buy", "sell"])},
        "one-way": prices,
        "buyer": draw.choice([prices, volumes]),
        "ladder": prices,
        "intervals": {"volume": volume * 0.8, "clips": draw.choice([4, 8]), "epsilon": 0.5, "max_price": HIGH},
        "intervals-guess": volumes | {"clips": 8},
        "unbounded": {"quotas": draw.random() < 0.5},
    }[name]
    rarely = {"limit": draw.randint(LOW, HIGH), "participation": 0.3, "seconds": LENGTH / 2}
    if name in ("guess", "distribution", "ladder", "intervals-guess"):
        rarely["seed"] = draw.randrange(9)
    terms = terms | {term: value for term, value in rarely.items() if draw.random() < 0.12}
    terms |= {"finish": draw.random() < 0.7, "slices": draw.choice([2, 5, LENGTH])}
    return ALGORITHMS[name](qty=draw.choice([1, 3, 40, 1000]), **terms)


def random_flow(draw):
    """Quotes that move, thin or deep, with trades between them; perhaps a halt, a band or a small `max_qty`."""
    ids, steps, volume = count(1), [], 0
    market = {"kind": "book", "tick": "1"} | draw.choice([{}, {}, {"max_qty": "20"}, {"band_percent": "60"}])
    depth, halt = draw.choice([2, 20] if "max_qty" in market else [2, 20, 5000]), draw.randrange(3 * LENGTH)
    for at in range(LENGTH):
        price, size, spread = draw.randint(LOW + 9, HIGH - 9), draw.randint(1, 20), draw.randint(1, 9)
        orders = [("buy", depth, price - spread), ("sell", depth, price + spread), ("sell", size, price)]
        orders += [("buy", size, price), *draw.choice([[], [("buy", 20, 1), ("sell", 20, 9 * HIGH)]])]
        commands = [CancelAll(next(ids)), *(Place(next(ids), "X", *order) for order in orders)]
        if at in (halt, halt + 3):
            commands.append(SetPhase("X", "halted" if at == halt else "open", id=next(ids)))
        steps.append((at * SECOND + SECOND // 2, "crowd", commands))
        volume += size
    return Flow(lambda: build_engine(Venue({"X": market})), steps, "X", 0, LENGTH * SECOND), volume, halt < LENGTH


def check(order, outcome, halted):
    """Work the ratio out again from the fills and the trades alone."""
    done, promise = sum(abs(qty) for _, _, qty in outcome.trace.fills), outcome.guarantee
    short = done < order.qty * (1 - 1e-9)
    assert (outcome.shortfall is not None) == short
    if (bound := getattr(order, "min_price" if order.side == "sell" else "max_price", None)) is not None:
        assert all(p >= bound if order.side == "sell" else p <= bound for _, p, _ in fills(outcome))
    if promise is None:
        return
    trades = [(price, qty) for time, price, qty in outcome.trace.trades]
    benchmarks = {"hindsight": promise.price}  # It has a test of its own, below.
    if trades:
        benchmarks |= {"high": max(trades)[0], "vwap": sum(p * q for p, q in trades) / sum(q for _, q in trades)}
    benchmark = benchmarks[promise.benchmark]
    if not done:
        ratio = math.inf
    elif order.side == "buy":
        ratio = cash(outcome) / done / benchmark
    else:
        ratio = benchmark * max(done, order.qty) / cash(outcome)
    assert outcome.ratio == pytest.approx(ratio)
    said = "; ".join(promise.broken)
    if promise.ratio == math.inf:
        assert said and outcome.met is None
        return
    met = ratio <= promise.ratio * (1 + 1e-6) and not (short and order.side == "buy")
    assert outcome.met == met
    assert met or said
    # What is named did happen.
    assert halted or "halted" not in said
    assert outcome.rejections or "refused" not in said
    assert order.limit or order.participation or "held it back" not in said
    assert order.finish or "finish traded" not in said
    assert order.lot == 1 or "whole lots" not in said


@pytest.mark.parametrize("name", GUARANTEED)
def test_on_order_flow(name):
    for seed in range(SEEDS):
        draw = random.Random(f"{name}{seed}")
        flow, volume, halted = random_flow(draw)
        order = random_order(name, draw, volume)
        print("seed", seed)
        check(order, run_flow(order, flow, draw.choice([0, SECOND // 100, 2 * SECOND])), halted)


@pytest.mark.parametrize("name", GUARANTEED)
def test_on_bars(name):
    for seed in range(SEEDS):
        draw = random.Random(f"{name}{seed}")
        prices = [draw.choice([LOW, HIGH, draw.randint(LOW, HIGH)]) for _ in range(LENGTH)]
        volumes = [draw.choice([1, 5, 60]) for _ in range(LENGTH)]
        order = random_order(name, draw, sum(volumes))
        model, lot = draw.choice(["next-bar", "price-volume"]), draw.choice([1, "0.000000001"])
        print("seed", seed)
        check(order, on_bars(order, prices, volumes, model, tick=1, lot=lot), halted=False)


@pytest.mark.parametrize("seed", range(20))
def test_the_best_sale_in_hindsight_counts_each_bid_once(seed):
    draw = random.Random(seed)
    bids = [("buy", draw.randint(1, 300), draw.randint(90, 130)) for _ in range(8)]
    flow = [order for bid in bids for order in (bid, ("sell", 1, draw.randint(200, 300)))]
    outcome = on_orders(Unbounded(qty=1000, finish=False), flow, draw.choice([0, 3 * SECOND]))
    offered = sorted((price for _, qty, price in bids for _ in range(qty) if price >= bids[0][2]), reverse=True)
    assert outcome.ratio == pytest.approx(sum(offered[:1000]) / cash(outcome))
    assert outcome.met or outcome.guarantee.broken


def test_the_buyer_takes_only_what_is_offered_at_its_threshold_until_it_must_finish():
    flow = [("sell", 500, 90), ("sell", 30, 35), ("sell", 2, 20), ("sell", 3, 19), *[("buy", 1, 1)] * 3]
    outcome = on_orders(Buyer(qty=100, min_price=10, max_price=40, slices=8), flow)
    assert fills(outcome) == [(3, 20, 2), (4, 19, 3), (7, 35, 30)]
    assert outcome.shortfall == "bought only 35 of 100: the book had too little within 40, its rule's price"


def test_one_way_sells_at_the_new_high_and_not_at_the_bids_below_it():
    flow = [("buy", 900, 5), ("buy", 900, 12), ("buy", 4, 40), *[("buy", 1, 1)] * 4]
    outcome = on_orders(OneWay(qty=100, min_price=10, max_price=40, slices=8), flow)
    assert fills(outcome) == [(3, 40, -4), (7, 12, -96)]


def test_a_child_keeps_its_rules_price_on_bars_with_estimated_bounds():
    history = [Day([1] * 3, [100, 80, 125])]
    buyer = on_bars(Buyer(qty=5, rule="price", history=history, finish=False), [70, 300, 70, 70], model="next-bar")
    seller = on_bars(OneWay(qty=5, history=history, finish=False), [500, 60, 500, 500], model="next-bar")
    assert {price for _, price, _ in fills(buyer)} == {70}
    assert {price for _, price, _ in fills(seller)} == {500}


def test_a_child_sent_as_the_last_slice_begins_does_not_keep_finish_from_its_job():
    order = Buyer(qty=5, min_price=10, max_price=40)
    assert fills(on_bars(order, [30, 30, 15, 35], model="next-bar")) == [(4, 35, 5)]


@pytest.mark.parametrize(
    ("order", "prices", "said"),
    [
        (OneWay(qty=10, min_price=10, max_price=12, slices=2), [10, 10, 10, 12], "finish traded the rest before"),
        (Guess(qty=1, min_volume=100, max_volume=800, finish=False), [5] * 4, "only whole lots of 1"),
        (Ladder(qty=2, min_price=1, max_price=16), [5] * 4, "fewer lots than its 4 rungs"),
        (Distribution(qty=8, min_volume=100, max_volume=400, odds=[0, 1]), [5] * 4, "no chance"),
    ],
)
def test_the_reason_is_the_right_one(order, prices, said):
    outcome = on_bars(order, prices, [50] * 4, lot=1)
    (reason,) = outcome.guarantee.broken
    assert said in reason and not outcome.met


@pytest.mark.parametrize(("sizes", "too_large"), [([2] * 6, False), ([12], True)])
def test_orders_that_share_a_time_are_not_taken_for_one(sizes, too_large):
    orders = [*[("sell", 2, 100)] * 6, *(("buy", size, 100) for size in sizes)]
    batch = [Place(number, "X", *order) for number, order in enumerate(orders, 1)]
    venue = Venue({"X": {"kind": "book", "tick": "1"}})
    flow = Flow(lambda: build_engine(venue), [(SECOND, "crowd", batch)], "X", 0, 2 * SECOND)
    broken = run_flow(Intervals(qty=3, volume=12), flow).guarantee.broken
    assert any("one order traded a whole interval" in text for text in broken) == too_large
