"""Settings, bundles and events: what they mean, and what is refused."""

import itertools
import math
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st
from prediction.pit import RACE, Pit, filled, paid

from matchgate.engine.prediction.expression import outcomes_of
from matchgate.protocol.errors import InputError, RejectedError

WORLDS = [dict(zip("abc", values, strict=True)) for values in itertools.product([True, False], repeat=3)]
SETS = {name: sum(world[name] << at for at, world in enumerate(WORLDS)) for name in "abc"}
STATES = 'variables = ["OH", "PA", "FL"]\nliquidity = 10\n'

events = st.recursive(
    st.sampled_from("abc"),
    lambda inner: st.one_of(
        st.builds("not {}".format, inner),
        st.builds("({})".format, inner),
        st.builds("{} {} {}".format, inner, st.sampled_from(["and", "or"]), inner),
    ),
    max_leaves=10,
)


@given(events)
def test_an_event_means_what_it_means_in_python(event):
    assert outcomes_of(event, SETS, 255) == sum(eval(event, dict(world)) << at for at, world in enumerate(WORLDS))


@given(st.lists(st.sampled_from(["a", "b", "and", "or", "not", "(", ")"]), min_size=1, max_size=7).map(" ".join))
def test_what_python_cannot_read_is_refused(text):
    try:
        compile(text, "event", "eval")
    except SyntaxError:
        with pytest.raises(RejectedError):
            outcomes_of(text, SETS, 255)


def test_names_may_hold_spaces_keywords_and_brackets():
    names = {"Real Madrid": 1, "OR": 2, "Trinidad and Tobago": 4, "Other (any)": 8}
    assert outcomes_of("Real Madrid or OR", names, 15) == 3
    assert outcomes_of("NOT OR AND not Real Madrid", names, 15) == 12
    assert outcomes_of("Trinidad and Tobago", names, 15) == 4
    assert outcomes_of('"Trinidad and Tobago" or "Other (any)"', names, 15) == 12


