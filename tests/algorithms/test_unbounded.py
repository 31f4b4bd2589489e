"""Unbounded one-way trading, against numerical integration and the best sale in hindsight."""

import math

import pytest
from algorithms.markets import SECOND, cash, fills, on_bars, on_orders
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

from matchgate import InputError
from matchgate.clients.strategies import Unbounded
from matchgate.clients.strategies.density import Density, IteratedLog

QTY = 1000


def q(h, epsilon, x):
    return x ** (1 + epsilon) if h == 0 else x * q(h - 1, epsilon, math.log(x))


def knee(h):
    return 1 if h == 0 else math.exp(knee(h - 1))


def density(h, epsilon):
    """The paper's definition, word for word."""
    b = knee(h)
    scale = b + q(h, epsilon, b) / epsilon
    return lambda x: 1 / scale if x < b else q(h, epsilon, b) / scale / q(h, epsilon, x)


def least_revenue(f, high):
    return 0.5 * f(0.5) + quad(lambda u: math.exp(2 * u) * f(math.exp(u)), 0, math.log(high), limit=200)[0]


def fractions(prices, **terms):
    outcome = on_bars(Unbounded(qty=QTY, quotas=False, finish=False, **terms), prices)
    sold = {time // SECOND: -qty / QTY for time, _, qty in outcome.trace.fills}
    return [sold.get(at + 1, 0) for at in range(len(prices))]


@pytest.mark.parametrize(
    ("h", "expected"),
    [
        (1, [0.183940, 0.455387, 0, 0, 0.081618, 0, 0.077841]),
        (2, [0.017747, 0.053241, 0, 0, 0.035494, 0, 0.106481]),
    ],
)
def test_the_papers_example_sells_the_known_fractions(h, expected):
    assert fractions([1, 4, 2, 3, 6, 5, 12], h=h, epsilon=1) == pytest.approx(expected, abs=5.1e-7)


shapes = st.tuples(st.sampled_from([1, 2, 3]), st.sampled_from([0.1, 1, 3]))
prices = st.lists(st.floats(0, 17).map(lambda power: round(100 * math.exp(power))), min_size=1, max_size=12)


@settings(max_examples=50)
@given(shapes, prices)
def test_any_prices_earn_the_integral(shape, prices):
    h, epsilon = shape
    seller = Unbounded(qty=10**12, h=h, epsilon=epsilon, quotas=False, finish=False)
    outcome = on_bars(seller, prices, tick=1, lot=1)
    least = prices[0] * least_revenue(density(h, epsilon), max(prices) / prices[0])
    assert outcome.sold < 10**12
    assert cash(outcome) / 10**12 >= least * (1 - 1e-3)
    assert outcome.guarantee.ratio == pytest.approx(max(prices) / least, rel=1e-3)


@pytest.mark.parametrize("h", [1, 2])
def test_prices_that_grow_by_e_until_a_crash_force_the_lower_bound(h):
    """The adversary of the paper's section 3, which may crash the market after any buyer."""
    for buyers in range(4, 26, 3):
        rising = [round(1000 * math.exp(step)) for step in range(buyers)]
        outcome = on_bars(Unbounded(qty=10**12, h=h, quotas=False, finish=False), [*rising, 1], tick=1, lot=1)
        ratio, high = rising[-1] / (cash(outcome) / 10**12), rising[-1] / rising[0]
        assert q(h - 1, 0, math.log(high)) / 2 <= ratio <= 2 / (high * density(h, 1)(high))


@settings(max_examples=80)
@given(shapes.filter(lambda shape: shape[0] < 3), prices, st.data())
def test_with_quotas_it_keeps_its_ratio_against_the_best_sale_in_hindsight(shape, prices, data):
    h, epsilon = shape
    quotas = [data.draw(st.sampled_from([1, 10, 100, 400, 2000])) for _ in prices]
    outcome = on_bars(Unbounded(qty=QTY, h=h, epsilon=epsilon, finish=False), prices, quotas, tick=1, lot="1e-8")
    assert all(-qty <= quotas[time // SECOND - 1] + 1e-6 for time, _, qty in outcome.trace.fills)
    left, best = QTY, 0
    for price, quota in sorted(zip(prices, quotas, strict=True), reverse=True):
        taken = min(left, quota) if price >= prices[0] else 0
        left, best = left - taken, best + taken * price
    f, high = density(h, epsilon), max(prices) / prices[0]
    assert best / cash(outcome) <= max(r / least_revenue(f, r) for r in (1, high)) * (1 + 1e-3)
    assert outcome.guarantee.price == pytest.approx(best / QTY)
    assert outcome.met


def test_on_a_book_it_takes_no_more_than_is_shown_and_keeps_the_rest_for_later_buyers():
    outcome = on_orders(Unbounded(qty=QTY, finish=False), [("buy", 50, 100), ("buy", 500, 100), ("buy", 10, 200)])
    assert fills(outcome) == [(1, 100, -50), (2, 100, -133), (3, 200, -10)]


@pytest.mark.parametrize(("quotas", "worst_high"), [(True, 1), (False, 2)])
def test_with_quotas_the_ratio_is_the_worst_for_any_high_so_far(quotas, worst_high):
    """While f is flat, the ratio falls as the high rises. A buyer at the high may want too little to make up."""
    outcome = on_bars(Unbounded(qty=QTY, quotas=quotas, finish=False), [100, 200])
    assert outcome.guarantee.ratio == pytest.approx(worst_high / least_revenue(density(1, 1), worst_high))


def test_a_deadline_sells_the_rest():
    assert on_bars(Unbounded(qty=QTY), [10, 11, 9]).sold == pytest.approx(QTY)


def test_a_users_density_is_scaled_and_followed():
    sold = fractions([1, 3, 2, 7], density=lambda r: 5 / (1 + r) ** 2)
    assert sold == pytest.approx([1 / 2, 1 / 4, 0, 1 / 8], abs=1e-6)


@pytest.mark.parametrize("multiple", [0.3, 1, 2.7, 50, 1e9])
def test_numerical_integration_agrees_with_the_closed_form(multiple):
    assert Density(density(1, 3)).sold_by(multiple) == pytest.approx(IteratedLog(1, 3).sold_by(multiple), abs=1e-5)


@pytest.mark.parametrize(
    ("terms", "said"),
    [
        ({"h": 4}, "h must be 1, 2 or 3"),
        ({"epsilon": 0}, "epsilon must be above zero"),
        ({"density": lambda r: r}, "never rise"),
        ({"density": lambda r: 1 / (1 + r)}, "integral must be finite"),
    ],
)
def test_unusable_shapes_are_refused(terms, said):
    with pytest.raises(InputError, match=said):
        on_bars(Unbounded(qty=1, **terms), [1])


@pytest.mark.parametrize(
    "f",
    [lambda x: math.log(1 + x) / x / (1 + x), lambda x: (1 - math.exp(-x)) / x / (1 + x), lambda x: min(1, x**-20)],
)
def test_a_formula_that_floats_fail_near_zero_is_still_a_density(f):
    below, above = quad(f, 0, 1)[0], quad(f, 1, math.inf)[0]
    assert Density(f).sold_by(1) == pytest.approx(below / (below + above), abs=1e-5)


def test_a_function_that_itself_overflows_near_zero_is_refused():
    with pytest.raises(InputError, match="towards zero"):
        Density(lambda x: x**-20)
