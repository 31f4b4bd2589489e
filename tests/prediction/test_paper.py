"""The results of Heidari, Lahaie, Pennock and Wortman Vaughan, and the solvers against each other."""

import math
import random
from decimal import Decimal

import cvxpy as cp
import numpy as np
import pytest
from prediction.pit import Pit, filled, lmsr, paid
from scipy.linalg import block_diag
from scipy.optimize import linprog
from scipy.special import softmax

from matchgate.engine.prediction.reference import Lmsr, Orders, efficient_fill, fair_path
from matchgate.studies.prediction.auditor import ARRIVING, AuditedOrder, Auditor

# Section 6, in the paper's units. Order 0 is the first column.
START = np.array([0, -6.0, -3.0])
TWO_TRADERS = Orders(np.array([[0, 2 / 3, 1 / 3], [0.5, 0.5, 0]]).T, np.array([1, 0.45]), np.array([180, 100.0]))


def audit(steps):
    auditor = Auditor(softmax(START), 10)
    bids = [
        AuditedOrder(auditor.add_bundle(bundle), limit, size)
        for bundle, limit, size in zip(TWO_TRADERS.bundles.T, TWO_TRADERS.limits, TWO_TRADERS.sizes, strict=True)
    ]
    auditor.rest(bids[1])
    auditor.check_path(0, np.arange(len(steps)).repeat(2), np.tile([ARRIVING, 1], len(steps)), np.ravel(steps))
    for bid, shares in zip(bids, np.sum(steps, axis=0), strict=True):
        auditor.fill(bid, shares)
    return auditor


def two_traders(settings=""):
    """The same market in whole weights: order 1's quantity is halved, and order 0's is a third."""
    pit = Pit(f'outcomes = ["A", "B", "C"]\nliquidity = 10\nprior = {softmax(START).tolist()}\n{settings}')
    resting = pit.buy(50, {"A": 1, "B": 1}, at=0.9, by="one")
    return resting, pit.buy(60, {"B": 2, "C": 1}, at=3, by="zero")


@pytest.mark.parametrize(
    ("step", "fill", "welfare", "violation"),
    [(280, 0, 120.000, 0.1167), (100, 24.91, 119.097, 0.0270), (10, 30.03, 118.873, 0.0002)],
)
def test_the_reference_on_two_traders(step, fill, welfare, violation):
    steps = list(fair_path(Lmsr(START, 10), TWO_TRADERS, step))
    assert max(map(sum, steps)) <= step
    assert np.sum(steps, axis=0) == pytest.approx([180, fill], abs=0.006)
    auditor = audit(steps)
    assert auditor.welfare == pytest.approx(welfare, abs=0.0006)
    assert auditor.ignored == pytest.approx(violation, abs=0.0001)


@pytest.mark.parametrize(("epsilon", "tolerance"), [("0.001", 0.05), ("0.000001", 0.0001)])
def test_the_follower_finds_the_exact_path_of_two_traders(epsilon, tolerance):
    resting, arrival = two_traders(f"epsilon = {epsilon}")
    collected = float(paid(arrival) + paid(arrival, resting))
    assert 3 * filled(arrival) == 180
    assert 2 * filled(arrival, resting) == pytest.approx(30.0815, abs=tolerance)
    assert (collected, float(paid(arrival))) == pytest.approx((74.6658, 61.1291), abs=tolerance)
    assert 180 + 0.9 * filled(arrival, resting) - collected == pytest.approx(118.8709, abs=tolerance)


@pytest.mark.parametrize(("solver", "step"), [("reference", 4), ("baseline", 0.001)])
def test_the_other_solvers_run_in_the_market_too(solver, step):
    resting, arrival = two_traders(f'solver = "{solver}"\nstep = {step}')
    assert (3 * filled(arrival), 2 * filled(arrival, resting)) == (180, pytest.approx(30.08, rel=0.01))


def test_the_reference_trades_a_tie_that_its_own_inaccuracy_hides():
    pit = Pit('outcomes = ["A", "B", "C"]\nliquidity = 1\nsolver = "reference"\nstep = 100')
    for limit in (0.46, 0.61, 0.74):
        first, second = pit.buy(10, "A", at=limit), pit.buy(20, "not A", at=round(1 - limit, 2), tif="ioc")
        assert (pit.left(first), filled(second) > 5) == (0, True)


def test_theorem_4_4_no_fair_path_reaches_the_efficient_fill():
    """Only the straight line ends there, since fills cannot be undone, and it passes far below the limit."""
    efficient = efficient_fill(Lmsr(START, 10), TWO_TRADERS)
    assert list(efficient) == [180, 0]
    assert audit([efficient]).ignored == pytest.approx(0.45 - 1 / 3, abs=1e-4)
    resting, arrival = two_traders()
    assert audit([[180, 2 * filled(arrival, resting)]]).welfare < audit([efficient]).welfare - 1


