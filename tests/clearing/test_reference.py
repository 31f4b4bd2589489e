"""The paper's plain Algorithm 2.2 against scipy, and `wait` against the plain algorithm."""

import random
from functools import cache
from itertools import combinations, groupby

import numpy as np
import pytest
from clearing.markets import floor_of, play, random_bids, random_cancels
from scipy.optimize import LinearConstraint, milp

from matchgate.engine.clearing.graph import Vertex
from matchgate.engine.clearing.reference import Lifetime, select
from matchgate.engine.clearing.selection import Selection


def random_graph(seed, size):
    """Lifetimes with many ties, and a random share of the edges that they allow. Odd cycles are common."""
    draws = random.Random(seed)
    span, life, density = draws.choice([3, size]), draws.choice([3, size]), draws.choice([0.15, 0.3, 0.6])
    starts = [draws.randrange(span) for _ in range(size)]
    lifetimes = [Lifetime(start, start + draws.randrange(life)) for start in starts]
    pairs = combinations(range(size), 2)
    return lifetimes, {(a, b) for a, b in pairs if draws.random() < density and meet(lifetimes[a], lifetimes[b])}


def meet(one, other):
    return one.start <= other.expiry and other.start <= one.expiry


def pairs_selected(lifetimes, edges):
    return list(select(lifetimes, lambda a, b: (min(a, b), max(a, b)) in edges))


def maximum_matching(size, edges):
    """Its number of edges, by an integer program, since scipy's matching routines need a graph with two sides."""
    if not edges:
        return 0
    ends = np.array([[vertex in edge for edge in edges] for vertex in range(size)], dtype=float)
    return round(-milp(-np.ones(len(edges)), integrality=1, constraints=LinearConstraint(ends, ub=1)).fun)


def test_the_selected_vertices_are_those_of_a_maximum_matching():
    """Theorem 2.2."""
    without_an_edge = 0
    for seed in range(90):
        size = 4 + seed % 30
        lifetimes, edges = random_graph(seed, size)
        pairs = pairs_selected(lifetimes, edges)
        selected = {vertex for pair in pairs for vertex in pair}
        among_selected = {edge for edge in edges if selected.issuperset(edge)}
        assert len(selected) == 2 * len(pairs), seed
        assert len(pairs) == maximum_matching(size, among_selected) == maximum_matching(size, edges), seed
        assert all(lifetimes[b].start <= lifetimes[a].expiry <= lifetimes[b].expiry for a, b in pairs), seed
        without_an_edge += any((min(pair), max(pair)) not in edges for pair in pairs)
    assert without_an_edge > 20


def pairs_by_brute_force(lifetimes, edges):
    """The paper's wording, with every perfect matching tried."""

    @cache
    def perfect(chosen):
        first = min(chosen, default=None)
        return first is None or any((first, other) in edges and perfect(chosen - {first, other}) for other in chosen)

    by_expiry = sorted(range(len(lifetimes)), key=lambda vertex: lifetimes[vertex].expiry)
    selected, pairs = frozenset(), []
    for at, vertex in enumerate(by_expiry):
        for other in by_expiry[at + 1 :]:
            is_live = lifetimes[other].start <= lifetimes[vertex].expiry
            if is_live and selected.isdisjoint({vertex, other}) and perfect(selected | {vertex, other}):
                selected |= {vertex, other}
                pairs.append((vertex, other))
    return pairs


def test_each_partner_is_the_first_to_expire_of_those_that_leave_a_perfect_matching():
    for seed in range(600):
        lifetimes, edges = random_graph(seed, 6 + seed % 11)
        assert pairs_selected(lifetimes, edges) == pairs_by_brute_force(lifetimes, edges), seed


def test_a_path_may_go_round_an_odd_cycle():
    """2, 3 and 4 form a triangle. The only path from 0 to 5 takes the long way round it: 0, 1, 2, 4, 3, 5."""
    lifetimes = [Lifetime(0, expiry) for expiry in (5, 1, 2, 3, 4, 6)]
    edges = {(1, 2), (3, 4), (0, 1), (2, 3), (2, 4), (3, 5)}
    assert pairs_selected(lifetimes, edges) == [(1, 2), (3, 4), (0, 5)]


