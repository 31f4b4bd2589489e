"""How `hedge` chooses its leader, and what its experts hold. Its guarantee is in test_ratios.py."""

from clearing.markets import floor_of, play, random_bids

from matchgate.engine.rules import RULES


def hedge(**settings):
    return floor_of("hedge", "surplus", 1, 9, epsilon=0.4, **settings)


def policy(floor):
    return floor.engine.market("X").policy


def test_the_burst_is_the_most_lots_ever_held_rounded_up_to_a_power_of_two():
    floor, bursts = hedge(), []
    for lots in (1, 1, 1, 1, 1, 3, 1, 991):
        last = floor.sell(lots, at=5, expires=10)
        bursts.append(policy(floor).burst)
    assert bursts == [1, 2, 4, 4, 8, 8, 16, 1024]
    floor.cancel(last)
    floor.restart()
    floor.sell(1, at=5, expires=10)
    assert policy(floor).burst == 1024


def test_the_size_of_a_lot_does_not_change_whom_it_follows():
    """Head starts grow with the burst. If they did not, one large trade would outweigh them all."""
    switches = 0
    for seed in range(4):
        bids = random_bids(seed, 600, high=9, most=1, span=600, life=6)
        small, large = hedge(seed=seed), hedge(seed=seed)
        expected = [(buy.order, sell.order, 1024 * buy.qty) for buy, sell in play(small, bids)]
        trades = play(large, [bid._replace(qty=1024 * bid.qty) for bid in bids])
        assert [(buy.order, sell.order, buy.qty) for buy, sell in trades] == expected
        assert policy(large).switches == policy(small).switches
        switches += policy(small).switches
    assert switches


def test_a_larger_burst_gives_the_lead_back_to_the_best_head_start():
    floor = next(floor for floor in (hedge(seed=seed) for seed in range(20)) if policy(floor).threshold > 1)
    first = policy(floor).threshold
    for time in range(200):  # Only the threshold 1 gains by these.
        floor.sell(1, at=4, expires=time)
        floor.buy(1, at=5, expires=time)
        floor.clock(time + 1)
    assert policy(floor).threshold == 1
    floor.sell(10**6, at=9, expires=300)
    assert policy(floor).threshold == first


def test_experts_gain_nothing_from_lots_that_were_taken_back_or_have_expired():
    floor = hedge()
    floor.sell(100, at=1, expires=4)
    floor.cancel(floor.sell(20, at=1, expires=10))
    floor.amend(floor.sell(10, at=1, expires=10), qty=3)
    floor.clock(5)
    floor.buy(500, at=4, expires=10)
    assert policy(floor).gains == [9, 9, 9, 0, 0, 0, 0, 0]


def test_experts_hold_a_traded_bid_until_it_expires():
    for time, gain in [(10, 8), (11, 0)]:
        floor = hedge(seed=0)
        floor.sell(1, at=1, expires=10)
        assert floor.buy(1, at=8, expires=0).trades  # All but the threshold 8 trade.
        floor.clock(time)
        assert not floor.buy(1, at=9, expires=20).trades
        assert policy(floor).gains == [7] * 7 + [gain]


def test_past_its_history_it_forgets_traded_bids_and_says_so():
    roomy, short = hedge(seed=0), hedge(seed=0, history=10)
    for floor in (roomy, short):
        for _ in range(32):
            floor.sell(1, at=1, expires=10)
            assert floor.buy(1, at=8, expires=10).trades
    counts = [floor.engine.market("X").status() for floor in (roomy, short)]
    assert [(status["remembered"], status["forgotten"]) for status in counts] == [(64, 0), (10, 54)]


def test_under_the_first_rules_it_forgets_only_at_a_sweep():
    floor = hedge(seed=0, history=10)
    floor.engine.context.rules = RULES[1]
    for _ in range(32):
        floor.sell(1, at=1, expires=10)
        floor.buy(1, at=8, expires=10)
    # The 64th arrival sweeps the 62 bids that traded before it, and then trades itself.
    assert (policy(floor).remembered(), policy(floor).forgotten) == (12, 52)
    floor.restart()
    floor.sell(1, at=1, expires=10)
    assert (policy(floor).remembered(), policy(floor).forgotten) == (10, 54)
