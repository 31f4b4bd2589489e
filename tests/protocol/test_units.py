from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from matchgate import InputError
from matchgate.protocol.units import Scale, money_text, to_money

CENT = Scale("0.01", "AAPL's tick")


@pytest.mark.parametrize(
    ("price", "ticks"), [(0.29, 29), (1.15, 115), ("1.15", 115), (Decimal("24.070"), 2407), (3, 300)]
)
def test_a_decimal_loses_no_tick(price, ticks):
    assert CENT.steps(price, "price") == ticks
    assert CENT.decimal(ticks) == Decimal(str(price))


@given(st.integers(1, 10**15), st.integers(1, 999), st.integers(0, 9))
def test_any_count_of_any_step_round_trips(count, digits, decimals):
    scale = Scale(Decimal(digits).scaleb(-decimals), "tick")
    assert Fraction(scale.text(count)) == Fraction(count * digits, 10**decimals)
    assert scale.steps(scale.text(count), "price") == count


@given(st.integers(-(10**60), 10**60))
def test_money_round_trips(money):
    assert to_money(money_text(money), "cash") == money


def test_a_price_off_the_tick_is_refused_with_its_neighbours():
    with pytest.raises(InputError) as error:
        CENT.steps("24.075", "price")
    assert str(error.value) == "price 24.075 is not a multiple of AAPL's tick 0.01 (nearest: 24.07, 24.08)"


@pytest.mark.parametrize(
    "value", ["", "abc", float("nan"), "inf", "1e999999999", "1e-999999999", True, None, "9" * 500]
)
def test_what_is_no_usable_number_is_refused(value):
    with pytest.raises(InputError, match="price"):
        CENT.steps(value, "price")


@pytest.mark.parametrize(
    ("value", "down", "up"),
    [
        (0.7 + 0.1, "0.8", "0.8"),
        (0.1 + 0.2, "0.3", "0.3"),
        (0.29 * 100, "29", "29"),
        (0.7999999999, "0.79", "0.8"),
        ("0.7999999999999999", "0.79", "0.8"),
        (10**11 + 0.006, "100000000000", "100000000000.01"),
    ],
)
def test_the_noise_of_a_float_is_not_rounded_to_a_whole_step(value, down, up):
    assert [CENT.round(value, "price", way) for way in (ROUND_FLOOR, ROUND_CEILING)] == [Decimal(down), Decimal(up)]
