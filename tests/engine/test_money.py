"""Reserves, fees, deposits and settlement, each at its boundary and to the last digit."""

from decimal import Decimal

import pytest

from matchgate.engine import reports
from matchgate.protocol import commands as c
from matchgate.protocol.errors import InputError
from matchgate.protocol.events import Fill, Settled
from matchgate.protocol.feed import Trade
from matchgate.protocol.replies import Position
from matchgate.protocol.requests import GetAccount
from matchgate.protocol.units import Scale, Units, money_text, parse_decimal, to_money
from support.floor import BOOK, Floor

SHARE = 10**6  # A prediction market's lots in a share, and its ticks in a price of 1.
RACE = '[markets.X]\nkind = "prediction"\noutcomes = ["A", "B"]\nliquidity = 10\n'
POOL = '[markets.X]\nkind = "clearing"\ntick = "1"\nmin_price = "1"\nmax_price = "100"\n'


def fees(maker, taker):
    return f'maker_fee_bps = "{maker}"\ntaker_fee_bps = "{taker}"\n'


def funded(market=BOOK, bob=1000, sue=0, stock=10):
    positions = "" if market.startswith(RACE) else f'positions = {{ X = "{stock}" }}'
    return Floor(f'{market}[accounts.bob]\ncash = "{bob}"\n[accounts.sue]\ncash = "{sue}"\n{positions}')


def report(floor, name):
    return reports.account_report(floor.engine.peek(name), GetAccount())


def balance(floor, name):
    """Cash, and how much of it is available."""
    return Decimal(report(floor, name).cash), Decimal(report(floor, name).available)


def status(floor):
    return reports.market_status(floor.engine.markets["X"])


