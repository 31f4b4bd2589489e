"""Whole runs under the auditor: within epsilon, within limits, money conserved, and the maker's loss bounded."""

import random
from decimal import Decimal

import numpy as np
import pytest
from prediction.pit import MILLION, run_checked, welfare, worst_violation

from matchgate.protocol.commands import Cancel, Place
from matchgate.readers.prediction_orders import Entry, PredictionOrders, read_orders
from matchgate.readers.steps import Dialect
from matchgate.studies.prediction.auditor import ARRIVING, AuditedOrder, Auditor
from matchgate.studies.prediction.runs import Setup


def read(path):
    return read_orders(path, None, Dialect(), pytest.fail)


@pytest.mark.parametrize(
    ("name", "count", "liquidity", "expected"),
    [
        ("fine", 60, "1", (314.2, 7.72)),
        ("fine", 1000, "0.5", (7605, 260.8)),
        ("fine", 1000, "1", (7563, 268.6)),
        ("fine", 1000, "2", (7457, 283.1)),
        ("cents", 1000, "0.5", None),
        ("cents", 1000, "1", None),
        ("cents", 1000, "2", None),
    ],
)
def test_the_generated_forecasts_on_five_states(data, name, count, liquidity, expected):
    orders = read(data / "prediction" / f"five_states_{name}.csv").first(count)
    witness = run_checked(orders, Setup("follower", Decimal(liquidity)))
    assert 0 < worst_violation(witness) <= 0.001
    if expected:
        assert (witness.volume, welfare(witness)) == pytest.approx(expected, rel=0.002)


def test_every_event_of_kalshis_unemployment_trades(data):
    orders = read(data / "prediction" / "kalshi_unemployment.csv.gz")
    assert (len(orders.markets), len(orders.entries)) == (39, 24_803)
    assert 0 < worst_violation(run_checked(orders, Setup("follower", Decimal(20)))) <= 0.001


def random_book(rng, liquidity):
    """Limits on a coarse grid tie, some lie one tick from certainty, and some orders are a million times b."""
    names = list("ABCDEFGHIJKL"[: rng.choice([2, 3, 5, 12])])
    heaviest, grid, entries = rng.choice([1, 1, 3]), rng.choice([4, 10, 100]), []
    for number in range(1, 61):
        if number > 1 and rng.random() < 0.1:
            entries.append(Entry(None, "ann", Cancel(number, rng.randrange(1, number))))
            continue
        bundle = {name: rng.randint(1, heaviest) for name in rng.sample(names, rng.randint(1, len(names) - 1))}
        top = max(bundle.values())
        on_grid = rng.randint(1, top * grid - 1) * MILLION // grid
        price = rng.choice([None, 1, top * MILLION - 1]) if rng.random() < 0.2 else on_grid
        size = rng.choice([1, 10, 10, 20 * rng.random(), 0.001, 10**6]) * float(liquidity)
        side = rng.choice(["buy", "buy", "sell"])
        entries.append(Entry(None, "ann", Place(number, "X", side, 1 + int(size * MILLION), price, bundle=bundle)))
    return PredictionOrders({"X": {"kind": "prediction", "outcomes": names}}, entries)


@pytest.mark.parametrize("seed", range(30))
def test_random_books_with_ties_and_extreme_prices(seed):
    rng = random.Random(seed)
    liquidity, epsilon = Decimal(rng.choice(["0.5", "10", "900"])), Decimal(rng.choice(["0.01", "0.001", "0.0001"]))
    witness = run_checked(random_book(rng, liquidity), Setup("follower", liquidity, epsilon=epsilon))
    assert witness.volume > 0
    assert worst_violation(witness) <= epsilon


def test_the_auditor_sees_both_kinds_of_unfairness():
    def audit(*steps):
        auditor = Auditor(np.array([0.5, 0.5]), 1)
        heads, tails = auditor.add_bundle(np.array([1.0, 0])), auditor.add_bundle(np.array([0, 1.0]))
        auditor.rest(AuditedOrder(tails, 0.1, 9))
        auditor.rest(AuditedOrder(tails, 0.25, 2))
        auditor.check_path(
            heads, np.arange(len(steps)).repeat(2), np.tile([ARRIVING, tails], len(steps)), np.ravel(steps)
        )
        return auditor.overpaid, auditor.ignored

    to_a_quarter = np.log(3)
    assert audit([to_a_quarter, 0], [2, 2], [to_a_quarter, 0]) == pytest.approx((0, 0))
    assert audit([to_a_quarter + 2, 2]) == pytest.approx((0.25, 0))
    assert audit([2 * to_a_quarter, 0]) == pytest.approx((0, 0.15))
    assert audit([to_a_quarter, 0], [3, 3]) == pytest.approx((0.15, 0))
