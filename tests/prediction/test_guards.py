"""The guards on money that only rounding, or an account at the end of its cash, brings into play.

Quantities are whole shares and prices are cents. With a liquidity of 1, the maker may lose at most ln 2: 69 cents.
"""

from decimal import Decimal

from matchgate.engine import reports
from matchgate.protocol.commands import Fund, SetPhase, Void
from matchgate.protocol.events import Cancelled, Fill
from matchgate.protocol.requests import GetAccount
from support.floor import Floor

CALL = 'phase = "auction"'


def coin(settings="", **cash):
    accounts = "".join(f'[accounts.{name}]\ncash = "{amount}"\n' for name, amount in cash.items())
    market = 'kind = "prediction"\noutcomes = ["H", "T"]\nliquidity = 1\nlot = "1"\ntick = "0.01"'
    return Floor(f"[markets.X]\n{market}\n{settings}\n{accounts}")


def bid_for_a_block_of_tails(market):
    """It holds heads at 60 cents. But it is one lot of 20 shares, so a small buyer of heads cannot trade with it."""
    return market.buy(1, at=20 * 40, by="ann", bundle={"T": 20})


def open_market(market):
    return market.run(SetPhase("X", "open"))


def fills(outcome):
    return {event.account: (event.qty, event.price) for event in outcome.events if isinstance(event, Fill)}


def worst_loss(market):
    return reports.market_status(market.engine.markets["X"])["worst_loss"]


def cash(market, name):
    return Decimal(reports.account_report(market.engine.account(name), GetAccount()).cash)


def test_nobody_trades_against_a_fraction_of_a_lot():
    market = coin()
    bid_for_a_block_of_tails(market)
    order = market.buy(1, at=61, event="H")  # From the maker alone, the share costs 63 cents.
    assert (order.types, worst_loss(market)) == (["accepted"], "0")


def test_a_heavy_lot_does_not_keep_others_from_the_maker():
    market = coin()
    block = bid_for_a_block_of_tails(market)
    order = market.buy(10, at=65, event="H")  # The first share costs 63 cents, and the second would cost 81.
    assert (fills(order), market.left(order), market.left(block)) == ({"bob": (1, 63)}, 9, 1)


def test_a_buyer_of_enough_meets_the_heavy_lot():
    market = coin()
    bid_for_a_block_of_tails(market)
    assert fills(market.buy(20, at=60, event="H")) == {"bob": (20, 60), "ann": (1, 800)}


def test_a_maker_that_is_behind_its_cost_still_loses_no_more_than_its_bound():
    market = coin()
    market.engine.markets["X"].maker.takings -= 2  # As the first rules could leave it.
    market.buy(20, by="sue", event="H")  # Heads is then all but certain, and the two cents have to be made good.
    assert worst_loss(market) == "0.69"


def test_a_share_that_is_all_but_worthless_is_not_given_away():
    market = coin(bob=100, sue=1)
    market.buy(50, event="H")
    market.buy(1, by="sue", event="T")
    assert cash(market, "sue") == Decimal("0.99")


def test_the_call_rounds_its_price_up_to_a_tick():
    market = coin(CALL)
    market.buy(1, at=90, event="H")  # It clears at e / (e + 1), which is 73.1 cents.
    assert fills(open_market(market)) == {"bob": (1, 74)}


def test_the_call_charges_at_least_a_tick_and_at_most_what_a_share_can_pay():
    market = coin(CALL)
    market.buy(50, at=150, event="H")
    market.buy(1, at=5, by="sue", event="T")
    assert fills(open_market(market)) == {"bob": (50, 100), "sue": (1, 1)}


def test_the_call_leaves_out_a_lot_that_it_cannot_fill_whole():
    market = coin(CALL)
    block = bid_for_a_block_of_tails(market)
    market.buy(10, at=75, event="H")
    assert (fills(open_market(market)), market.left(block)) == ({"bob": (1, 75)}, 1)


def test_a_call_that_would_take_the_maker_past_its_loss_bound_says_unfilled():
    market = coin(CALL)
    market.engine.markets["X"].maker.takings -= 1000
    market.buy(100, at=100, event="H")
    opening = open_market(market)
    assert [(type(event), event.reason) for event in opening.events] == [(Cancelled, "unfilled")]


def test_a_bid_needs_the_cash_for_the_larger_fee_as_well():
    for fees in ('maker_fee_bps = "100"', 'taker_fee_bps = "100"'):
        assert coin(fees, bob="4.03").buy(10, at=40, event="H").rejected == "insufficient_funds"
        assert coin(fees, bob="4.04").buy(10, at=40, event="H").rejected is None


def test_a_market_order_needs_the_cash_for_its_fee_as_well():
    fee = 'taker_fee_bps = "100"'
    assert coin(fee, bob="0.6362").buy(1, event="H").rejected == "insufficient_funds"
    assert fills(coin(fee, bob="0.6363").buy(1, event="H")) == {"bob": (1, 63)}


def test_a_market_order_cannot_spend_what_a_resting_bid_has_reserved():
    market = coin(bob=1)
    bid = market.buy(10, at=10, event="H")
    assert market.buy(1, event="H").rejected == "insufficient_funds"
    market.cancel(bid)
    assert fills(market.buy(1, event="H")) == {"bob": (1, 63)}


def test_a_void_shares_a_withdrawn_gain_among_the_others_in_proportion():
    market = coin(ann=100, bob=100, sue=100)
    market.buy(50, by="ann", event="H")  # For 49.31.
    market.buy(75, by="bob", event="H")  # For 75.
    market.buy(25, by="sue", event="H")  # For 25.
    market.sell(50, by="ann", event="H")  # For 49.99, so she gains 68 cents.
    market.run(Fund("ann", -cash(market, "ann")))
    market.run(Void("X"))
    assert [cash(market, name) for name in ("ann", "bob", "sue")] == [0, Decimal("99.49"), Decimal("99.83")]
