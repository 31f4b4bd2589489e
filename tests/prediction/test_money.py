"""Reserves, fees and settlement."""

import random
from decimal import Decimal

import pytest
from prediction.pit import RACE, Pit, amount, filled, paid, venue

from matchgate.protocol.commands import SYSTEM, Amend, Cancel, Clock, Fund, Place, Resolve, SetPhase, Void
from matchgate.protocol.events import Fill, Settled
from support.floor import Floor

FEES = 'maker_fee_bps = "-10"\ntaker_fee_bps = "30"\n'


def test_a_resting_buy_reserves_its_limit_and_a_sale_its_complement():
    pit = Pit(bob=10, sue=10)
    bid, offer = pit.buy(20, "A", at=0.25), pit.sell(20, "A", at=0.6)
    assert (pit.available("bob"), pit.available("sue")) == (5, 2)
    before = pit.hash()
    assert pit.buy(21, "A", at=0.25).rejected == pit.amend(offer, at=0.4).rejected == "insufficient_funds"
    assert pit.hash() == before
    pit.cancel(bid)
    pit.cancel(offer)
    assert (pit.available("bob"), pit.available("sue")) == (10, 10)


def test_orders_that_cannot_both_lose_share_their_reserve():
    pit = Pit(bob=3)
    assert [pit.buy(10, "A", at=0.3).rejected, pit.sell(10, "A", at=0.7, by="bob").rejected] == [None, None]
    assert pit.available("bob") == 0


def test_a_market_order_needs_its_true_cost_and_no_more():
    cost = Decimal(Pit().quote("buy", 10, "A").cost)
    assert Pit(bob=cost - Decimal("1e-12")).buy(10, "A").rejected == "insufficient_funds"
    pit = Pit(bob=cost)
    assert (filled(pit.buy(10, "A")), pit.cash("bob")) == (10, 0)


def test_what_is_held_can_be_sold_without_cash():
    pit = Pit(RACE + FEES, bob=100)
    pit.buy(10, "A")
    pit.run(Fund("bob", -pit.cash("bob")))
    assert pit.sell(10, "A", at=0.9, by="bob").rejected is None
    assert pit.sell(90, "A", at=0.9, by="bob").rejected == "insufficient_funds"


def test_a_short_sale_puts_up_what_it_could_owe():
    pit = Pit(sue=10)
    proceeds = paid(pit.sell(4, "A"))
    assert (pit.cash("sue"), pit.payouts("sue")) == (10 + proceeds - 4, {"B": 4, "C": 4})


def test_complete_sets_turn_into_cash_at_once():
    pit = Pit(bob=100)
    spent = paid(pit.buy(5, "A")) + paid(pit.buy(3, "not A"))
    assert (pit.cash("bob"), pit.payouts("bob")) == (100 - spent + 3, {"A": 2})


def test_fees_are_exact():
    pit = Pit(RACE + FEES, bob=100, sue=100)
    bid = pit.buy(1, "A", at=0.3)
    sale = pit.sell(9, "A")
    fees = {event.account: Decimal(event.fee) for event in sale.events if isinstance(event, Fill)}
    assert fees == {"sue": paid(sale) * Decimal("0.003"), "bob": paid(sale, bid) * Decimal("-0.001")}
    assert Decimal(pit.status()["fees"]) == sum(fees.values())


def test_resolving_cancels_orders_and_pays_the_winners():
    pit = Pit('variables = ["OH", "PA"]\nliquidity = 10', bob=100, sue=100)
    spent, got = paid(pit.buy(10, "OH")), paid(pit.sell(4, "OH or PA"))
    pit.buy(5, "PA", at=0.1)
    before = pit.hash()
    assert [pit.resolve(text).rejected for text in ("OH", "TX")] == ["bad_event", "unknown_outcome"]
    assert pit.hash() == before
    resolved = pit.resolve("not PA and OH")
    assert [event.reason for event in resolved.events if hasattr(event, "reason")] == ["resolved"]
    assert {e.account: e.amount for e in resolved.events if isinstance(e, Settled)} == {"bob": "10", "sue": "0"}
    assert (pit.cash("bob"), pit.available("bob"), pit.cash("sue")) == (110 - spent, 110 - spent, 96 + got)
    assert (resolved.feed[-1].phase, resolved.feed[-1].outcome) == ("resolved", "OH and not PA")
    pit.restart()
    assert pit.chances() == {"OH": 1, "PA": 0}
    assert pit.buy(1, "OH").rejected == pit.resolve(None).rejected == "market_not_open"


