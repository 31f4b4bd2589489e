"""`matchgate backtest`, as a user runs it."""

import csv
import json
import math
import re
import subprocess
import sys
from pathlib import Path
from statistics import geometric_mean

import pytest
from algorithms.markets import generated_rows

from matchgate import backtest as backtests
from matchgate.cli import build_app
from matchgate.clients.strategies import Twap
from matchgate.clients.strategies.catalog import ALGORITHMS
from matchgate.protocol.errors import InputError
from support.program import matchgate
from support.report import write_report

EXAMPLES = Path(__file__).parents[2] / "examples"
BARS = EXAMPLES / "bars.csv"
NEW_YORK = ("--hours", "09:30-16:00", "--tz", "America/New_York")


@pytest.fixture
def backtest(capsys):
    """The command in this process, which is quicker. Returns its JSON."""

    def run(*args):
        build_app("backtest")(["backtest", *map(str, args), "--json"], standalone_mode=False)
        return json.loads(capsys.readouterr().out)

    return run


def write_bars(path, rows):
    path.write_text("time,close,volume\n" + "".join(f"{time},{price},{volume}\n" for time, price, volume in rows))
    return path


def test_the_reference_errors_are_reproduced_and_vwap_is_a_tenth_better_than_curve(data, backtest):
    reference = {"yahoo_AAPL*": (12.92, 12.85), "yahoo_SPY*": (4.66, 3.59), "binance*": (48.31, 43.03)}
    ratios = []
    for pattern, expected in reference.items():
        found = backtest(*sorted(data.glob(f"bars/{pattern}")), *(NEW_YORK if "yahoo" in pattern else ()))
        twap, curve, vwap = (found["algorithms"][name]["rmse_bps"] for name in ("twap", "curve", "vwap"))
        assert (twap, curve) == pytest.approx(expected, abs=0.005)
        ratios.append(vwap / curve)
    assert geometric_mean(ratios) <= 0.9


def test_the_figures_equal_a_direct_calculation(backtest):
    rows = list(generated_rows())
    days = [rows[at : at + 26] for at in range(0, len(rows), 26)][20:]
    vwaps = [sum(p * v for _, p, v in day) / sum(v for _, _, v in day) for day in days]
    costs = [1e4 * (sum(p for _, p, _ in day) / 26 / vwap - 1) for day, vwap in zip(days, vwaps, strict=True)]
    twap = backtest(BARS, "--algo", "twap", "--buy", "2600")["algorithms"]["twap"]
    assert [day["slippage_bps"] for day in twap["by_day"]] == pytest.approx(costs)
    assert twap["rmse_bps"] == pytest.approx(math.sqrt(sum(cost**2 for cost in costs) / 10))
    assert (twap["days"], twap["fill_rate"], twap["by_day"][0]["day"]) == (10, 1, days[0][0][0][:10])


def test_later_days_change_no_earlier_days_result_for_any_algorithm(backtest, tmp_path):
    rows = list(generated_rows(days=9))
    changed = rows[:-52] + [(time, round(price * 1.5, 2), volume * 9) for time, price, volume in rows[-52:]]
    true, other = (
        backtest(write_bars(tmp_path / "bars.csv", bars), "--algo", "all", "--lookback", 5, "--set", "clips=10")
        for bars in (rows, changed)
    )
    assert list(true["algorithms"]) == list(ALGORITHMS)
    for name in ALGORITHMS:
        days, other_days = true["algorithms"][name]["by_day"], other["algorithms"][name]["by_day"]
        assert days[:2] == other_days[:2] and days[2] != other_days[2]
    assert "was above max_volume" in other["algorithms"]["guess"]["by_day"][2]["broken_assumptions"][0]


def test_in_their_own_model_the_guarantees_hold_unless_an_assumption_broke(backtest):
    names = ("guess", "distribution", "flexible", "one-way", "buyer", "unbounded")
    found = backtest(BARS, *(f"--algo={name}" for name in names), "--model", "price-volume")["algorithms"]
    sound = [day for name in names for day in found[name]["by_day"] if not day["broken_assumptions"]]
    assert len(sound) > 50 and all(day["guarantee_met"] for day in sound)
    assert 1 <= found["distribution"]["E"] < 4 and found["distribution"]["C"] >= 1