@pytest.mark.parametrize("seed", range(8))
def test_theorem_4_3_single_outcomes_end_at_the_efficient_fill(seed):
    rng = random.Random(seed)
    pit = Pit('outcomes = ["A", "B", "C", "D", "E"]\nliquidity = 2')
    terms = [(rng.choice("BCDE"), rng.randint(1, 40) / 10, rng.randint(1, 199_999) / 1e6) for _ in range(25)]
    orders = [pit.buy(size, name, at=limit) for name, size, limit in terms]
    terms.append(("A", rng.choice([3, 30]), rng.randint(500_000, 950_000) / 1e6))
    orders.append(pit.buy(terms[-1][1], "A", at=terms[-1][2]))
    names, sizes, limits = (np.array(column) for column in zip(*terms, strict=True))
    bundles = np.array([names == name for name in "ABCDE"], dtype=float)
    best = cp.Variable(len(terms), nonneg=True)
    problem = cp.Problem(cp.Maximize(limits @ best - 2 * cp.log_sum_exp(bundles @ best / 2)), [best <= sizes])
    problem.solve(cp.CLARABEL)
    ours = np.array([filled(orders[-1], order) for order in orders])
    assert np.count_nonzero(ours) > 2
    assert limits @ ours - lmsr(bundles @ ours, np.ones(5), 2) == pytest.approx(problem.value, abs=1e-6)
    assert ours == pytest.approx(best.value, abs=0.01)


def test_among_ties_the_fill_has_the_greatest_volume():
    pit = Pit('outcomes = ["A", "B", "C", "D"]\nliquidity = 1')
    pair, one, other = pit.buy(10, "A or B", at=0.5), pit.buy(10, "A", at=0.25), pit.buy(10, "B", at=0.25)
    arrival = pit.buy(12, "C or D", at=0.5, by="ann")
    assert [filled(arrival, order) for order in (arrival, one, other, pair)] == [12, 10, 10, 2]


@pytest.mark.parametrize("seed", range(10))
def test_no_complete_set_is_ever_left_that_could_trade_without_loss(seed):
    """Maximal completeness, by a linear program over what rests. Limits in quarters tie all the time."""
    rng = random.Random(seed)
    pit, orders = Pit('outcomes = ["A", "B", "C", "D"]\nliquidity = 1'), []
    for _ in range(25):
        names = rng.sample("ABCD", rng.randint(1, 3))
        limit = rng.choice([len(names), len(names), rng.randint(1, 3)]) / 4
        orders.append((pit.buy(rng.randint(1, 20), " or ".join(names), at=limit), names, limit))
        surplus = np.array([[(name in names) - limit for _, names, limit in orders] for name in "ABCD"])
        bounds = [(0, pit.left(order)) for order, _, _ in orders]
        assert -linprog(-np.ones(len(orders)), A_ub=surplus, b_ub=np.zeros(4), bounds=bounds).fun < 1e-4


class SideBySide:
    """Two LMSRs that know nothing of each other: a cost function with two flat directions."""

    def __init__(self, left, right):
        self.parts = left, right

    def change(self, shares):
        return self.parts[0].change(shares[:2]) + self.parts[1].change(shares[2:])

    def prices(self):
        return np.concatenate([part.prices() for part in self.parts])

    def flat(self):
        return block_diag(*(part.flat() for part in self.parts))

    def after(self, shares):
        return SideBySide(self.parts[0].after(shares[:2]), self.parts[1].after(shares[2:]))


def test_the_reference_takes_any_cost_function():
    cost = SideBySide(Lmsr(np.zeros(2), 1), Lmsr(np.zeros(2), 3))
    bundles = np.array([[1, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 1.0]]).T
    orders = Orders(bundles, np.array([1.25, 0.4, 0.35]), np.array([6, 50, 50.0]))
    total = np.sum(list(fair_path(cost, orders, 5)), axis=0)
    assert total == pytest.approx([6, 6 - math.log(0.6 / 0.4), 6 - 3 * math.log(0.65 / 0.35)], abs=1e-3)


def test_the_baseline_equals_a_plain_reading_of_the_paper():
    rng = random.Random(3)
    pit = Pit('outcomes = ["A", "B", "C", "D", "E"]\nliquidity = 1\nsolver = "baseline"\nstep = 0.25')
    sold, book = np.zeros(5), []
    for mask in rng.sample(range(1, 31), 30):
        bundle = np.array([mask >> bit & 1 for bit in range(5)])
        limit = float(Decimal(int(bundle.sum()) * 180_000 + rng.randint(1, 150_000)) / 10**6)
        order = pit.buy(3, {name: int(weight) for name, weight in zip("ABCDE", bundle, strict=True)}, at=limit)
        book.append([order, bundle, limit, 3])
        traded = True
        while traded:
            traded = False
            for entry in [book[-1], *book[:-1]]:
                piece = min(0.25, entry[3])
                if (
                    piece
                    and lmsr(sold + piece * entry[1], np.ones(5), 1) - lmsr(sold, np.ones(5), 1) <= piece * entry[2]
                ):
                    sold, entry[3], traded = sold + piece * entry[1], entry[3] - piece, True
        assert [pit.left(entry[0]) for entry in book] == [entry[3] for entry in book]
    assert sold.sum() > 50