def test_vertices_whose_lifetimes_do_not_meet_are_never_adjacent():
    assert list(select([Lifetime(0, 1), Lifetime(2, 3), Lifetime(3, 4)], lambda a, b: True)) == [(1, 2)]


MAY_TRADE = {
    "trades": lambda buy, sell, threshold: buy >= sell,
    "surplus": lambda buy, sell, threshold: buy - sell >= threshold,
    "buy_volume": lambda buy, sell, threshold: buy >= max(sell, threshold),
    "sell_volume": lambda buy, sell, threshold: buy >= sell >= threshold,
}


def reference_trades(bids, objective="trades", threshold=None):
    """(time, buy, sell, lots) for each trade, from a graph with one vertex for each lot."""
    lots = [at for at, bid in enumerate(bids) for _ in range(bid.qty)]

    def may_match(a, b):
        one, other = bids[lots[a]], bids[lots[b]]
        buy, sell = (one, other) if one.side == "buy" else (other, one)
        return one.side != other.side and MAY_TRADE[objective](buy.price, sell.price, threshold)

    pairs = select([Lifetime(bids[at].arrives, bids[at].expires) for at in lots], may_match)
    trades = []
    for (expiring, partner), run in groupby((lots[a], lots[b]) for a, b in pairs):
        buy, sell = (expiring, partner) if bids[expiring].side == "buy" else (partner, expiring)
        if objective != "surplus" or bids[buy].price >= bids[sell].price:
            trades.append((bids[expiring].expires, buy, sell, len(list(run))))
    return trades


def market_trades(floor, bids, between=None):
    return [(buy.time, buy.order - 1, sell.order - 1, buy.qty) for buy, sell in play(floor, bids, between)]


@pytest.mark.parametrize("objective", MAY_TRADE)
def test_wait_makes_the_very_trades_of_the_reference(objective):
    trades = 0
    for seed in range(100):
        bids = random_bids(seed, 4 + seed % 50)
        settings = {} if objective == "trades" else {"threshold": 1 + seed % 5}
        expected = reference_trades(bids, objective, **settings)
        assert market_trades(floor_of("wait", objective, **settings), bids) == expected, seed
        trades += len(expected)
    assert trades > 300


def selection_trades(bids, spacing):
    """As `reference_trades`, from the fast algorithm alone, with arrivals numbered `spacing` apart."""
    graph, vertices, trades = Selection(None), {}, []
    arrivals = [(bid.arrives, False, at) for at, bid in enumerate(bids)]
    for time, expires, at in sorted(arrivals + [(bid.expires, True, at) for at, bid in enumerate(bids)]):
        bid = bids[at]
        if not expires:
            side, key = (0, -bid.price) if bid.side == "buy" else (1, bid.price)
            vertices[at] = Vertex(side, key, spacing * (at + 1), bid.qty, at)
            vertices[at].due = bid.expires
            graph.add(vertices[at], time)
        elif vertices[at].left:
            for partner, lots in graph.expire(vertices[at]):
                buy, sell = (at, partner.owner) if bid.side == "buy" else (partner.owner, at)
                trades.append((time, buy, sell, lots))
    return trades


@pytest.mark.parametrize(("high", "most", "life"), [(100, 1, 250), (10_000, 2, 150)])
def test_pruning_and_fences_change_no_trade(high, most, life):
    """Fences need many eras. Spacing the arrivals out gives them to a market that the reference can still solve."""
    bids = random_bids(high, 800, high=high, most=most, span=800, life=life)
    expected = reference_trades(bids)
    for spacing in (1, 8, 32, 128):
        assert selection_trades(bids, spacing) == expected, spacing


def test_cancelled_lots_are_as_if_they_had_never_come():
    partly_filled = 0
    for seed in range(150):
        bids, floor = random_bids(seed, 30), floor_of()
        cancel_one, kept = random_cancels(floor, bids, seed)
        assert market_trades(floor, bids, cancel_one) == reference_trades(kept), seed
        partly_filled += sum(0 < rest.qty < bid.qty for rest, bid in zip(kept, bids, strict=True))
    assert partly_filled > 10