def test_the_example_strategies_run(backtest):
    own = [f"--algo={EXAMPLES}/strategy.py:{name}" for name in ("Quoter", "Patient")]
    found = backtest(BARS, *own, "--set", "size=7", "--set", "Quoter.spread=0.2")["algorithms"]
    assert found["Patient"]["fill_rate"] == 1
    assert {day["bought"] % 7 for day in found["Quoter"]["by_day"]} == {0} and found["Quoter"]["profit"]


def test_order_flow_from_a_message_log_and_from_a_journal(backtest, start_gateway, tmp_path):
    orders = [("buy", 500, 999), *[("sell", 10, 1001), ("buy", 10, 1001)] * 20]
    lines = [
        {
            "type": "order",
            "id": n,
            "account": "a",
            "market": "X",
            "side": side,
            "qty": qty,
            "price": price,
            "time": n * 10**9,
        }
        for n, (side, qty, price) in enumerate(orders, 1)
    ]
    (log := tmp_path / "orders.jsonl").write_text("".join(json.dumps(line) + "\n" for line in lines))
    gateway = start_gateway(
        '[markets.X]\nkind = "book"\ntick = "0.01"\n[accounts.a]\ncash = "1e6"\npositions = {X = "500"}'
    )
    matchgate("replay", log, "--send", gateway.orders_endpoint, "--speed", 400)
    gateway.stop()
    for source in (log, gateway.data):
        day = backtest(source, "--algo", "twap", "--sell", 100, "--latency", 0)["algorithms"]["twap"]["by_day"][0]
        assert (day["sold"], day["volume"]) == (100, 200)
        assert (day["average_price"], day["vwap"]) == pytest.approx((9.99, 10.01))


def test_each_file_of_orders_is_a_day_and_history_for_the_next(backtest, tmp_path):
    for day in (3, 4, 5):
        rows = [f"2025-03-0{day} 08:00,a,X,buy,9999,9.99"]
        for minute in (*range(0, 60, 2), 59):
            size = 90 if minute < 30 else 10
            rows += [f"2025-03-0{day} 09:{minute:02}:30,a,X,{side},{size},10.01" for side in ("sell", "buy")]
        (tmp_path / f"{day}.csv").write_text("time,account,market,side,qty,price\n" + "\n".join(rows))
    files = sorted(tmp_path.glob("*.csv"), reverse=True)
    found = backtest(*files, "--algo", "flexible", "--sell", 100, "--lookback", 2, "--hours", "09:00-09:30")
    (day,) = found["algorithms"]["flexible"]["by_day"]
    assert (day["day"], day["volume"], day["sold"]) == ("X 2025-03-05", 15 * 90, 150)


@pytest.mark.parametrize(("pattern", "label"), [("lobster/AAPL_50_head/*", "AAPL 2012-06-21"), ("itch/*", "MT")])
def test_real_order_flow_runs_as_it_is(data, backtest, pattern, label):
    found = backtest(*data.glob(pattern), "--algo", "vwap", "--sell", 100)
    day = found["algorithms"]["vwap"]["by_day"][0]
    assert (found["model"], day["day"], day["sold"]) == ("order-book", label, 100)
    assert abs(day["slippage_bps"]) < 30


@pytest.mark.parametrize(
    ("args", "said"),
    [
        (["--algo", "vwpa"], "did you mean 'vwap'"),
        (["--set", "limt=3"], "no strategy in this run has the parameter 'limt'; did you mean 'limit'"),
        (["--set", "slices=many"], "--set slices=many: expected int"),
        (["--algo", "guess", "--buy", "5"], "guess: Guess can only sell"),
        (["--algo", "guess", "--lookback", "0"], "guess: set min_volume and max_volume"),
        (["--buy", "1", "--sell", "1"], "not both"),
        (["--sell", "lots"], "qty 'lots' is not a number"),
        (["--hours", "9-5"], "--hours looks like 09:30-16:00"),
        (["--hours", "01:00-02:00"], "no bar lies within --hours"),
        (["--tz", "Mars"], "no time zone 'Mars'"),
        (["--latency", "3"], "for order flow"),
        (["--csv", BARS], "would overwrite"),
        (["--algo", EXAMPLES / "strategy.py"], "2 subclasses of Strategy; name one, as in strategy.py:Quoter"),
        (["--algo", "absent.py"], "there is no file"),
    ],
)
def test_bad_options_are_explained(backtest, args, said):
    with pytest.raises(InputError, match=re.escape(said)):
        backtest(BARS, *args)


