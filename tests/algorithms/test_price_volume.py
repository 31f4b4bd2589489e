"""The guarantees of the price-volume model, on random days and on the paper's adversaries."""

import math
from statistics import fmean

import pytest
from algorithms.markets import cash, fills, generated_days, on_bars, vwap
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

from matchgate import InputError
from matchgate.clients.strategies import Buyer, Curve, Day, Distribution, Flexible, Guess, OneWay, Twap
from matchgate.clients.strategies.prices import threat_ratio

QTY = 1000
SLACK = 1 + 1e-5  # For the rounding to lots.
quick = settings(max_examples=60)


@st.composite
def days(draw, spreads=(1, 1.5, 2, 10, 1000)):
    """Prices from 1 to R, and a total volume from 100 to 100 Q. Both often sit on a bound."""
    r, q = draw(st.sampled_from(spreads)), draw(st.sampled_from((1, 1.5, 2, 3, 16, 1000)))
    place = st.one_of(st.sampled_from((0.0, 1.0)), st.floats(0, 1))
    bars = draw(st.lists(st.tuples(place, st.sampled_from((0, 1, 2, 7, 500))), min_size=1, max_size=12))
    weights = [weight for _, weight in bars[:-1]] + [bars[-1][1] + 1]
    total = 100 * q ** draw(place)
    return [r**at for at, _ in bars], [total * weight / sum(weights) for weight in weights], r, q


def drawing(kind, index):
    return type(kind.__name__, (kind,), {"_draw": lambda *_: index})


def guesses(q):
    return max(1, math.ceil(math.log2(q)))


@quick
@given(days())
def test_guess_gets_the_vwap_over_twice_the_doublings(day):
    prices, volumes, _, q = day
    outcome = on_bars(Guess(qty=QTY, min_volume=100, max_volume=100 * q), prices, volumes)
    assert outcome.sold == pytest.approx(QTY)
    assert vwap(prices, volumes) / (cash(outcome) / QTY) <= 2 * guesses(q) * SLACK
    assert outcome.guarantee.ratio == pytest.approx(2 * guesses(q))
    assert outcome.ratio == pytest.approx(vwap(prices, volumes) / (cash(outcome) / QTY), rel=1e-4)


@settings(max_examples=20)
@given(days())
def test_a_random_guess_does_as_well_on_average_as_the_split(day):
    prices, volumes, _, q = day
    terms = {"qty": QTY, "min_volume": 100, "max_volume": 100 * q}
    mean = fmean(cash(on_bars(drawing(Guess, i)(seed=0, **terms), prices, volumes)) for i in range(guesses(q)))
    assert mean == pytest.approx(cash(on_bars(Guess(**terms), prices, volumes)), rel=1e-5)


def test_the_highest_guess_is_max_volume_so_a_day_of_that_volume_sells_everything():
    seller = Guess(qty=QTY, min_volume=100, max_volume=300, finish=False)
    assert on_bars(seller, [1, 1], [300, 0]).sold == pytest.approx(QTY)


def test_seeds_draw_every_guess():
    runs = [on_bars(Guess(qty=QTY, min_volume=1, max_volume=8, seed=seed), [2, 1], [1, 1]) for seed in range(30)]
    assert {round(-run.trace.fills[0][2]) for run in runs} == {500, 250, 125}


@pytest.mark.parametrize("doublings", [4, 8, 16])
def test_prices_and_volumes_that_double_then_crash_force_a_logarithmic_ratio(doublings):
    ratios = []
    for steps in range(1, doublings + 1):
        prices, volumes = [*(2.0**i for i in range(steps)), 0.001], [*(2.0**i for i in range(steps)), 0]
        outcome = on_bars(Guess(qty=QTY, min_volume=1, max_volume=2**doublings), prices, volumes, tick="0.001")
        ratios.append(vwap(prices, volumes) / (cash(outcome) / QTY))
    assert doublings / 3 <= max(ratios) <= 2 * doublings


def reference_ratio(r):
    return 1.0 if r == 1 else brentq(lambda c: c - math.log((r - 1) / (c - 1)), 1 + 1e-12, r)


