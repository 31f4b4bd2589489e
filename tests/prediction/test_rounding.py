"""Heavy lots, under checks that use only the events and exact arithmetic."""

import random
from decimal import Decimal, localcontext

import pytest
from prediction.pit import RACE, Pit, filled, paid

from matchgate.engine.prediction import auction
from matchgate.engine.rules import LATEST, RULES
from matchgate.protocol.commands import SetPhase
from matchgate.protocol.events import Fill
from support.floor import Floor

COIN = 'outcomes = ["H", "T"]\nliquidity = 10\n'
HEAVIEST = 20_000  # 2 x epsilon x liquidity / lot.


def test_only_a_lot_that_could_not_wait_fairly_is_refused():
    pit = Pit(COIN)
    assert pit.buy(1e-6, {"T": HEAVIEST}, at=HEAVIEST * 0.4).types == ["accepted"]
    before, heavy = pit.hash(), {"T": HEAVIEST + 1}
    refused = pit.buy(1e-6, heavy, at=HEAVIEST * 0.4)
    assert (refused.rejected, pit.hash()) == ("bad_bundle", before)
    assert "span 20001, and those of a resting order may span 20000" in refused.own[0].detail
    assert pit.sell(1e-6, heavy, at=HEAVIEST * 0.6).rejected == "bad_bundle"
    assert pit.buy(1, {"H": 10**6, "T": 10**6 - 1}, at=10**6 - 0.9).types == ["accepted"]
    for options in ({}, {"at": HEAVIEST * 0.9, "tif": "ioc"}, {"at": HEAVIEST * 0.9, "tif": "fok"}, {"at": 30_000}):
        assert filled(pit.buy(1e-6, heavy, **options)) == 1e-6


def test_a_heavy_lot_from_the_first_rules_pumps_nothing_and_can_only_shrink():
    pit = Pit(COIN)
    pit.engine.context.rules = RULES[1]
    wall = pit.buy(2e-6, {"T": 10**6}, at=499_999, by="ann")
    pit.engine.context.rules = LATEST
    assert (pit.amend(wall, at=499_998).rejected, pit.amend(wall, 1e-6).rejected) == ("bad_bundle", None)
    assert filled(pit.buy(0.49, "H", at=0.500001, tif="ioc")) < 0.0001
    assert paid(pit.buy(0.49, "H", at=0.6)) > Decimal("0.247")


def test_the_makers_credit_is_a_bound_on_all_trades_together():
    pit = Pit(RACE)
    maker, lent = pit.engine.markets["X"].maker, set()
    rng = random.Random(1)
    for _ in range(150):
        cents, shares = rng.randint(20, 50), rng.randint(100, 999)
        pit.buy(10**5, "A", at=cents / 100)
        pit.sell(10**4, "A", at=cents / 100)
        assert filled(pit.sell(shares, "A", at=cents / 100)) == shares  # A tie trades in full.
        lent.add(maker.arrears)
        pit.restart()
        maker = pit.engine.markets["X"].maker
        for order in list(pit.engine.account("bob").orders.values()):
            pit.engine.markets["X"].cancel(order, "requested")
    assert max(lent) <= maker.credit == 5


def test_arrears_survive_a_restart_and_are_made_good_by_the_next_trade():
    plain, behind = Pit(), Pit()
    behind.engine.markets["X"].maker.arrears = 3
    behind.restart()
    assert paid(behind.buy(1, "A")) - paid(plain.buy(1, "A")) == Decimal("3e-12")
    assert paid(behind.buy(1, "A")) == paid(plain.buy(1, "A"))


def test_a_maker_that_the_first_rules_left_short_still_trades_ties():
    pit = Pit(COIN)
    maker = pit.engine.markets["X"].maker
    maker.takings = -3_001_699_795
    for _ in range(5):
        pit.buy(10, "H", at=0.5)
        sale = pit.sell(10, "H", at=0.5)
        assert (filled(sale), paid(sale), maker.arrears) == (10, 5, 0)


def coarse(liquidity, lot=1, phase="open"):
    terms = f'liquidity = {liquidity}\nlot = "{lot}"\ntick = "0.01"\nphase = "{phase}"'
    floor = Floor(f'[markets.X]\nkind = "prediction"\noutcomes = ["A", "B"]\n{terms}')
    floor.engine.context.audit = pytest.fail
    return floor


@pytest.mark.parametrize(("liquidity", "lot"), [(100, 1), (499, 1), (500, 1), (1000, 1), (100, "0.1"), (10, "0.01")])
def test_ordinary_weights_rest_however_large_the_lot(liquidity, lot):
    floor = coarse(liquidity, lot)
    refusals = [floor.buy(5, 10, bundle={"A": weight}).rejected for weight in (2, 3, 100, 101)]
    assert refusals == [None, None, None, "bad_bundle"]


