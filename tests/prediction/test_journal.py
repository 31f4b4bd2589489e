"""Through the gateway and the journal, and what the audit finds in a decision that is wrong."""

import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import pytest
from prediction.pit import RACE, Pit, venue

from matchgate.engine.rules import RULES
from matchgate.protocol.commands import Resolve, SetPhase
from support.floor import Floor
from support.program import matchgate

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_trading_survives_a_crash_and_replays_exactly(start_gateway, tmp_path):
    gateway = start_gateway(venue(RACE + "prior = [0.5, 0.3, 0.2]", ann=100, bob=100), data=tmp_path / "data")
    with gateway.client("ann") as ann, gateway.client("bob") as bob, gateway.feed("X") as feed:
        assert ann.markets["X"].details["outcomes"] == ["A", "B", "C"]
        assert feed.book("X").probabilities == {"A": 0.5, "B": 0.3, "C": 0.2}
        resting = ann.buy("X", 5, price="0.4", event="A").wait()
        quote = bob.quote("X", "buy", 20, bundle={"B": 2, "C": 1})
        assert bob.buy("X", 20, bundle={"B": 2, "C": 1}).wait().status == "filled"
        assert bob.balance().cash == 100 - quote.cost
        assert resting.wait_done(5).average_price == Decimal("0.4")
        feed.sync()
        assert [(trade.bundle, trade.event) for trade in feed.trades(0)] == [({"B": 2, "C": 1}, None), (None, "A")]
        ann.sell("X", 5, price="0.9", event="A").wait()
    gateway.stop(kill=True)
    gateway.start()
    with gateway.client("bob") as bob:
        assert bob.balance().positions["X"].outcomes == {"B": 40, "C": 20}
    with gateway.client("admin", role="operator") as operator:
        operator._send(Resolve("X", "C")).wait()
    with gateway.client("bob") as bob, gateway.feed("X") as feed:
        assert (bob.balance().cash, feed.book("X").outcome) == (120 - quote.cost, "C")
    gateway.stop()
    assert "Verified" in matchgate("replay", tmp_path / "data", "--verify").stdout


def test_the_example_forecaster_moves_prices_to_its_beliefs(start_gateway):
    gateway = start_gateway(venue())
    command = [sys.executable, EXAMPLES / "forecaster.py", "X", "A=0.6", "--orders", gateway.orders_endpoint]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    assert "A 58.0%" in done.stdout


def replay_with(change):
    """Trades live, then again from the recorded decisions, of which `change` alters the last."""

    def trade(floor):
        floor.place("buy", 5_000_000, 250_000, "ann", event="A")
        floor.place("buy", 5_000_000, 200_000, "ann", event="A")
        return floor.place("buy", 50_000_000, 770_000, "bob", event="not A")

    live, again, faults = Floor(venue()), Floor(venue()), []
    expected = trade(live)
    decisions = live.engine.take_decisions()
    change(decisions[-1])
    again.engine.context.recorded, again.engine.context.audit = iter(decisions), faults.append
    again.engine.markets["X"].matcher.solver = None  # Recovery must not need one.
    outcome = trade(again)
    return faults, (outcome.events, outcome.feed) == (expected.events, expected.feed)


def test_recovery_applies_the_record_without_solving():
    assert replay_with(lambda deal: None) == ([], True)


@pytest.mark.parametrize(
    ("field", "value", "words"),
    [
        (1, 60_000_000, "is filled for 60000000 of its"),
        (1, 9_000_000, "stops with its limit above its price"),
        (1, 12_000_000, "trades on past its limit"),
        (2, str(10**13), "pays above its limit"),
        (2, "1", "is not charged the maker's cost"),
        (2, str(-(10**14)), "could lose more than its bound"),
        (3, [], "ann's order 1 is left resting with its limit above its price"),
        (3, [[1, 11_000_000]], "do not have them"),
        (3, [[7, 1]], "do not have them"),
        (4, [[], [1, 2, 3]], "probabilities"),
    ],
)
def test_the_audit_finds_a_wrong_decision(field, value, words):
    faults, _ = replay_with(lambda deal: deal.__setitem__(field, value))
    assert any(words in fault for fault in faults), faults


