"""Searches for a riskless gain: one account trades with itself and the maker, and must never end up ahead.

MATCHGATE_SEEDS=5000 searches longer. The same search must find the faults that the first rules had.
"""

import os
import random
from collections import Counter
from decimal import Decimal

import pytest

from matchgate.engine.prediction.maker import Maker
from matchgate.engine.prediction.rounding import Rounder
from matchgate.engine.rules import LATEST, RULES
from matchgate.protocol.commands import CancelAll, SetPhase, Void
from matchgate.protocol.events import Fill
from support.floor import Floor

SEEDS = int(os.environ.get("MATCHGATE_SEEDS", 100))
FEES = [(0, 0), (0, 0), ("-0.2", "0.3"), (-20, 30), (-1000, 1000), (5, 0)]


class Search(Floor):
    """Eve's market. `faults` names each kind of gain that she has found in it."""

    def __init__(self, rng, rules, settings):
        maker, taker = rng.choice(FEES)
        super().__init__(f'[markets.X]\n{settings}\nmaker_fee_bps = "{maker}"\ntaker_fee_bps = "{taker}"')
        self.engine.context.rules = rules
        self.faults, self.fills = set(), []

    def run(self, command, by=""):
        outcome = super().run(command, by)
        fills = [event for event in outcome.events if isinstance(event, Fill)]
        self.fills += fills
        fees = Counter()
        for fill in fills:  # In a prediction market each fill has its own number, and a command is one trade.
            fees[self.engine.markets["X"].spec.kind == "prediction" or fill.trade] += Decimal(fill.fee or 0)
        if min(fees.values(), default=0) < 0:
            self.faults.add("rebates in a call" if isinstance(command, SetPhase) else "rebates")
        return outcome

    def cancel_all(self):
        self.run(CancelAll(self.next_id("eve")), "eve")

    def check_cash(self):
        """Call when she can owe nothing on any outcome. She started from 0, with unlimited credit."""
        if self.engine.account("eve").cash > 0:
            self.faults.add("gain" if self.engine.markets["X"].fees >= 0 else "gain from fees")


