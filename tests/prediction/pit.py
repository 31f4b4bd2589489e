"""A prediction market to trade on in shares and decimal prices, and checks that trust nothing but its events."""

import itertools
import math
from decimal import Decimal

import numpy as np

from matchgate.engine import reports
from matchgate.protocol.commands import Place, Resolve, SetPhase, Void
from matchgate.protocol.events import Cancelled, Fill, Rejected
from matchgate.protocol.feed import Probabilities
from matchgate.protocol.requests import GetAccount, GetQuote, GetSnapshot
from matchgate.studies.prediction.runs import Witness, engine_for, play
from support.floor import Floor, total_money

MILLION = 10**6
RACE = 'outcomes = ["A", "B", "C"]\nliquidity = 10\n'


def venue(settings=RACE, **cash):
    accounts = "".join(f'[accounts.{name}]\ncash = "{amount}"\n' for name, amount in cash.items())
    return f'[markets.X]\nkind = "prediction"\n{settings}\n{accounts}'


def millionths(number):
    return None if number is None else int(Decimal(str(number)) * MILLION)


class Pit(Floor):
    """Every decision is audited, as `replay --verify` would. `what` is an event, or a bundle."""

    def __init__(self, settings=RACE, **cash):
        super().__init__(venue(settings, **cash))
        self.faults = []

    def run(self, command, by=""):
        self.engine.context.audit = self.faults.append
        outcome = super().run(command, by)
        assert self.faults == []
        return outcome

    def order(self, side, shares, what, at=None, by="bob", **options):
        terms = {"event" if isinstance(what, str) else "bundle": what}
        return self.place(side, millionths(shares), millionths(at), by, **terms, **options)

    def buy(self, shares, what, at=None, by="bob", **options):
        return self.order("buy", shares, what, at, by, **options)

    def sell(self, shares, what, at=None, by="sue", **options):
        return self.order("sell", shares, what, at, by, **options)

    def amend(self, order, shares=None, at=None):
        return super().amend(order, millionths(shares), millionths(at))

    def left(self, order):
        return super().left(order) / MILLION

    def quote(self, side, shares, event):
        return reports.quote(self.engine, GetQuote("X", side, millionths(shares), event=event))

    def phase(self, phase):
        return self.run(SetPhase("X", phase))

    def resolve(self, outcome):
        return self.run(Void("X") if outcome is None else Resolve("X", outcome))

    def report(self, name):
        return reports.account_report(self.engine.account(name), GetAccount())

    def cash(self, name):
        return Decimal(self.report(name).cash)

    def available(self, name):
        return Decimal(self.report(name).available)

    def payouts(self, name):
        return {outcome: Decimal(paid) for outcome, paid in self.report(name).positions["X"].outcomes.items()}

    def chances(self):
        events = reports.snapshot(self.engine, GetSnapshot("X", "trades")).events
        (shown,) = (event for event in events if isinstance(event, Probabilities))
        return {name: value / 1e9 for name, value in shown.values.items()}

    def status(self):
        return reports.market_status(self.engine.markets["X"])


def amount(fill):
    return Decimal(fill.qty * fill.price) / MILLION**2 if fill.cost is None else Decimal(fill.cost)


def fills(outcome, order=None):
    key = (order or outcome).key
    return [event for event in outcome.events if isinstance(event, Fill) and (event.account, event.order) == key]


def filled(outcome, order=None):
    """The shares that a command filled of an order: by default, of its own."""
    return sum(fill.qty for fill in fills(outcome, order)) / MILLION


def paid(outcome, order=None):
    return sum(amount(fill) for fill in fills(outcome, order))


def lmsr(shares, prior, liquidity):
    return liquidity * float(np.logaddexp.reduce(np.log(prior) + np.array(shares, dtype=float) / liquidity))


def payoffs(settings, order):
    """What a share of the order pays, with Python itself reading the events."""
    if "variables" in settings:
        values = itertools.product([True, False], repeat=len(settings["variables"]))
        worlds = [dict(zip(settings["variables"], world, strict=True)) for world in values]
        event = compile(order.event, "event", "eval")
        return np.array([int(eval(event, world)) for world in worlds], dtype=object)
    return np.array([order.bundle.get(name, 0) for name in settings["outcomes"]], dtype=object)


def run_checked(orders, setup):
    """Runs orders that should all be accepted. Checks limits, conservation and the loss bound after each."""
    engine = engine_for(orders, setup)
    witness, money, placed = Witness(engine), total_money(engine), {}
    losses = dict.fromkeys(orders.markets, 0)
    for entry, events, _ in play(engine, orders):
        witness.hear(entry, events)
        if isinstance(entry.command, Place):
            placed[entry.command.id] = entry.command, payoffs(orders.markets[entry.command.market], entry.command)
        assert not [event for event in events if isinstance(event, Rejected) and event.reason != "unknown_order"]
        assert not [event for event in events if isinstance(event, Cancelled) and event.reason != "requested"]
        for fill in (event for event in events if isinstance(event, Fill)):
            order, pays = placed[fill.order]
            sign, value = 1 if order.side == "buy" else -1, int(amount(fill) * MILLION**2)
            assert order.price is None or sign * value <= sign * order.price * fill.qty
            assert not fill.maker or value == order.price * fill.qty
            losses[fill.market] += sign * (pays * (fill.qty * MILLION) - value)
        for name in {event.market for event in events if isinstance(event, Fill)}:
            assert max(losses[name]) <= MILLION**2 * float(setup.liquidity) * math.log(len(losses[name]))
    assert total_money(engine) == money
    return witness


def worst_violation(witness):
    return max(max(audit.auditor.overpaid, audit.auditor.ignored) for audit in witness.audits.values())


def welfare(witness):
    return sum(audit.auditor.welfare for audit in witness.audits.values())