@pytest.mark.parametrize(("maker", "taker"), [(0, 100), (100, 0), (-100, 100)])
def test_a_buy_reserves_the_larger_fee_and_may_use_the_last_of_the_cash(maker, taker):
    assert funded(BOOK + fees(maker, taker), bob="1009.999999").buy(10, at=100).rejected == "insufficient_funds"
    floor = funded(BOOK + fees(maker, taker), bob=1010)
    floor.buy(10, at=100)
    assert balance(floor, "bob") == (1010, 0)
    floor.sell(10, at=100)
    assert balance(floor, "bob") == (10 - maker // 10,) * 2 and balance(floor, "sue") == (1000 - taker // 10,) * 2
    assert (status(floor)["fees"], status(floor)["cash"]) == (str((maker + taker) // 10), "0")


@pytest.mark.parametrize(("maker", "taker"), [(1000, 1000), (-1000, 1000), ("0.01", 0)])
def test_fees_may_reach_their_limits(maker, taker):
    floor = Floor(BOOK + fees(maker, taker))
    floor.sell(100, at=100)
    floor.buy(100, at=100)
    assert Decimal(status(floor)["fees"]) == Decimal(maker) + taker


@pytest.mark.parametrize(("maker", "taker"), [("1000.01", 0), (0, "1000.01"), (5, "-0.01"), ("-5.01", 5), (0, "0.001")])
def test_fees_may_not_pass_their_limits(maker, taker):
    with pytest.raises(InputError, match="fee"):
        Floor(BOOK + fees(maker, taker))


@pytest.mark.parametrize(("max_qty", "most"), [("0", 0), ("-1", 0), ("2.5", 5), ("1e14", 10**12)])
def test_a_market_limits_the_size_of_an_order(max_qty, most):
    floor = Floor(BOOK + f'lot = "0.5"\nmax_qty = "{max_qty}"')
    assert floor.buy(most + 1, at=1).rejected == "order_too_large"
    assert not most or floor.buy(most, at=1).types == ["accepted"]


def test_a_refusal_says_what_is_needed_and_what_there_is():
    floor = funded()
    order = floor.buy(6, at=100)
    floor.sell(3, at=200)
    assert floor.amend(order, qty=11).own[0].detail == "this needs 500 and bob has 400 available"
    assert floor.sell(8, at=200).own[0].detail == "sue can sell at most 7 more of X"
    floor.run(c.AddAccount("cy", {"positions": {"X": "2"}, "short_limits": {"X": "3"}}))
    assert floor.sell(6, at=200, by="cy").own[0].detail == "cy can sell at most 5 more of X"


def test_an_amended_stop_without_a_limit_still_has_no_price():
    floor = Floor()
    [amended] = floor.amend(floor.sell(5, stop=90), qty=3).own
    assert (amended.qty, amended.left, amended.price) == (3, 3, None)


def test_profit_is_net_of_fees_at_the_last_price():
    floor = Floor(BOOK + 'lot = "0.5"\n' + fees(0, 100))
    floor.sell(10, at=100), floor.buy(10, at=100)
    floor.buy(4, at=110, by="ann"), floor.sell(4, at=110, by="bob")
    assert report(floor, "bob").positions == {"X": Position("3", "42.8", "5", "2")}
    assert report(floor, "sue").positions == {"X": Position("-5", "-50", "0", "5")}


def test_a_withdrawal_may_take_all_that_orders_have_not_reserved():
    floor = funded()
    floor.buy(6, at=100), floor.sell(3, at=200)
    before = floor.hash()
    for command, reason, detail in [
        (c.Fund("bob", Decimal("-400.01")), "insufficient_funds", "bob has only 400 available"),
        (c.Fund("sue", Decimal(5), {"X": Decimal(-8)}), "insufficient_position", "sue has only 7 of X free"),
        (c.Fund("bob", positions={"X": Decimal(-1)}), "insufficient_position", "bob has only 0 of X free"),
        (c.Fund("sue", Decimal("-1e-24")), "insufficient_funds", "sue has only 0 available"),
    ]:
        [refusal] = floor.run(command).own
        assert (refusal.reason, refusal.detail) == (reason, detail)
    assert floor.hash() == before
    floor.run(c.Fund("bob", Decimal(-400))), floor.run(c.Fund("sue", Decimal(5), {"X": Decimal(-7)}))
    assert (balance(floor, "bob"), balance(floor, "sue")) == ((600, 0), (5, 5))
    assert report(floor, "sue").positions["X"].qty == "3"


def test_an_account_that_is_short_can_take_deposits():
    floor = funded()
    floor.run(c.AddAccount("cy", {"short_limits": {"X": "5"}}))
    floor.buy(5, at=1), floor.sell(5, at=1, by="cy")
    assert [floor.run(c.Fund("cy", positions={"X": Decimal(lots)})).rejected for lots in (0, 1)] == [None, None]
    assert report(floor, "cy").positions["X"].qty == "-4"


def test_a_sandbox_account_may_be_overdrawn():
    floor = Floor()
    floor.buy(1, at=1)
    floor.run(c.Fund("bob", Decimal(-5), {"X": Decimal(-2)}))
    assert (balance(floor, "bob"), report(floor, "bob").positions["X"].qty) == ((-5, -6), "-2")


@pytest.mark.parametrize(
    ("command", "reason"),
    [
        (c.AddAccount("cy", {"cash": "-1e-24"}), "bad_value"),
        (c.AddAccount("cy", {"positions": {"X": "-1"}}), "bad_value"),
        (c.AddAccount("cy", {"short_limits": {"X": "-1"}}), "bad_value"),
        (c.AddAccount(" cy"), "bad_value"),
        (c.AddAccount("bob"), "already_exists"),
        (c.AddMarket("X", {"kind": "book", "tick": "1"}), "already_exists"),
        (c.Fund("cy", Decimal(1)), "unknown_account"),
        (c.CancelAccount("cy"), "unknown_account"),
        (c.Resolve("X", "A"), "unsupported"),
        (c.Void("X"), "unsupported"),
    ],
)
def test_an_operators_mistake_gets_its_own_reason_and_changes_nothing(command, reason):
    floor = funded()
    before = floor.hash()
    [refusal] = floor.run(command).own
    assert refusal.reason == reason and refusal.detail and floor.hash() == before


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (c.Fund("bob", Decimal("1e-25")), "cash 0.0"),
        (c.Fund("bob", positions={"X": Decimal("0.5")}), "position 0.5 is not a multiple of X's lot"),
        (c.AddAccount("cy", {"cash": "NaN"}), "cash 'NaN' is not a number"),
        (c.AddAccount(" cy"), "' cy' will not do"),
    ],
)
def test_a_bad_value_from_an_operator_is_named(command, words):
    assert words in funded().run(command).own[0].detail


def test_a_name_that_was_only_turned_away_has_no_funds_and_is_still_free():
    floor = funded()
    floor.buy(1, at=1, by="cy")
    assert floor.run(c.Fund("cy", Decimal(5))).rejected == "unknown_account"
    floor.run(c.AddAccount("cy", {"cash": "5"}))
    assert [floor.buy(qty, at=1, by="cy").rejected for qty in (6, 5)] == ["insufficient_funds", None]


@pytest.mark.parametrize("gift", [{"cash": Decimal(1)}, {"positions": {"X": Decimal(1)}}])
def test_a_sandbox_name_that_owns_something_is_taken(gift):
    floor = Floor()
    floor.run(c.Guard("cy", False))
    floor.run(c.Fund("cy", **gift))
    assert floor.run(c.AddAccount("cy")).rejected == "already_exists"


def test_an_account_added_to_a_sandbox_is_held_to_its_means():
    floor = Floor()
    floor.run(c.AddAccount("cy"))
    assert floor.buy(1, at=1, by="cy").rejected == "insufficient_funds"


@pytest.mark.parametrize(
    ("limit", "add"),
    [("MAX_ACCOUNTS", c.AddAccount), ("MAX_MARKETS", lambda n: c.AddMarket(n, {"kind": "book", "tick": 1}))],
)
def test_a_venue_holds_a_limited_number_of_accounts_and_markets(monkeypatch, limit, add):
    floor = Floor()
    monkeypatch.setattr(f"matchgate.engine.operations.{limit}", 2)
    assert [floor.run(add(name)).rejected for name in "YZ"] == [None, "too_large"]


def test_a_resent_deposit_is_paid_once():
    floor = funded()
    floor.clock(9)
    [done] = floor.run(c.Fund("bob", Decimal(5), id=1), "root").own
    again = floor.run(c.Fund("bob", Decimal(5), id=1), "root")
    assert (done.account, done.seq, done.time, done.id, done.count) == ("root", 1, 9, 1, 0)
    assert (again.rejected, balance(floor, "bob")) == ("duplicate_id", (1005, 1005))


@pytest.mark.parametrize(("reason", "then"), [("internal_error", "duplicate_id"), ("bad_value", None)])
def test_a_command_that_broke_the_engine_spends_its_id_and_an_unreadable_one_does_not(reason, then):
    floor = Floor()
    [refusal] = floor.run(c.Invalid(reason, "why", 1), "bob").own
    assert (refusal.reason, refusal.detail, floor.buy(1, at=1).rejected) == (reason, "why", then)


def test_positions_in_a_prediction_market_cannot_be_deposited():
    [refusal] = funded(RACE).run(c.Fund("bob", positions={"X": Decimal(1)})).own
    assert refusal.reason == "bad_value" and "only from trading" in refusal.detail


def test_a_resting_prediction_order_reserves_its_fee_across_amends_and_restarts():
    floor = funded(RACE + fees(100, 0), bob="4.04")
    order = floor.buy(10 * SHARE, at=SHARE // 5, event="A")
    assert balance(floor, "bob")[1] == Decimal("2.02")
    floor.restart()
    assert floor.amend(order, qty=20 * SHARE + 1).rejected == "insufficient_funds"
    floor.amend(order, qty=20 * SHARE)
    assert balance(floor, "bob")[1] == 0
    floor.restart()
    floor.cancel(order)
    assert balance(floor, "bob") == (Decimal("4.04"),) * 2


def test_a_prediction_market_order_needs_its_cost_and_its_fee():
    def buy(cash):
        return funded(RACE + fees(0, 100), bob=cash).buy(3 * SHARE, event="A")

    fill = buy(100).own[-1]
    needed = Decimal(fill.cost) * Decimal("1.01")
    assert (buy(needed).rejected, buy(needed - Decimal("1e-24")).rejected) == (None, "insufficient_funds")


@pytest.mark.parametrize("shares", [1, 2, 3, 4, 5])
def test_a_prediction_trade_is_published_at_the_nearest_tick_to_its_mean_price(shares):
    floor = Floor(RACE)
    floor.clock(9)
    bought = floor.buy(shares * SHARE, event="A")
    fill, [trade] = bought.own[-1], [event for event in bought.feed if isinstance(event, Trade)]
    assert fill.price == trade.price == round(Decimal(fill.cost) / shares * SHARE)
    assert (trade.seq, trade.time, trade.qty, fill.maker) == (fill.trade, 9, shares * SHARE, False)
    assert Decimal(status(floor)["last_price"]) * SHARE == fill.price


def test_settlement_pays_those_who_traded_and_closes_their_positions():
    floor = Floor(RACE)
    cost = Decimal(floor.buy(3 * SHARE, event="A").own[-1].cost)
    floor.buy(SHARE, at=1, event="A", by="idle")
    floor.clock(9)
    [settled] = (event for event in floor.run(c.Resolve("X", "A")).events if isinstance(event, Settled))
    assert settled == Settled("bob", 3, 9, None, "X", "3")
    position = report(floor, "bob").positions["X"]
    assert (position.qty, Decimal(position.profit), Decimal(status(floor)["cash"])) == ("0", 3 - cost, cost - 3)


@pytest.mark.parametrize("ending", [c.Resolve("X", "A"), c.Void("X")])
@pytest.mark.parametrize("command", [c.Resolve("X", "B"), c.Void("X"), c.SetPhase("X", "open")])
def test_a_market_is_settled_once_and_never_reopens(ending, command):
    floor = Floor(RACE)
    floor.buy(SHARE, event="B")
    floor.run(ending)
    before = floor.hash()
    assert floor.run(command).rejected == "market_not_open" and floor.hash() == before


@pytest.mark.parametrize(("first", "price"), [("buy", 60), ("sell", 41)])
def test_a_clearing_trade_is_at_the_earlier_bids_price_and_that_bid_pays_the_makers_fee(first, price):
    floor = funded(POOL + 'policy = "greedy"\n' + fees(0, 100))
    floor.clock(9)
    steps = [lambda: floor.buy(3, at=60), lambda: floor.sell(3, at=41)]
    _, later = (step() for step in (steps if first == "buy" else steps[::-1]))
    [trade] = (event for event in later.feed if isinstance(event, Trade))
    fills = {e.side: (e.price, e.maker, e.fee is None, e.trade) for e in later.events if isinstance(e, Fill)}
    assert fills == {side: (price, side == first, side == first, trade.seq) for side in ("buy", "sell")}
    assert trade == Trade(trade.seq, 9, price, 3, "sell" if first == "buy" else "buy")
    assert (status(floor)["pool"], status(floor)["subsidy"]) == ("0", "0")


@pytest.mark.parametrize(
    ("policy", "objective", "pricing"),
    [("wait", "trades", "own_price"), ("wait", "surplus", "earlier_bid"), ("greedy", "trades", "earlier_bid")],
)
def test_a_clearing_market_tells_traders_what_they_will_pay(policy, objective, pricing):
    floor = Floor(POOL + f'policy = "{policy}"\nobjective = "{objective}"\n')
    terms = {"policy": policy, "objective": objective, "min_price": "1", "max_price": "100", "pricing": pricing}
    assert reports.markets(floor.engine)["X"].details == terms


def test_the_pool_keeps_each_spread_and_pays_each_subsidy_across_a_restart():
    floor = Floor(POOL + 'policy = "wait"\nobjective = "trades"\n')
    floor.sell(2, at=10, expires=20), floor.sell(2, at=50, expires=30)
    floor.buy(2, at=90, expires=10), floor.buy(2, at=21, expires=30)
    floor.clock(10)
    assert (status(floor)["pool"], status(floor)["subsidy"]) == ("160", "0")
    assert [event.price for event in floor.clock(30).feed if isinstance(event, Trade)] == [35]
    floor.restart()
    assert (status(floor)["pool"], status(floor)["subsidy"]) == ("102", "58")
    assert (balance(floor, "bob"), balance(floor, "sue")) == ((-222, -222), (120, 120))
    floor.sell(1, at=10, expires=50), floor.sell(1, at=22, expires=60)
    floor.buy(1, at=90, expires=40), floor.buy(1, at=21, expires=60)
    floor.clock(60)
    assert (status(floor)["pool"], status(floor)["subsidy"]) == ("181", "59")


@pytest.mark.parametrize(
    ("text", "money"),
    [("0", 0), ("-0.000000000000000000000001", -1), ("0.000000000000000000000001", 1), ("100", 10**26)],
)
def test_money_is_written_plainly(text, money):
    assert (money_text(money), to_money(text, "cash")) == (text, money)


def test_the_finest_and_the_coarsest_steps_are_exact():
    assert money_text(Units("X", "1e-9", "1e-9").unit_value) == "0.000000000000000001"
    assert money_text(Units("X", "1e9", "1e9").unit_value) == "1" + "0" * 18
    with pytest.raises(InputError, match="X's lot must be at most"):
        Units("X", 1, 10**9 + 1)


def test_no_digit_of_a_long_amount_is_rounded_away():
    amount = "1234567890" * 4 + ".000000000000000000000001"
    assert money_text(to_money(amount, "cash")) == amount == f"{Scale(amount, 'lot').decimal(1):f}"


def test_a_negative_amount_off_the_step_is_refused_with_its_neighbours():
    with pytest.raises(InputError, match=r"nearest: -1\.5, -1\.0"):
        Scale("0.5", "lot").steps("-1.2", "position")


@pytest.mark.parametrize(
    ("fits", "too_much"),
    [("1e60", "1e61"), ("1e-60", "1e-61"), (10**60, 10**5000), ("0." + "1" * 118, "0." + "1" * 119)],
    ids=["large", "small", "integer", "long"],
)
def test_numbers_are_bounded(fits, too_much):
    assert parse_decimal(fits, "cash") == Decimal(fits)
    with pytest.raises(InputError, match="cash"):
        parse_decimal(too_much, "cash")