@pytest.mark.parametrize(
    ("what", "reason", "words"),
    [
        ("OHH", "unknown_outcome", "did you mean 'OH'"),
        ({"TX": 1}, "unknown_outcome", "'TX'"),
        ({}, "bad_bundle", "empty"),
        ({"OH": 0}, "bad_bundle", "empty"),
        ({"OH": 2, "PA": -1}, "bad_bundle", "negative"),
        ({"OH": 10**7}, "bad_bundle", "at most 1000000"),
        ({"not " * k + "OH": 1 for k in range(400)}, "bad_bundle", "characters"),
        ("", "bad_event", "character 1"),
        ("OH and", "bad_event", "character 7"),
        ("(OH or PA", "bad_event", "`)`"),
        ("OH) or PA", "bad_event", "character 3"),
        ("OH & PA", "bad_event", "join names"),
        ('"OH', "bad_event", "never closed"),
        ("OH and not OH", "bad_event", "never happen"),
        ("(" * 900 + "OH" + ")" * 900, "bad_event", "32 deep"),
        ("not " * 600 + "OH", "bad_event", "2,000 characters"),
        ("__import__('os')", "unknown_outcome", "__import__"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_bundle_or_event_gets_a_reason_and_changes_nothing(what, reason, words):
    pit = Pit(STATES)
    before = pit.hash()
    (rejection,) = pit.buy(1, what, at=0.5).own
    assert rejection.reason == reason
    assert words in rejection.detail
    assert pit.hash() == before


def test_an_order_needs_a_bundle_or_an_event_but_not_both():
    pit = Pit()
    assert pit.place("buy", 1, 5).rejected == "bad_bundle"
    assert pit.place("buy", 1, 5, event="A", bundle={"A": 1}).rejected == "bad_bundle"


@pytest.mark.parametrize("option", [{"post_only": True}, {"stop": 5}, {"display": 1}, {"stp": "cancel_both"}])
def test_the_options_of_a_book_are_refused(option):
    assert Pit().buy(1, "A", at=0.2, **option).rejected == "unsupported"


def test_a_limit_that_could_never_trade_is_refused():
    pit = Pit()
    assert pit.sell(1, "A", at=45).rejected == "price_out_of_range"
    assert pit.buy(1, {"A": 2, "B": 1, "C": 1}, at=0.9).rejected == "price_out_of_range"


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ("liquidity = 1", "either `outcomes` or `variables`"),
        (RACE + 'variables = ["V"]', "either `outcomes` or `variables`"),
        ('outcomes = ["A", "B"]', "liquidity"),
        ('outcomes = ["A"]\nliquidity = 1', "2 to 4,096 outcomes"),
        (f"outcomes = {[str(n) for n in range(4097)]}\nliquidity = 1", "not 4,097"),
        (f"variables = {[str(n) for n in range(500)]}\nliquidity = 1", "1 to 12 variables"),
        ('outcomes = ["A", "A"]\nliquidity = 1', "twice"),
        ('outcomes = ["A", "B\\u001b"]\nliquidity = 1', "printable"),
        (RACE.replace("10", "0"), "liquidity must be"),
        (RACE.replace("10", "nan"), "not a number"),
        (RACE + "epsilon = 0", "epsilon must be"),
        (RACE + 'tick = "0.03"', "fraction of 1"),
        (RACE + 'solver = "magic"', "solver"),
        (RACE + "prior = [0.5, 0.3, 0.3]", "add up to 1, not 1.1"),
        (RACE + "prior = [0.5, 0.5]", "2 entries for 3"),
        (RACE + "prior = [0.5, 0.5, 0]", "above 0"),
        (RACE + "prior = [0.9, 0.4, -0.3]", "above 0"),
        (RACE + "prior = [0.5, 0.5, nan]", "not a number"),
        (RACE + "prior = {A = 0.5, B = 0.5}", "lacks 'C'"),
        (STATES + "prior = [0.5, 0.3, 0.2]", "write a table"),
        (RACE + "securities = {S = [1, 2]}", "2 payoffs for 3"),
        (RACE + "securities = {S = [0, 0, 0]}", "must pay something"),
        (RACE + "securities = {S = [1, 0, 0.00000001]}", "not a multiple"),
    ],
    ids=lambda value: value[-24:],
)
def test_bad_settings_are_named(settings, words):
    with pytest.raises(InputError, match=r"\[markets.X\]") as error:
        Pit(settings)
    assert words in str(error.value)


def test_the_prior_is_the_opening_price():
    assert Pit(RACE + "prior = [0.5, 0.3, 0.2]").chances() == {"A": 0.5, "B": 0.3, "C": 0.2}
    assert Pit(RACE + "prior = {C = 0.2, A = 0.5, B = 0.3}").chances() == {"A": 0.5, "B": 0.3, "C": 0.2}
    two = 'variables = ["P", "Q"]\nliquidity = 1\n'
    assert Pit(two + "prior = [0.4, 0.3, 0.2, 0.1]").chances() == {"P": 0.7, "Q": 0.6}
    independent = Pit(two + "prior = {P = 0.7, Q = 0.6}")
    assert independent.quote("buy", 0.00001, "P and not Q").price == pytest.approx(280_000, abs=2)


def test_a_bundle_adds_up_its_events():
    pit = Pit(STATES)
    pit.buy(1, {"OH and PA and FL": 2, "OH and PA": 1})
    assert pit.payouts("bob") == {"OH and PA and FL": 3, "OH and PA and not FL": 1}


def test_securities_trade_by_their_payoffs_even_negative_ones():
    pit = Pit(RACE + "securities = {SPREAD = [2.5, 0, -1], ANY = [1, 1, 0]}\ntaker_fee_bps = 100", bob=100)
    assert pit.buy(1, "A").rejected == "unknown_outcome"
    bought = pit.buy(2, {"SPREAD": 2, "ANY": 1})
    cost = 10 * math.log(sum(math.exp(2 * payoff / 10) for payoff in (6, 1, -2)) / 3)
    assert (filled(bought), float(paid(bought))) == (2, pytest.approx(cost, abs=1e-9))
    sold = pit.sell(60, "SPREAD", by="bob")
    assert sold.rejected == "insufficient_funds"
    sold = pit.sell(20, "SPREAD", by="bob")
    assert paid(sold) < 0 < Decimal(sold.own[1].fee)
    pit.resolve("C")
    fees = (abs(paid(bought)) + abs(paid(sold))) / 100
    assert pit.cash("bob") == 100 - paid(bought) + paid(sold) - fees + 2 * -2 + 20


def test_the_feed_stays_small_with_many_outcomes():
    pit = Pit(f"outcomes = {[f'runner {n}' for n in range(1024)]}\nliquidity = 1")
    shown = pit.buy(8, "runner 700").feed[-1].values
    assert len(shown) == 64
    assert shown["runner 700"] == round(1e9 * math.exp(8) / (math.exp(8) + 1023))
    pit = Pit(f"variables = {list('ABCDEFGHIJKL')}\nliquidity = 1")
    assert list(pit.buy(1, "A and not L").feed[-1].values) == list("ABCDEFGHIJKL")