@pytest.mark.parametrize("walls", [12, 13, 40])
@pytest.mark.parametrize("phase", ["open", "auction"])
def test_a_queue_of_heavy_lots_that_cannot_fill_blocks_nobody(monkeypatch, phase, walls):
    monkeypatch.setattr(auction, "MAX_PROGRAM_CELLS", 0)
    floor = coarse(20, phase=phase)
    for at in range(walls):  # One lot costs over 0.78 a share.
        weight = 61 + at
        assert floor.buy(1, weight * 60 + at * weight // 3, "eve", bundle={"A": weight}).types == ["accepted"]
    bid = floor.buy(50, 58, "bob", event="A")
    floor.run(SetPhase("X", "open"))
    assert floor.left(bid) == 50 - 6  # The price is 0.58 after 20 ln(58 / 42) = 6.46 shares.


class Watcher(Floor):
    """Checks each command: limits, the maker's exact cost, and that nobody waits below the price."""

    def __init__(self, names, liquidity, ticks, lots):
        units = f'tick = "{1 / ticks:f}"\nlot = "{1 / lots:f}"'
        super().__init__(f'[markets.X]\nkind = "prediction"\noutcomes = {names}\nliquidity = {liquidity}\n{units}')
        self.names, self.ticks, self.scale, self.depth = names, ticks, ticks * lots, liquidity * ticks * lots
        self.owed, self.terms, self.short = [0] * len(names), {}, 0
        self.engine.context.audit = pytest.fail

    def cost_and_prices(self):
        weights = [(Decimal(owed - max(self.owed)) / self.depth).exp() for owed in self.owed]
        return max(self.owed) + self.depth * sum(weights).ln(), [weight / sum(weights) for weight in weights]

    def run(self, command, by=""):
        if not isinstance(command, SetPhase):
            sign = 1 if command.side == "buy" else -1
            self.terms[command.id] = (
                sign,
                command.price,
                [sign * self.ticks * command.bundle.get(n, 0) for n in self.names],
            )
        before, outcome, takings = self.cost_and_prices()[0], super().run(command, by), 0
        for fill in (event for event in outcome.events if isinstance(event, Fill)):
            sign, limit, pays = self.terms[fill.order]
            value = fill.qty * fill.price if fill.cost is None else Decimal(fill.cost) * self.scale
            assert limit is None or sign * value <= sign * limit * fill.qty
            self.owed = [owed + pay * fill.qty for owed, pay in zip(self.owed, pays, strict=True)]
            takings += sign * value
        after, prices = self.cost_and_prices()
        self.short = max(0, self.short + after - before - takings)  # The most over any run of trades.
        assert self.short <= 1 + min(6 + self.depth * 2e-13, self.depth * 1e-9)
        if outcome.reason == "unfilled":
            assert command.tif == "ioc"
        if self.engine.markets["X"].phase == "open" and self.ticks * 10**6 == self.scale:
            for number in self.engine.account("eve").orders:
                sign, limit, pays = self.terms[number]
                price = sum(pay * chance for pay, chance in zip(pays, prices, strict=True))
                assert sign * limit - price <= Decimal("0.001") * (max(pays) - min(pays))
        return outcome


@pytest.mark.parametrize("seed", range(30))
def test_every_promise_holds_for_every_order_that_is_accepted(monkeypatch, seed):
    monkeypatch.setattr(auction, "MAX_PROGRAM_CELLS", 0)
    rng = random.Random(seed)
    names, liquidity = list("ABCDEF"[: rng.choice([2, 3, 6])]), rng.choice([1, 10, 1000])
    ticks, lots = rng.choice([(10**6, 10**6), (10**6, 10**6), (100, 10**6), (100, 1), (10**6, 1)])
    heaviest = max(20, 2 * liquidity * lots // 1000)
    with localcontext(prec=50):
        market = Watcher(names, liquidity, ticks, lots)
        for _ in range(50):
            if rng.random() < 0.1:
                market.run(SetPhase("X", rng.choice(["auction", "open", "open"])))
            weight = rng.choice([1, 1, 7, 100, heaviest, heaviest - 1, 50 * heaviest])
            bundle = dict.fromkeys(rng.sample(names, rng.randint(1, len(names) - 1)), weight)
            qty = 1 + int(rng.choice([0, 0.01, 1, 5]) * rng.random() * liquidity * lots / weight)
            price = rng.choice([None, *[rng.randint(1, 19) * weight * ticks // 20] * 5])
            tif = rng.choice(["gtc"] * 4 + ["ioc", "fok"])
            market.place(rng.choice(["buy", "sell"]), qty, price, "eve", bundle=bundle, tif=tif)
    assert any(market.owed)
