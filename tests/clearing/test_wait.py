"""`wait` against offline optima, and its graph against brute force."""

import random
from functools import cache
from itertools import combinations

import pytest
from clearing.markets import Bid, best_offline, floor_of, most_trades, play, random_bids, random_cancels, score

from matchgate.engine.clearing import search
from matchgate.engine.clearing.graph import Vertex
from matchgate.engine.clearing.selection import Selection


def pool_after_each(trades):
    pool, history = 0, []
    for buy, sell in trades:
        pool += buy.qty * (buy.price - sell.price)
        history.append(pool)
    return history


def test_it_makes_as_many_trades_as_hindsight_and_the_pool_stays_solvent():
    subsidised = 0
    for seed in range(3000):
        bids = random_bids(seed, 4 + seed % 40)
        trades = play(floor_of(), bids)
        assert score("trades", bids, trades) == best_offline("trades", bids), seed
        assert min(pool_after_each(trades), default=0) >= 0, seed
        for buy, sell in trades:
            buyer, seller = bids[buy.order - 1], bids[sell.order - 1]
            assert (buy.price, sell.price) == (buyer.price, seller.price)
            assert max(buyer.arrives, seller.arrives) <= buy.time == min(buyer.expires, seller.expires)
        subsidised += any(buy.price < sell.price for buy, sell in trades)
    assert subsidised > 500


