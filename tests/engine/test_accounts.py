from decimal import Decimal

import pytest

from matchgate.engine import reports
from matchgate.engine.venue import build_engine, differences
from matchgate.protocol.commands import AddAccount, AddMarket, CancelAccount, Fund
from matchgate.protocol.errors import InputError
from matchgate.protocol.requests import GetAccount
from support.floor import BOOK, Floor, venue_of

VENUE = """
[markets.X]
kind = "book"
tick = "0.01"
maker_fee_bps = "-1"
taker_fee_bps = "2.5"
[markets.Y]
kind = "book"
tick = "1"
[accounts.bob]
cash = "1000"
[accounts.sue]
positions = { X = "10", Y = "100" }
short_limits = { X = "5" }
"""


@pytest.fixture
def market():
    return Floor(VENUE)


def report(market, name):
    return reports.account_report(market.engine.accounts[name], GetAccount())


def test_cash_under_a_resting_order_cannot_be_spent_elsewhere(market):
    resting = market.buy(9, at=10_000)
    market.sell(50, at=10, market="Y")
    assert market.buy(10, market="Y").rejected == "insufficient_funds"
    market.cancel(resting)
    assert report(market, "bob").available == "1000"
    assert market.buy(10, market="Y").types == ["accepted", "fill"]


def test_fees_are_exact_and_a_better_price_frees_the_difference(market):
    market.sell(3, at=2407)
    fill = market.buy(3, at=2500).own[-1]
    assert fill.fee == "0.0180525"
    bob, sue = report(market, "bob"), report(market, "sue")
    assert (bob.cash, bob.available, bob.positions["X"].profit) == ("927.7719475", "927.7719475", "-0.0180525")
    assert (sue.cash, sue.positions["X"].qty) == ("72.217221", "7")


def test_short_selling_stops_at_the_limit(market):
    assert market.sell(15, at=100).rejected is None
    assert market.sell(1, at=100).rejected == "insufficient_position"


def test_a_stranger_cannot_trade_in_a_funded_venue(market):
    assert market.buy(1, at=1, by="eve").rejected == "unknown_account"


def test_an_operator_adds_funds_and_clears_an_account(market):
    market.run(AddAccount("eve", {"cash": "5"}))
    order = market.buy(4, at=1, by="eve", market="Y")
    assert market.run(Fund("eve", Decimal(-2))).rejected == "insufficient_funds"
    assert market.run(CancelAccount("eve")).events[0].reason == "operator"
    market.run(Fund("eve", Decimal(-2), {"Y": Decimal(7)}))
    eve = report(market, "eve")
    assert (market.left(order), eve.cash, eve.positions["Y"].qty) == (0, "3", "7")


@pytest.mark.parametrize(
    "command",
    [
        Fund("bob", Decimal("NaN")),
        Fund("bob", Decimal("1e999999")),
        Fund("bob", Decimal(5), {"Z": Decimal(1)}),
        Fund("bob", Decimal(5), {"X": Decimal("0.5")}),
        Fund("nobody", Decimal(5)),
        AddAccount("bob"),
        AddAccount("eve", {"cash": "-1"}),
        AddAccount("e\x1bve"),
        AddMarket("X", {"kind": "book", "tick": "1"}),
        AddMarket("Z", {"kind": ["book"]}),
        AddMarket("Z", {"kind": "book", "tick": float("nan")}),
    ],
)
def test_a_bad_operation_is_rejected_whole(market, command):
    before = market.hash()
    assert market.run(command).rejected
    assert market.hash() == before


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BOOK.replace("tick", "tik"), r"\[markets.X\]: unknown field `tik`; did you mean 'tick'"),
        (BOOK.replace("book", "Book"), "unknown kind 'Book'; did you mean 'book'"),
        (BOOK.replace('"1"', '"0"'), "X's tick must be above zero"),
        (BOOK.replace('"1"', '"1e-10"'), "at most 9 decimals"),
        (BOOK + 'maker_fee_bps = "-1"', "rebate"),
        (BOOK + '[accounts.al]\npositions = { Z = "1" }', r"\[accounts.al\]: no market is named 'Z'"),
    ],
)
def test_a_mistake_in_a_venue_names_its_table(text, message):
    with pytest.raises(InputError, match=message):
        build_engine(venue_of(text))


def test_a_changed_venue_is_told_from_one_merely_respelt(market):
    assert differences(venue_of(VENUE.replace('"0.01"', "0.010")), market.engine) == []
    assert differences(venue_of(VENUE.replace('"0.01"', '"0.05"').replace('"1000"', '"9"')), market.engine) == [
        "[markets.X] tick is 0.05 in the file and 0.01 in the journal",
        "[accounts.bob] cash is 9 in the file and 1000 in the journal",
    ]


def test_a_sandbox_name_that_has_traded_stays_taken_across_a_restart():
    market = Floor()
    market.cancel(market.buy(1, at=1))
    market.restart()
    assert market.run(AddAccount("bob")).rejected == "already_exists"