@quick
@given(days())
def test_one_way_gets_the_high_over_its_ratio(day):
    prices, volumes, r, _ = day
    outcome = on_bars(OneWay(qty=QTY, min_price=1, max_price=r), prices, volumes)
    assert outcome.sold == pytest.approx(QTY)
    assert max(prices) / (cash(outcome) / QTY) <= reference_ratio(r) * SLACK
    assert threat_ratio(r) == pytest.approx(reference_ratio(r))


@pytest.mark.parametrize("top", [10, 40, 100])
def test_a_rise_that_crashes_at_any_point_holds_one_way_to_exactly_its_ratio(top):
    prices = [*(top ** (step / 100) for step in range(101)), 1]
    outcome = on_bars(OneWay(qty=QTY, min_price=1, max_price=100), prices)
    assert top / (cash(outcome) / QTY) == pytest.approx(reference_ratio(100), rel=1e-5)


@pytest.mark.parametrize("kind", [Twap, Curve])
@pytest.mark.parametrize(("slices", "r"), [(10, 1000), (50, 20)])
def test_a_fixed_schedule_loses_to_a_spike_in_its_smallest_slice(kind, slices, r):
    history = [Day(volumes, prices) for prices, volumes in generated_days(5, slices, seed=2)]
    planned = [-qty for _, _, qty in on_bars(kind(qty=QTY, history=history), [1] * slices).trace.fills]
    weakest = planned.index(min(planned))
    prices, volumes = zip(*((r, 100) if at == weakest else (1, 0) for at in range(slices)), strict=True)
    assert r / (cash(on_bars(kind(qty=QTY, history=history), prices, volumes)) / QTY) >= min(slices, r) / 2
    assert cash(on_bars(Guess(qty=QTY, min_volume=100, max_volume=100), prices, volumes)) == pytest.approx(r * QTY)


@quick
@given(days(), st.sampled_from(["buy", "sell"]))
def test_flexible_gets_exactly_the_vwap(day, side):
    prices, volumes, _, q = day
    outcome = on_bars(Flexible(qty=100, side=side, min_volume=100, max_volume=100 * q), prices, volumes, lot="0.000001")
    traded = outcome.bought + outcome.sold
    assert 100 / SLACK <= traded <= 100 * q * SLACK
    assert cash(outcome) / traded == pytest.approx(vwap(prices, volumes), rel=1e-4)


def test_flexible_stops_at_the_last_whole_lot_within_its_bound():
    assert on_bars(Flexible(qty=10, min_volume=30, max_volume=100), [1, 1], [500, 500], lot=1).sold == 33


def buyer(r, q, rule=None):
    return Buyer(qty=QTY, rule=rule, min_price=1, max_price=r, min_volume=100, max_volume=100 * q)


@quick
@given(days(), st.sampled_from([None, "price", "volume"]))
def test_each_buyer_pays_within_its_ratio(day, rule):
    prices, volumes, r, q = day
    outcome = on_bars(buyer(r, q, rule), prices, volumes)
    bound = {"price": math.sqrt(r), "volume": q, None: min(math.sqrt(r), q)}[rule]
    assert outcome.bought == pytest.approx(QTY)
    assert cash(outcome) / QTY / vwap(prices, volumes) <= bound * SLACK
    assert outcome.guarantee.ratio == pytest.approx(bound)


@pytest.mark.parametrize(("r", "q"), [(10_000, 20), (400, 1000), (900, 30)])
def test_the_buyers_adversary_forces_a_quarter_of_the_bound(r, q):
    opening = on_bars(buyer(r, q), [math.sqrt(r), 1], [100, 0]).trace.fills[0]
    early = opening[2] if opening[1] > 1 else 0
    last, volume = (1, 100 * q - 100) if early > QTY / 2 else (r, 0)
    prices, volumes = [math.sqrt(r), last], [100, volume]
    ratio = cash(on_bars(buyer(r, q), prices, volumes)) / QTY / vwap(prices, volumes)
    assert min(q, math.sqrt(r)) / 4 <= ratio <= min(q, math.sqrt(r)) * SLACK


def test_the_price_buyer_buys_at_its_threshold_and_not_a_tick_above():
    outcome = on_bars(Buyer(qty=5, min_price=4, max_price=100), [21, 20, 100], tick=1)
    assert fills(outcome) == [(2, 20, 5)]