def on_a_book(rng, rules):
    tick, lot = rng.choice(["1", "0.01", "0.000000001"]), rng.choice(["1", "1000000", "0.000000001"])
    market = Search(rng, rules, f'kind = "book"\ntick = "{tick}"\nlot = "{lot}"')
    centre, size, orders = rng.choice([3, 100, 10**14]), rng.choice([3, 1000, 10**11]), []
    for _ in range(30):
        roll, qty, price = rng.random(), rng.randint(1, size), centre + rng.randint(-2, 2)
        if roll < 0.15:
            market.run(SetPhase("X", rng.choice(["auction", "auction", "open", "open", "closed"])))
        elif roll < 0.25 and orders:
            market.amend(rng.choice(orders), qty, price)
        else:
            options = rng.choice([{}, {}, {"tif": "ioc"}, {"tif": "fok"}, {"display": qty // 3 + 1}, {"stop": centre}])
            orders.append(
                market.place(rng.choice(["buy", "sell"]), qty, rng.choice([price] * 4 + [None]), "eve", **options)
            )
        market.check_cash()
    return market


def in_a_clearing_market(rng, rules):
    """An honest pair fills the pool. Eve's gain counts only if she has traded with nobody else."""
    policy, objective = (
        rng.choice(["wait"] * 3 + ["greedy", "hedge"]),
        rng.choice(["trades"] * 3 + ["surplus", "buy_volume"]),
    )
    terms = (
        f'policy = "{policy}"\nobjective = "{objective}"\nmin_price = 1\nmax_price = 100\nseed = {rng.randrange(99)}'
    )
    market = Search(rng, rules, f'kind = "clearing"\ntick = "1"\nlot = "{rng.choice(["1", "0.000000001"])}"\n{terms}')
    size = rng.choice([1, 100, 10**11])
    if rng.random() < 0.3:
        market.run(SetPhase("X", "auction"))
    for side in ["buy", "sell", *rng.choices(["buy", "sell"], k=rng.randrange(4))]:
        market.place(side, rng.randint(1, size), rng.randint(1, 100), "eve", expires=rng.randint(4, 9))
    market.buy(size, rng.randint(80, 100), "mill", expires=rng.randint(1, 3))
    market.sell(size, rng.randint(1, 20), "plant", expires=rng.randint(1, 3))
    market.run(SetPhase("X", "open"))
    market.clock(10)
    if set(Counter(fill.trade for fill in market.fills if fill.account == "eve").values()) <= {2}:
        market.check_cash()
    return market


def prediction_settings(rng):
    """The settings, and the ticks in a share and the lots in the liquidity."""
    names = "ABCD"[: rng.randint(2, 4)]
    ticks, lot = rng.choice([10**6, 10**6, 100, 10**9]), Decimal(rng.choice(["0.000001", "0.000001", "0.01", "1"]))
    liquidity = rng.choice([1, 10, 10, 1000, 10**9])
    odds = [Decimal(rng.choice(["1", "1", "3", "99", "1e-15"])) for _ in names]
    prior = [f"{chance / sum(odds):.25f}" for chance in odds]
    settings = f'kind = "prediction"\noutcomes = {list(names)}\nprior = {prior}\nliquidity = {liquidity}\n'
    return (
        f'{settings}tick = "{Decimal(1) / ticks:f}"\nlot = "{lot}"\nmax_work = 1000000',
        names,
        ticks,
        int(liquidity / lot),
    )


def in_a_prediction_market(rng, rules):
    """Each round rests an order near its price, meets it from the other side, and sells all that this left."""
    settings, names, ticks, depth = prediction_settings(rng)
    market = Search(rng, rules, settings)
    inside = market.engine.markets["X"]
    lot = inside.spec.lot
    for _ in range(6):
        if rng.random() < 0.15:
            market.run(SetPhase("X", "auction"))
        for _ in range(rng.randint(1, 2)):
            chosen = rng.sample(names, rng.randint(1, len(names) - 1))
            chances = inside.picture("trades")[-1].values
            chance = sum(chances[name] for name in chosen) / 1e9 * rng.choice([1, 0.999, 0.9])
            weight = rng.choice([1, 1, 3, 20, max(1, depth // 1000), max(1, depth // 10)])
            sure, lots = rng.choice([0, 0, 0, 900]), rng.choice([1, 1, 7, 1 + depth // weight])
            bundle = {name: sure + weight * (name in chosen) for name in names}
            price = min(10**15, max(1, int((sure + weight * chance) * ticks)))
            resting = market.buy(lots, price, "eve", bundle=bundle)
            qty = min(10**15, 1 + int(weight * lots * rng.choice([0.3, 0.49, 0.51, 1, 2.5])))
            limit = max(1, int(chance * ticks) - rng.choice([0, 0, 1, ticks // 20]))
            market.sell(qty, rng.choice([limit, limit, None]), "eve", event=" or ".join(chosen))
            if rng.random() < 0.2:
                market.amend(resting, min(10**15, lots + 1), price + ticks // 50)
            market.check_cash()
        market.run(SetPhase("X", "open"))
        market.cancel_all()
        for name, payout in inside.position(market.engine.holding(market.engine.account("eve"), "X")).outcomes.items():
            market.sell(min(int(Decimal(payout) / lot), 10**15), None, "eve", event=name)
        market.check_cash()
    market.run(rng.choice([Void("X"), SetPhase("X", "closed")]))
    market.check_cash()
    return market


@pytest.fixture(autouse=True)
def calls_without_cvxpy(monkeypatch):
    """It only gives Newton's method a first guess, and would take most of the time."""
    monkeypatch.setattr("matchgate.engine.prediction.auction.MAX_PROGRAM_CELLS", 0)


@pytest.mark.parametrize("play", [on_a_book, in_a_clearing_market, in_a_prediction_market])
def test_nobody_gains_without_risk(play):
    markets = (play(random.Random(seed), LATEST) for seed in range(SEEDS))
    results = [(market.faults, len(market.fills)) for market in markets]
    assert {seed: faults for seed, (faults, _) in enumerate(results) if faults} == {}
    assert sum(fills > 0 for _, fills in results) > SEEDS / 2


@pytest.mark.parametrize("seed", [229, 322])
def test_floating_point_gives_nothing_away_where_an_outcome_has_next_to_no_chance(seed):
    assert in_a_prediction_market(random.Random(seed), LATEST).faults == set()


def finds(play, rules, fault):
    return any(fault in play(random.Random(seed), rules).faults for seed in range(100))


@pytest.mark.parametrize(
    ("play", "fault"),
    [
        (on_a_book, "rebates in a call"),
        (on_a_book, "gain from fees"),
        (in_a_prediction_market, "rebates"),
        (in_a_prediction_market, "rebates in a call"),
        (in_a_prediction_market, "gain from fees"),
        (in_a_clearing_market, "gain"),
    ],
)
def test_the_search_finds_the_faults_of_the_first_rules(play, fault):
    assert finds(play, RULES[1], fault)


def test_the_search_finds_a_maker_that_bears_what_rounding_costs(monkeypatch):
    """The first rules recorded these decisions, so the engine no longer has the code that made them."""
    monkeypatch.setattr(Maker, "accepts", lambda maker, state, payment: payment >= maker.least_payment(state))
    monkeypatch.setattr(Maker, "due", lambda maker, state: state.cost - maker.state.cost)
    monkeypatch.setattr(Rounder, "_unfairness", lambda *_, **__: 0)
    assert finds(in_a_prediction_market, LATEST._replace(maker_bears_rounding=True), "gain")