def test_the_audit_finds_an_order_that_should_have_traded():
    assert "stops with its limit above" in replay_with(list.clear)[0][0]


def test_the_audit_finds_a_wrong_call():
    for call, words in (([], "left resting"), ([True, [[1, 5_000_000, 950_000]], []], "above its limit")):
        pit, faults = Pit(RACE + 'phase = "auction"'), []
        pit.buy(5, "A", at=0.9)
        pit.engine.context.recorded, pit.engine.context.audit = iter([call]), faults.append
        pit.engine.markets["X"].set_phase("open")
        assert words in faults[0]


@pytest.mark.parametrize(
    ("cuts", "words"),
    [
        ([[1, 0, 333_333]], None),
        ([[1, 0, 950_000]], "leaves an order resting"),
        ([], "leaves an order resting"),
        ([[1, 0, 100_000]], "cancels orders below"),
        ([[1, 5, 333_333]], "has trades"),
    ],
)
def test_the_audit_checks_a_call_that_was_given_up(cuts, words):
    floor, faults = Floor(venue(RACE + 'phase = "auction"')), []
    floor.buy(5, 900_000, event="A"), floor.buy(5, 200_000, event="A")
    floor.engine.context.recorded, floor.engine.context.audit = iter([[False, cuts]]), faults.append
    floor.run(SetPhase("X", "open"))
    assert [words in fault for fault in faults] == ([True] if words else [])


@pytest.mark.parametrize(
    ("rules", "arrears", "words"), [(1, 0, None), (2, 0, "less than its cost"), (2, 3_001_699_795, "credit")]
)
def test_the_audit_passes_a_maker_that_bears_rounding_only_under_the_first_rules(rules, arrears, words):
    floor, faults = Floor(venue('outcomes = ["H", "T"]\nliquidity = 10')), []
    context = floor.engine.context
    context.rules = RULES[1]
    floor.buy(1, 499_999 * 10**6, event=None, bundle={"T": 10**6})
    context.rules, context.audit = RULES[rules], faults.append
    context.recorded = iter([["", 490_000, str(490_000 * 500_001), [], [[], [512_247_550, 487_752_450]], arrears]])
    floor.buy(490_000, 500_001, event="H")
    assert any(words in fault for fault in faults) if words else faults == []


def test_a_negative_price_is_reported_as_it_was_paid(start_gateway, tmp_path):
    settings = 'outcomes = ["up", "down"]\nsecurities = { PNL = [1, -3], CASH = [1, 1] }\nliquidity = 10'
    gateway = start_gateway(venue(settings), data=tmp_path / "data")
    with gateway.client("ann") as ann, gateway.feed("X") as feed:
        quote = ann.quote("X", "buy", 1, event="PNL")
        order = ann.buy("X", 1, event="PNL").wait()
        (fill,) = (event for event in ann.events(timeout=0) if event.type == "fill")
        feed.sync()
        assert {fill.price, next(iter(feed.trades(0))).price, feed.book("X").last_price} == {Decimal("-0.801319")}
        assert order.average_price == quote.cost == -3 - ann.balance().cash
        assert ann.buy("X", 1, price="2.1", bundle={"PNL": 1, "CASH": 3}).wait().status == "open"  # A limit of -0.9.
    gateway.stop()
    gateway.start()
    with gateway.feed("X") as feed:
        assert feed.book("X").last_price == fill.price


def test_the_first_rules_keep_their_wrong_negative_price():
    floor = Floor(venue('outcomes = ["up", "down"]\nsecurities = { PNL = [1, -3] }\nliquidity = 10'))
    floor.engine.context.rules = RULES[1]
    assert floor.buy(10**6, event="PNL").own[1].price == 2**64 - 801_319


def test_the_default_market_loads_neither_numpy_nor_cvxpy():
    program = f"""
import sys
from support.floor import Floor
assert Floor({venue()!r}).place("buy", 5, event="A").types == ["accepted", "fill"]
assert not {{"numpy", "cvxpy"}} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", program], cwd=Path(__file__).parents[1], check=True, timeout=120)