def test_a_void_undoes_every_trade_and_fee():
    pit = Pit(RACE + FEES, bob=100, sue=100)
    pit.buy(10, "A", at=0.6)
    pit.buy(10, "A", by="sue")
    pit.sell(15, "A", by="bob")
    assert pit.resolve(None).feed[-1].phase == "void"
    assert (pit.cash("bob"), pit.cash("sue"), pit.status()["cash"], pit.status()["fees"]) == (100, 100, "0", "0")


def test_a_void_overdraws_nobody_when_a_gain_has_been_withdrawn():
    pit = Pit(bob=100, sue=100)
    pit.buy(10, "A")
    pit.buy(20, "A", by="sue")
    pit.sell(10, "A", by="bob")
    gain = pit.cash("bob") - 100
    pit.run(Fund("bob", 1 - pit.cash("bob")))
    pit.resolve(None)
    assert gain > 1
    assert (pit.cash("bob"), pit.cash("sue"), pit.status()["cash"]) == (0, 100 - (gain - 1), "0")


def random_command(rng, number, now, orders, share, ticks):
    """An account, and a command from it."""
    roll = rng.random()
    if roll < 0.2 and orders:
        order, (account, _) = rng.choice(list(orders.items())[-10:])
        qty, price = rng.randint(1, 9 * share), rng.choice([None, rng.randint(1, ticks)])
        return account, Cancel(number, order) if roll < 0.1 else Amend(number, order, qty, price)
    if roll < 0.25:
        return SYSTEM, SetPhase("X", rng.choice(["open", "open", "open", "halted"]))
    if roll < 0.3:
        return SYSTEM, Clock(now + 10)
    return rng.choice(["ann", "bob", "sue"]), Place(
        number,
        "X",
        rng.choice(["buy", "sell"]),
        rng.randint(1, 9 * share),
        rng.choice([None, rng.randint(1, 2 * ticks), rng.randint(1, 10) * ticks // 10]),
        tif=rng.choice(["gtc"] * 4 + ["ioc", "fok"]),
        expires=rng.choice([None, now + 15]),
        bundle={name: rng.randint(1, 2) for name in rng.sample("ABC", rng.randint(1, 3))},
    )


@pytest.mark.parametrize("seed", range(12))
def test_random_trading_is_safe_settles_exactly_and_survives_restarts(seed):
    rng = random.Random(seed)
    share, ticks = (10**6, 10**6) if seed % 3 else (1, 100)
    text = venue(RACE + FEES + f'lot = "{1 / share:f}"\ntick = "{1 / ticks:f}"', ann=15, bob=40, sue=1000)
    floor, restarted = Floor(text), Floor(text)
    money, orders, faults = floor.money(), {}, []
    floor.engine.context.audit = faults.append
    winner = rng.choice("ABC")
    wealth = {"ann": Decimal(15), "bob": Decimal(40), "sue": Decimal(1000)}
    for step in range(1, 150):
        sender, command = random_command(rng, step, floor.engine.context.time, orders, share, ticks)
        outcome = floor.run(command, sender)
        assert (restarted.run(command, sender).events, restarted.hash()) == (outcome.events, floor.hash())
        if step % 7 == 0:
            restarted.restart()
        if outcome.types[:1] == ["accepted"]:
            orders[step] = sender, command.bundle
        for fill in (event for event in outcome.events if isinstance(event, Fill)):
            value = amount(fill) if fill.cost else Decimal(fill.qty * fill.price) / share / ticks
            gain = Decimal(fill.qty) / share * orders[fill.order][1].get(winner, 0) - value
            wealth[fill.account] += (gain if fill.side == "buy" else -gain) - Decimal(fill.fee or 0)
        assert floor.money() == money
        for account in floor.engine.accounts.values():
            assert 0 <= account.available <= account.cash
            assert account.orders or account.available == account.cash
    floor.run(Resolve("X", winner))
    assert {name: floor.engine.account(name).cash for name in wealth} == {
        name: int(value * 10**18) * 10**6 for name, value in wealth.items()
    }
    assert -floor.engine.markets["X"].cash <= 10**25 * Decimal(3).ln()
    restarted.run(Void("X"))
    assert [restarted.engine.account(name).available // 10**24 for name in wealth] == [15, 40, 1000]
    assert faults == []