@pytest.mark.parametrize("seed", range(6))
def test_long_markets_are_exact_and_a_restart_takes_the_same_paths(seed):
    """Long enough for pruning and fences. A restart loses the fences, which must change nothing."""
    high, most, life = [6, 100, 10_000][seed % 3], [1, 50][seed % 2], [100, 600][seed // 2 % 2]
    bids = random_bids(seed, 4000, high=high, most=most, span=4000, life=life)
    steady, broken = floor_of(high=high), floor_of(high=high)
    trades = play(steady, bids)
    assert score("trades", bids, trades) == most_trades(bids)
    assert steady.engine.market("X").status()["forgotten"] == 0
    assert play(broken, bids, lambda at: at % 400 or broken.restart()) == trades
    assert broken.hash() == steady.hash()


@pytest.mark.parametrize("reads", [0, 150])
def test_looking_vertices_up_together_takes_the_same_paths(monkeypatch, reads):
    bids = random_bids(reads, 1500, high=100, most=20, span=1500, life=300)
    singly = floor_of()
    monkeypatch.setattr(search, "_MAX_READS", reads)
    together = floor_of()
    hashes = [[], []]
    trades = [
        play(floor, bids, lambda at, floor=floor, seen=seen: at % 300 or seen.append(floor.hash()))
        for floor, seen in zip((singly, together), hashes, strict=True)
    ]
    assert trades[0] == trades[1]
    assert hashes[0] == hashes[1]


def test_history_grows_with_a_crowded_market():
    bids = [bid._replace(expires=10_000 - bid.expires % 97) for bid in random_bids(2, 6000, high=100, span=6000)]
    floor, cut = floor_of(), floor_of(history=4000)
    assert score("trades", bids, play(floor, bids)) >= score("trades", bids, play(cut, bids))
    assert floor.engine.market("X").status()["forgotten"] == 0 < cut.engine.market("X").status()["forgotten"]


def test_a_thin_market_remembers_little_and_forgets_nothing():
    floor = floor_of(history=300)
    play(floor, random_bids(1, 10_000, high=100, span=10_000, life=12))
    assert floor.engine.market("X").status()["forgotten"] == 0


def test_two_large_bids_joined_by_many_small_pairs_trade_in_full():
    """Each pair is a path of its own, and there are enough for the search to insist on shortest ones."""
    bids = [Bid("sell", 1, 10, 0, 1)] * 200 + [Bid("buy", 1, 90, 0, 8)] * 200
    bids += [Bid("buy", 500, 20, 1, 9), Bid("sell", 500, 80, 2, 3)]
    assert score("trades", bids, play(floor_of(), bids)) == most_trades(bids) == 400


def test_a_short_history_shows_its_loss_and_keeps_the_pool_safe():
    short = 0
    for seed in range(40):
        bids = random_bids(seed, 200, high=50, span=200, life=40)
        floor = floor_of(history=4)
        trades = play(floor, bids)
        assert min(pool_after_each(trades)) >= 0
        status = floor.engine.market("X").status()
        assert status["remembered"] <= 4
        if score("trades", bids, trades) < best_offline("trades", bids):
            short += 1
            assert status["forgotten"] > 0
    assert short


def test_huge_bids_trade_like_small_ones():
    bids = random_bids(5, 300, high=40, span=300, life=50)
    huge = [bid._replace(qty=bid.qty * 10**11) for bid in bids]
    assert score("trades", huge, play(floor_of(), huge)) == 10**11 * best_offline("trades", bids)


def test_with_cancels_it_equals_hindsight_on_the_lots_that_were_not_taken_back():
    for seed in range(400):
        bids, floor = random_bids(seed, 30), floor_of()
        cancel_one, kept = random_cancels(floor, bids, seed)
        assert score("trades", bids, play(floor, bids, cancel_one)) == best_offline("trades", kept), seed


def test_a_subsidy_wins_back_the_trade_that_a_wrong_guess_lost():
    bids = [
        Bid("sell", 1, 10, 0, 60),
        Bid("buy", 1, 30, 1, 120),
        Bid("buy", 1, 20, 2, 180),
        Bid("sell", 1, 25, 90, 100),
    ]
    floor = floor_of()
    assert [(buy.price, sell.price) for buy, sell in play(floor, bids)] == [(30, 10), (20, 25)]
    status = floor.engine.market("X").status()
    assert (status["pool"], status["subsidy"]) == ("15", "5")


def check_invariants(vertices, selected, expired):
    """H1 to H3 of the paper, on single lots numbered in the order of their expiry."""

    @cache
    def perfect(chosen):
        if not chosen:
            return True
        first = min(chosen)
        return any(adjacent(first, other) and perfect(chosen - {first, other}) for other in chosen)

    def adjacent(a, b):
        (side, key, start, due), (other_side, other_key, other_start, other_due) = vertices[a], vertices[b]
        return side != other_side and key + other_key <= 0 and start <= other_due and other_start <= due

    untaken = vertices.keys() - selected
    assert perfect(selected)
    assert not any(perfect(selected | {w, u}) for w in untaken & expired for u in untaken - {w}), "H1"
    assert not any(perfect(selected - {w} | {u}) for w in selected for u in untaken if w > u), "H2"
    assert not any(perfect(selected - {w, u}) for w, u in combinations(selected - expired, 2)), "H3"


def test_the_invariants_hold_after_every_event():
    for seed in range(500):
        draws = random.Random(seed)
        starts = sorted(draws.randrange(6) for _ in range(10))
        dues = [start + draws.randrange(5) for start in starts]
        rank = {at: place for place, at in enumerate(sorted(range(10), key=lambda at: (dues[at], at)))}
        events = sorted([(starts[at], 0, at) for at in range(10)] + [(dues[at], 1, at) for at in range(10)])
        graph, made, vertices, selected, expired = Selection(1000), {}, {}, frozenset(), set()
        for time, expires, at in events:
            if expires:
                expired.add(rank[at])
                for partner, _ in graph.expire(made[at]):
                    selected |= {rank[at], partner.owner}
            else:
                side = draws.randrange(2)
                made[at] = Vertex(side, draws.randint(-2, 2), at + 1, 1, rank[at])
                made[at].due = dues[at]
                vertices[rank[at]] = (side, made[at].key, time, dues[at])
                graph.add(made[at], time)
            check_invariants(vertices, selected, expired)