odds = st.lists(st.integers(1, 100), min_size=4, max_size=4).map(lambda counts: [n / sum(counts) for n in counts])


@settings(max_examples=25)
@given(odds, st.one_of(st.none(), odds), st.floats(1.001, 2))
def test_distribution_averages_within_twice_e_or_twice_c(true, believed, within_bin):
    """The worst day of a given volume pays well only in its last trades, after the smaller guesses have sold out."""
    believed = believed or true
    ratios, reported = [], []
    for at in range(4):
        prices, volumes = [1, 10**5, 1], [2**at, 2**at * (within_bin - 1), 0]
        outcome = on_bars(Distribution(qty=QTY, min_volume=1, max_volume=16, odds=believed), prices, volumes)
        ratios.append(vwap(prices, volumes) / (cash(outcome) / QTY))
        reported.append(outcome.guarantee.figures)
    c = sum(map(math.sqrt, believed)) * sum(p / math.sqrt(guess) for p, guess in zip(true, believed, strict=True))
    assert fmean(ratios, true) <= 2 * c * SLACK
    assert fmean([figures["C"] for figures in reported], true) == pytest.approx(c)
    assert reported[0]["E"] == pytest.approx(sum(map(math.sqrt, believed)) ** 2)
    assert c >= sum(map(math.sqrt, true)) ** 2 - 1e-9


def test_odds_are_counted_from_history_and_leave_no_bin_empty():
    history = [Day([volume], [1]) for volume in (3, 3, 3, 3)]
    outcome = on_bars(Distribution(qty=QTY, min_volume=1, max_volume=4, history=history), [1, 1], [1, 0.5])
    assert outcome.guarantee.figures == pytest.approx({"E": 1.6, "C": 4})


@pytest.mark.parametrize(
    ("kind", "price", "volume", "said"),
    [
        (Guess, 100, 1, "the volume of 2 was below min_volume 200"),
        (Guess, 100, 1000, "the volume of 2,000 was above max_volume 900"),
        (OneWay, 1, 1, "the price of 1 was below min_price 64"),
        (OneWay, 1000, 1, "the price of 1,000 was above max_price 156.25"),
    ],
)
def test_estimated_bounds_are_wider_than_the_earlier_days(kind, price, volume, said):
    """Those days had volumes of 300 and 600. Their farthest move was by a factor of 1.25, and they closed at 100."""
    history = [Day([100, 200], [100, 100]), Day([300, 300], [125, 100])]
    assert on_bars(kind(qty=1, history=history), [price] * 2, [volume] * 2).guarantee.broken == [said]


@pytest.mark.parametrize(
    ("strategy", "said"),
    [
        (Guess(qty=1, min_volume=1, max_volume=5), "the volume of 20 was above max_volume 5"),
        (Flexible(qty=1, min_volume=30, max_volume=50), "the volume of 20 was below min_volume 30"),
        (OneWay(qty=1, min_price=4, max_price=9), "the price of 3 was below min_price 4"),
        (Buyer(qty=1, min_price=1, max_price=4), "the price of 5 was above max_price 4"),
        (Guess(qty=1, min_volume=20, max_volume=20, limit=4), "the limit price or the participation cap held it back"),
    ],
)
def test_a_broken_assumption_is_named(strategy, said):
    assert on_bars(strategy, [3, 5], [10, 10]).guarantee.broken == [said]


@pytest.mark.parametrize(
    ("strategy", "said"),
    [
        (Guess(qty=1), "set min_volume and max_volume, or give earlier days"),
        (Guess(qty=1, min_volume=5, max_volume=1), "min_volume must be above zero and at most max_volume"),
        (Guess(qty=1, side="buy"), "Guess can only sell"),
        (Distribution(qty=1, min_volume=1, max_volume=8, odds=[1, 1]), "odds needs 3 numbers"),
        (OneWay(qty=1, min_price=math.nan, max_price=2), "min_price must be above zero"),
        (Twap(qty=1, participation=1), "participation must be between 0 and 1"),
        (Twap(qty=0), "qty must be from"),
    ],
)
def test_bad_parameters_are_explained(strategy, said):
    with pytest.raises(InputError, match=said):
        on_bars(strategy, [3, 5])
