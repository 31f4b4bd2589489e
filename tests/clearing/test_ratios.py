"""The paper's competitive ratios in exact expectation over the threshold, its tight instances, and `hedge`."""

import math
from collections import Counter

import pytest
from clearing.markets import Bid, best_offline, floor_of, play, random_bids, score


def chances(objective, low, high):
    """Each whole threshold's probability, and the ratio of `wait`."""
    if objective == "trades":
        return {None: 1.0}, 1.0
    low, high = (1, high - low) if objective == "surplus" else (low, high)
    ratio = math.log(high / low) + 1
    return {low: 1 / ratio} | {k: math.log(k / (k - 1)) / ratio for k in range(low + 1, high + 1)}, ratio


def fixed(policy, objective, bids, low, high, threshold):
    settings = {} if threshold is None else {"threshold": threshold}
    floor = floor_of(policy, objective, low, high, **settings)
    value = score(objective, bids, play(floor, bids))
    assert floor.engine.market("X").cash >= 0
    return value


def reached(policy, objective, bids, low, high):
    """The optimum over the expected result, as a share of the guaranteed ratio."""
    odds, ratio = chances(objective, low, high)
    expected = sum(chance * fixed(policy, objective, bids, low, high, k) for k, chance in odds.items())
    best = best_offline(objective, bids)
    return best and best / expected / (ratio * (2 if policy == "greedy" else 1))


@pytest.mark.parametrize("objective", ["trades", "surplus", "buy_volume", "sell_volume"])
@pytest.mark.parametrize("policy", ["greedy", "wait"])
def test_the_ratio_holds(policy, objective):
    shares = []
    for seed in range(100):
        low, high = [(1, 8), (5, 14)][seed % 2]
        shares.append(reached(policy, objective, random_bids(seed, 3 + seed % 16, low, high), low, high))
    assert 0.45 < max(shares) <= 1 + 1e-9


@pytest.mark.parametrize(("objective", "low", "high"), [("surplus", 3, 12), ("buy_volume", 5, 20)])
def test_the_market_draws_from_that_distribution(objective, low, high):
    draws = 3000
    drawn = Counter(
        int(floor_of("wait", objective, low, high, seed=seed).engine.market("X").status()["threshold"])
        for seed in range(draws)
    )
    odds = chances(objective, low, high)[0]
    assert drawn.keys() == odds.keys()
    assert all(abs(drawn[k] - draws * chance) < 4 * math.sqrt(draws * chance) for k, chance in odds.items())


def test_rising_buyers_hold_wait_to_its_bound_for_surplus():
    """Section 5.1. Whole ticks leave `wait` ahead by under ln(y)/2 + 0.1 in y, where y is the last surplus."""
    for last in (1, 10, 200):
        bids = [Bid("sell", 1, 1, 0, 10**6)] + [Bid("buy", 1, 1 + y, 2 * y, 2 * y + 1) for y in range(1, last + 1)]
        share = reached("wait", "surplus", bids, 1, 201)
        assert last / (last + math.log(last) / 2 + 0.1) - 1e-9 <= share <= 1 + 1e-9


@pytest.mark.parametrize("objective", ["buy_volume", "sell_volume"])
def test_a_single_cheap_pair_holds_wait_to_its_bound_for_volume(objective):
    bids = [Bid("sell", 1, 50, 0, 1), Bid("buy", 1, 50, 0, 1)]
    assert reached("wait", objective, bids, 50, 200) == pytest.approx(1)


def test_greedy_reaches_its_bound_for_surplus():
    """Section 5.2."""
    bids = [Bid("buy", 1, 2, 60, 999), Bid("sell", 1, 1, 61, 999), Bid("buy", 1, 2, 120, 180)]
    bids.append(Bid("sell", 1, 1, 181, 999))
    assert reached("greedy", "surplus", bids, 1, 100) == pytest.approx(1)
    assert fixed("wait", "surplus", bids, 1, 100, 1) == 2


def test_without_subsidy_trades_cannot_beat_2_or_on_average_four_thirds():
    """Section 5.3, with prices doubled."""
    start = [Bid("sell", 1, 2, 60, 120), Bid("buy", 1, 6, 61, 180), Bid("buy", 1, 4, 62, 240)]
    endings = [[*start, Bid("sell", 1, 5, 150, 170)], [*start, Bid("sell", 1, 3, 210, 230)]]
    assert [best_offline("trades", bids) for bids in endings] == [2, 2]
    assert [fixed("greedy", "trades", bids, 1, 6, None) for bids in endings] == [1, 2]
    assert [fixed("wait", "trades", bids, 1, 6, None) for bids in endings] == [2, 2]


def most_live(bids):
    changes = sorted([(bid.arrives, 0, bid.qty) for bid in bids] + [(bid.expires, 1, -bid.qty) for bid in bids])
    live = most = 0
    for _, _, change in changes:
        live += change
        most = max(most, live)
    return most


def evenly_spaced(bids):
    return [bid._replace(arrives=at, expires=at + bid.expires - bid.arrives) for at, bid in enumerate(bids)]


@pytest.mark.long
def test_hedge_meets_its_bound_and_closes_in_on_the_best_threshold():
    bids = evenly_spaced(random_bids(1, 12_000, high=9, most=1, life=12))
    runs = [play(floor_of("greedy", "surplus", 1, 9, threshold=k), bids) for k in range(1, 9)]
    hedged = [play(floor_of("hedge", "surplus", 1, 9, epsilon=0.4, seed=seed), bids) for seed in range(5)]

    def surplus(runs, since=0):
        return [score("surplus", bids, [trade for trade in run if trade[0].time >= since]) for run in runs]

    bound = 0.6 * max(surplus(runs)) - 4 * most_live(bids) * 8 * math.log(8) / 0.4
    assert sum(surplus(hedged)) / 5 >= bound > 0.4 * max(surplus(runs))
    late = surplus(runs, 9_000)
    assert sum(surplus(hedged, 9_000)) / 5 > 0.97 * max(late) > 1.25 * sum(late) / 8


def test_hedge_follows_a_change_of_regime_and_trades_only_what_its_leader_would():
    """Thin margins pay at first. Then each sell meets a poor buyer just before a rich one."""
    bids = [Bid(side, 1, price, 4 * n, 4 * n + 2) for n in range(300) for side, price in (("sell", 4), ("buy", 5))]
    for n in range(300, 1500):
        bids += [
            Bid("sell", 1, 1, 4 * n, 4 * n + 2),
            Bid("buy", 1, 2, 4 * n, 4 * n),
            Bid("buy", 1, 9, 4 * n + 1, 4 * n + 1),
        ]
    floor, leaders = floor_of("hedge", "surplus", 1, 9, epsilon=0.4, seed=3), {}
    market = floor.engine.market("X")
    trades = play(floor, bids, lambda at: leaders.__setitem__(at + 1, market.policy.threshold))
    for buy, sell in trades:
        assert bids[buy.order - 1].price - bids[sell.order - 1].price >= leaders[max(buy.order, sell.order)]
    assert leaders[600] == 1 < leaders[len(bids)]
    assert market.status()["switches"] >= 1
    assert score("surplus", bids, trades) > 0.9 * 1200 * 8