def test_an_error_in_a_users_strategy_names_its_line_and_leaves_the_old_report(tmp_path):
    code = "from matchgate import Strategy\nclass Mine(Strategy):\n    def on_trade(self, trade):\n        1 / 0\n"
    (tmp_path / "mine.py").write_text(code)
    (report := tmp_path / "report.html").write_text("old")
    done = matchgate("backtest", BARS, "--algo", tmp_path / "mine.py", "--html", report, status=2)
    assert "mine.py, line 4, in on_trade: ZeroDivisionError" in done.stderr
    assert report.read_text() == "old"


def test_from_python_a_class_runs_as_its_name_does_and_nothing_is_printed(backtest, capsys):
    printed = backtest(BARS, "--algo", "twap", "--buy", 90, "--set", "slices=3", "--lookback", 40)
    shares, warnings = [], []
    result = backtests.backtest(
        BARS, algo=Twap, buy=90, settings={"slices": 3, "passive": False}, lookback=40,
        on_progress=lambda _, share: shares.append(share), on_warning=warnings.append,
    )  # fmt: skip
    assert result.as_dict() == printed | {"algorithms": {"Twap": printed["algorithms"]["twap"]}}
    rows = result.rows()
    assert [(row["algorithm"], row["bought"]) for row in rows] == [("Twap", 90)] * 30
    assert not [value for row in rows for value in row.values() if isinstance(value, list | dict)]
    assert re.search(r"^Twap +30 .* 100.0% ", repr(result), re.M)
    assert shares[-1] == 1 and warnings == printed["warnings"] != []
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("files", "options", "said"),
    [
        ([], {}, "at least one file"),
        (BARS, {"lookback": -1}, "lookback must be a whole number"),
        (BARS, {"algo": Twap(qty=1)}, "text or a path or a subclass of Strategy"),
        (BARS, {"model": "best"}, "model must be next-bar or price-volume"),
    ],
)
def test_from_python_bad_options_are_explained(files, options, said):
    with pytest.raises(InputError, match=said):
        backtests.backtest(files, **options)


def test_matplotlib_is_loaded_only_to_draw():
    code = f"import matchgate.live, matchgate.studies, matchgate.backtest as b, sys; b.backtest({str(BARS)!r})"
    loaded = subprocess.check_output([sys.executable, "-c", f"{code}; print(*sys.modules)"], text=True).split()
    assert "matchgate.backtest.job" in loaded and "matplotlib" not in loaded


def test_a_report_keeps_a_markets_name_as_text_and_has_the_same_bytes_each_time(tmp_path):
    for day in (3, 4):
        rows = [("00", "buy", 9.99), *((minute, side, 10.01) for minute in ("10", "20") for side in ("sell", "buy"))]
        lines = [f"2025-03-0{day} 09:{minute},a,$<i>_$,{side},50,{price}\n" for minute, side, price in rows]
        (tmp_path / f"{day}.csv").write_text("time,account,market,side,qty,price\n" + "".join(lines))
    for name in ("first.html", "second.html"):
        backtests.backtest(sorted(tmp_path.glob("*.csv")), algo="twap", sell=9, lookback=0, html=tmp_path / name)
    page = (tmp_path / "first.html").read_text()
    assert page == (tmp_path / "second.html").read_text()
    assert ">$&lt;i&gt;_$ 2025-03-04</text>" in page and "<title>$&lt;i&gt;_$ 2025-03-04: 19.98 bps</title>" in page
    assert "<i>" not in page and "href" not in page


@pytest.fixture(scope="module")
def reported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    return folder, write_report(folder)


def test_the_table_and_the_csv_agree(reported):
    folder, printed = reported
    with (folder / "days.csv").open(newline="") as file:
        costs = [float(row["slippage_bps"]) for row in csv.DictReader(file) if row["algorithm"] == "vwap"]
    row = next(line.split() for line in printed.splitlines() if line.startswith("vwap"))
    assert row[1:4] == ["10", f"{sum(costs) / 10:.2f}", f"{math.sqrt(sum(cost**2 for cost in costs) / 10):.2f}"]
    assert "Model next-bar" in printed and "flexible: the guarantee is proven for the price-volume model" in printed


# The report allows no scripts, so a page around it measures what the browser has drawn.
