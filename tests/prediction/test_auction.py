"""The opening call."""

import random
from decimal import Decimal

import cvxpy as cp
import numpy as np
import pytest
from prediction.pit import RACE, Pit, filled, fills, lmsr

from matchgate.engine.prediction import auction

CALL = RACE + 'phase = "auction"\n'


def test_orders_gather_and_then_trade_at_one_price_for_each_bundle():
    pit = Pit(CALL, ann=100, bob=100, sue=100)
    keen, marginal = pit.buy(10, "A", at=0.9, by="ann"), pit.buy(100, "A", at=0.5)
    seller, idle = pit.sell(30, "A", at=0.4), pit.buy(5, "B", at=0.1)
    assert [order.types for order in (keen, marginal, seller, idle)] == [["accepted"]] * 4
    assert pit.buy(1, "A").rejected == pit.buy(1, "A", at=0.9, tif="ioc").rejected == "market_not_open"
    pit.phase("halted")
    pit.restart()
    opening = pit.phase("open")
    expected = [10, 20 + 10 * np.log(2), 30, 0]
    assert [filled(opening, order) for order in (keen, marginal, seller, idle)] == pytest.approx(expected, abs=1e-6)
    assert {fill.price for order in (keen, marginal, seller) for fill in fills(opening, order)} == {500_000}
    assert [type(event).__name__ for event in opening.feed] == ["Trade"] * 3 + ["Probabilities", "PhaseChange"]


def test_a_tie_trades_its_greatest_volume():
    pit = Pit(CALL + "prior = [0.46, 0.3, 0.24]")
    yes, no = pit.buy(70, "A", at=0.46), pit.buy(50, "not A", at=0.54, by="ann")
    opening = pit.phase("open")
    assert (filled(opening, yes), filled(opening, no)) == (50, 50)


def test_a_book_that_is_not_crossed_opens_quietly():
    pit = Pit(CALL)
    order = pit.buy(5, "A", at=0.2)
    assert (pit.phase("open").events, pit.left(order)) == ([], 5)


@pytest.mark.parametrize(("seed", "cells"), [(0, 10**5), (1, 10**5), (2, 10**5), (3, 0), (4, 0)])
def test_the_call_is_efficient_with_or_without_the_convex_solver(monkeypatch, seed, cells):
    monkeypatch.setattr(auction, "MAX_PROGRAM_CELLS", cells)
    rng = random.Random(seed)
    pit = Pit('outcomes = ["A", "B", "C", "D", "E"]\nliquidity = 2\nphase = "auction"')
    bundles = np.array([rng.sample([0, 0, 0, 1, 1, 2], 5) for _ in range(40)])
    limits = np.array([rng.randint(20, 120) / 100 for _ in bundles])
    orders = [
        pit.buy(8, dict(zip("ABCDE", bundle.tolist(), strict=True)), at=limit)
        for bundle, limit in zip(bundles, limits, strict=True)
    ]
    opening = pit.phase("open")
    ours = np.array([filled(opening, order) for order in orders])
    best = cp.Variable(40, nonneg=True)
    problem = cp.Problem(cp.Maximize(limits @ best - 2 * cp.log_sum_exp(bundles.T @ best / 2)), [best <= 8])
    assert limits @ ours - lmsr(bundles.T @ ours, np.ones(5), 2) == pytest.approx(problem.solve(), abs=1e-4)
    assert Decimal(pit.status()["worst_loss"]) <= Decimal(pit.status()["loss_bound"])


def test_orders_of_a_million_times_the_liquidity_clear():
    pit = Pit(CALL)
    orders = [pit.buy(10**7, event, at=limit) for event, limit in (("A", 0.6), ("B or C", 0.5), ("B", 0.1))]
    opening = pit.phase("open")
    assert filled(opening, orders[0]) == 10**7
    assert pit.chances()["A"] == pytest.approx(0.5, abs=1e-6)


def test_rounding_to_coarse_lots_does_not_move_the_clearing_price():
    pit = Pit(CALL + 'lot = "1"')
    yes = pit.place("buy", 10**6, 600_000, event="A")
    no = pit.place("buy", 2 * 10**6, 500_000, "bob", event="not A")
    opening = pit.phase("open")
    assert [(fill.qty, fill.price) for order in (yes, no) for fill in fills(opening, order)] == [
        (10**6, 500_000),
        (10**6 - 7, 500_000),
    ]


def test_a_call_that_runs_out_of_work_cancels_what_is_crossed():
    pit = Pit(CALL + "max_work = 1")
    crossed, waiting = pit.buy(5, "A", at=0.9), pit.buy(5, "A", at=0.2)
    assert [(event.order, event.reason) for event in pit.phase("open").events] == [(crossed.id, "work_limit")]
    assert pit.left(waiting) == 5
