"""What a program hands to a strategy: its own orders, odd values, numpy's types and a decimal context."""

import decimal
import math

import numpy as np
import pytest
from algorithms.markets import SECOND, fills, generated_days, on_bars, on_orders

from matchgate import InputError, Strategy
from matchgate.backtest import backtest
from matchgate.clients.bots import Bidder, InformedTrader, MarketMaker, NoiseTrader
from matchgate.clients.strategies import Day, Distribution, Intervals, ParentOrder, Twap, Unbounded
from matchgate.clients.strategies.catalog import ALGORITHMS
from matchgate.clients.strategies.density import Density

*EARLIER, TODAY = generated_days(4, 6, seed=3)


def doing(action, kind=Strategy, **terms):
    return type("Doing", (kind,), {"on_start": action})(**terms)


@pytest.mark.parametrize(
    "action",
    [
        lambda s: s.sell(5),
        lambda s: s.sell(5, 90),
        lambda s: s.amend(s.sell(5, 200), price=90),
        lambda s: s.sell(5, stop=100),
    ],
)
def test_a_subclasss_own_order_keeps_to_the_limit(action):
    class Own(ParentOrder):
        def on_trade(self, trade):
            action(self)

    flow = [("buy", 50, 90), ("buy", 3, 100), ("sell", 1, 100), ("buy", 1, 1)]
    assert fills(on_orders(Own(qty=10, limit=95, finish=False), flow)) == [(3, 100, -2)]


def test_a_subclasss_own_order_keeps_to_the_participation_cap():
    class Own(ParentOrder):
        def on_start(self):
            self.early = self.sell(5)

        def on_trade(self, trade):
            self.sell(5)

    order = Own(qty=10, participation=0.2, finish=False)
    assert fills(on_orders(order, [("buy", 50, 100), ("sell", 8, 100), ("buy", 1, 1)])) == [(2, 100, -2)]
    assert (order.early.status, order.early.reason) == ("rejected", "participation")


@pytest.mark.parametrize(
    ("strategy", "said"),
    [
        (Twap(qty=1, slices=2.5), "slices must be a whole number, not 2.5"),
        (Twap(qty=1, seconds="soon"), "seconds must be a number"),
        (Twap(qty=1, finish="no"), "finish must be True or False"),
        (Twap(qty=1, history=[1]), "history must be a list of Day"),
        (Twap(qty=1, tag="a/b"), "without a slash"),
        (Twap(qty=1, tag="a", baseline=1), "tag or baseline, not both"),
        (Intervals(qty=1, volume=1, clips=math.inf), "clips must be a whole number"),
        (Distribution(qty=1, min_volume=1, max_volume=2, odds=1), "odds must be a list"),
        (Unbounded(qty=1, density=3), "density must be a function"),
        (Unbounded(qty=1, density=lambda x: x**-2), "integral must be finite"),
        (Unbounded(qty=1, density=lambda x: math.exp(-x) / x), "integral must be finite"),
        (Unbounded(qty=1, density=lambda x: 1 / math.log(x)), "must give a number"),
        (NoiseTrader(rate=0), "rate must be from"),
        (MarketMaker(size=math.nan), "size must be from"),
        (InformedTrader(volatility=-1), "volatility must be from"),
        (Bidder(lifetime=0), "lifetime must be above zero"),
        (doing(lambda s: s.buy([1])), "qty"),
        (doing(lambda s: s.cancel(3)), "an order that `buy` or `sell` returned"),
        (doing(lambda s: s.set_timer(None)), "must be a number"),
        (doing(lambda s: s.aim(math.nan), ParentOrder, qty=1), "must be a number"),
    ],
)
def test_a_bad_value_is_named(strategy, said):
    with pytest.raises(InputError, match=said):
        on_bars(strategy, [3, 5])


def test_a_density_may_grow_without_bound_towards_zero_if_its_integral_is_finite():
    assert Density(lambda x: math.exp(-x) / math.sqrt(x)).sold_by(1) == pytest.approx(math.erf(1), abs=1e-5)


def test_a_float_that_is_a_whole_number_will_do():
    assert on_bars(Unbounded(qty=9, h=2.0, slices=2.0), [3, 5]) == on_bars(Unbounded(qty=9, h=2, slices=2), [3, 5])


@pytest.mark.parametrize("name", [*ALGORITHMS, "maker", "informed"])
def test_numpy_values_and_a_hostile_decimal_context_change_nothing(name):
    def run(array, whole, real, flag):
        if name in ALGORITHMS:
            history = [Day(array(volumes), array(prices)) for prices, volumes in EARLIER]
            terms = {"slices": whole(6), "participation": real(0.1), "finish": flag(True), "seconds": real(6)}
            terms |= {"clips": whole(20)} if name.startswith("intervals") else {}
            strategy = ALGORITHMS[name](qty=whole(12345), history=history, start=whole(0), **terms)
        else:
            strategy = {"maker": MarketMaker, "informed": InformedTrader}[name](seed=whole(1), rate=real(0.9))
        outcome = on_bars(strategy, *map(array, TODAY), "next-bar", tick="0.01")
        return outcome.figures(), outcome.trace.fills

    plain = run(list, int, float, bool)
    with decimal.localcontext(decimal.Context(prec=2, Emin=-2, Emax=2, traps=list(decimal.Context().traps))):
        assert run(np.array, np.int64, np.float32, np.bool_) == plain


def test_a_hostile_decimal_context_does_not_change_a_report(tmp_path):
    rows = "".join(f"2025-03-0{day} 10:0{at},{123.45 + at % 3},4999\n" for day in (3, 4) for at in range(5))
    (tmp_path / "bars.csv").write_text("time,close,volume\n" + rows)

    def report():
        terms = {"sell": 12_345, "tick": "0.01", "lot": "0.5", "settings": {"limit": "123.46"}, "lookback": 1}
        result = backtest(tmp_path / "bars.csv", algo=["twap", "one-way"], on_warning=lambda text: None, **terms)
        result.write_html(tmp_path / "report.html")
        return repr(result), result.rows(), (tmp_path / "report.html").read_text()

    plain = report()
    with decimal.localcontext(decimal.Context(prec=2, Emin=-2, Emax=2, traps=list(decimal.Context().traps))):
        hostile = report()
    assert hostile == plain


def test_a_backtest_that_falls_short_by_a_hair_does_not_show_as_whole(tmp_path):
    rows = "".join(f"2025-03-03 10:0{minute},10,4999\n" for minute in range(3))
    (tmp_path / "bars.csv").write_text("time,close,volume\n" + rows)
    result = backtest(tmp_path / "bars.csv", algo="twap", sell=10_000, settings={"participation": 0.5}, lookback=0)
    assert "100.0% (short)" in repr(result) and "participation=0.5 allowed no more" in repr(result)
    assert result.as_dict()["algorithms"]["twap"]["days_short"] == 1


def test_a_run_whose_time_is_over_says_so():
    order = Twap(qty=5, start=-9 * SECOND, seconds=8)
    assert on_bars(order, [3, 5]).shortfall.endswith("its time was over before the run began")
