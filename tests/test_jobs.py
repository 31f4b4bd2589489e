"""What holds for every job that Python calls."""

import json
import os
import subprocess
import sys
import warnings
from datetime import UTC
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

from matchgate import InputError, MatchgateError, MatchgateWarning, Strategy, admin
from matchgate.backtest import backtest
from matchgate.live import run
from matchgate.replay import replay, send
from matchgate.studies import compare, study
from support.program import matchgate

pytestmark = pytest.mark.filterwarnings("ignore::matchgate.MatchgateWarning")

FILES = {
    "o.csv": "time,account,market,side,qty,price,note\n"
    "1704189600,a,X,sell,30,24.00,\n1704189601,b,X,buy,10,24.00,\n1704189660,b,X,buy,10,24.00,\n",
    "v.toml": '[markets.X]\nkind = "book"\ntick = "0.01"\n',
    "bars.csv": 'time,"last, USD",volume\n' + "".join(f"2024-01-02 09:3{at},10.1,100\n" for at in range(5)),
    "bids.svg": "time,side,qty,price,expires\n0,sell,1,4,9\n1,buy,1,5,9\n",
    "forecasts.svg": "event,qty,price\nA,10,0.9\nB,10,0.9\n",
    "mine.py": "from matchgate import Strategy\nclass Mine(Strategy): pass\n",
}
COLUMNS = {"close": "last, USD"}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)


@pytest.mark.parametrize(
    "call",
    [
        lambda: backtest("o.csv", venue="v.toml", csv="v.toml"),
        lambda: backtest("o.csv", algo=Path("mine.py"), html="mine.py"),
        lambda: backtest("o.csv", algo="twap", venue="v.toml").write_csv("v.toml"),
        lambda: backtest("o.csv", algo="twap").write_html("o.csv"),
        lambda: (os.link("v.toml", "v.csv"), replay("o.csv", venue="v.toml", export="v.csv")),
        lambda: compare("bids.svg", objective="trades").plot("bids.svg"),
        lambda: study("forecasts.svg", solver="follower").plot("forecasts.svg"),
    ],
)
def test_no_output_overwrites_an_input(call):
    with pytest.raises(InputError, match="would overwrite"):
        call()
    assert {name: Path(name).read_text() for name in FILES} == FILES


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: backtest("o.csv", buy=""), "--buy is empty"),
        (lambda: backtest("o.csv", tick=""), "--tick is empty"),
        (lambda: backtest("o.csv", hours=("09:30", "16:00")), "hours must be text"),
        (lambda: backtest("o.csv", latency_ms="1"), "latency_ms must be a number"),
        (lambda: backtest("o.csv", csv=True), "csv must be text or a path"),
        (lambda: backtest("o.csv", lookback=True), "lookback must be a whole number"),
        (lambda: backtest(["o.csv", 3]), "each item of files must be"),
        (lambda: run("twap", "X", seconds="1"), "seconds must be a number"),
        (lambda: replay(["o.csv"]), "log must be text or a path"),
        (lambda: replay("o.csv", until_seq=1.5), "until_seq must be a whole number"),
        (lambda: replay("o.csv", until_time=1704189601.0), "until_time must be a whole number"),
        (lambda: replay("o.csv", on_event=[]), "on_event must be a function"),
        (lambda: admin.keygen(3), "account must be text"),
    ],
)
def test_a_bad_argument_is_named(call, said):
    with pytest.raises(InputError, match=said):
        call()


def test_values_that_stand_for_the_right_type_give_the_same_result():
    plain = backtest("bars.csv", algo=["twap", "mine.py"], columns="close=2", tz="UTC", lookback=5, buy="0.1")
    alike = backtest(
        Path().glob("bars.*"), algo=("twap", Path("mine.py")), columns=COLUMNS, tz=UTC, lookback=np.int64(5),
        buy=np.float32(0.1),
    )  # fmt: skip
    assert json.dumps(alike.as_dict()) == json.dumps(plain.as_dict())


def test_an_operator_takes_numpys_numbers_and_gives_decimals(gateway):
    with admin.Operator(gateway.orders_endpoint) as operator:
        added = operator.add_account("carol", cash=np.int64(1), positions={"AAPL": np.int32(2)})
        statement, status = operator.fund("carol", cash=np.float64(1.5)), operator.status()
    assert (statement.cash, added.as_dict()) == (Decimal("2.5"), {"orders_ended": 0})
    assert json.loads(json.dumps(statement.as_dict()))["positions"]["AAPL"]["qty"] == "2"
    assert status.as_dict()["hash"] == status.state_hash and type(status.rows()[0]["fees"]) is Decimal


def test_rows_have_decimal_amounts_and_dicts_suit_json():
    for result, column, amount in (
        (backtest("bars.csv", algo="twap", columns=COLUMNS), "average_price", "10.1"),
        (replay("o.csv"), "vwap", "24"),
        (compare("bids.svg", objective="surplus"), "surplus", "1"),
        (study("forecasts.svg", solver="follower", liquidity="100.1"), "liquidity", "100.1"),
    ):
        found = result.rows()[0][column]
        assert (type(found), found) == (Decimal, Decimal(amount))
        assert json.loads(json.dumps(result.as_dict())) == result.as_dict()


def test_a_finished_backtest_writes_the_same_files():
    result = backtest("bars.csv", algo="twap", columns=COLUMNS, csv="a.csv", html="a.html")
    result.write_csv("b.csv"), result.write_html("b.html")
    for suffix in ("csv", "html"):
        assert Path(f"a.{suffix}").read_bytes() == Path(f"b.{suffix}").read_bytes() != b""


def test_a_limit_before_the_first_command_gives_a_warning(gateway):
    with gateway.client("alice") as alice:
        alice.buy("AAPL", 1, 1).wait()
    Path("o.csv").write_text(FILES["o.csv"].replace(",X,", ",AAPL,"))
    for call in (replay, lambda log, **options: send(log, gateway.orders_endpoint, **options)):
        for log in ("o.csv", gateway.data):
            with pytest.warns(MatchgateWarning, match="before the log's first time"):
                call(log, until_time=1704189601)
    heard = []
    assert replay("o.csv", until_time=1704189600 * 10**9, on_warning=heard.append).commands == 1
    assert not [text for text in heard if "until" in text]


def test_an_error_in_the_callers_code_stays_its_own():
    error = FileNotFoundError("mine")

    def fail(*_):
        raise error

    class Failing(Strategy):
        on_start = fail

    calls = [lambda name=name: replay("o.csv", **{name: fail}) for name in ("on_event", "on_progress", "on_warning")]
    for call in (*calls, lambda: backtest("o.csv", algo=Failing)):
        with pytest.raises(FileNotFoundError) as raised:
            call()
        assert raised.value is error


def test_each_call_warns_and_points_at_the_caller():
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("default")
        for _ in range(2):
            replay("o.csv")
    assert [(each.category, each.filename) for each in heard] == [(MatchgateWarning, __file__)] * 2


def test_an_operator_revokes_all_of_its_own_keys(start_gateway, tmp_path):
    own = admin.keygen("root", role="operator")
    other, spare = admin.keygen("root"), admin.keygen("spare", role="operator")
    endpoint = start_gateway(options=["--keys", str(tmp_path / "keys")]).orders_endpoint
    assert matchgate("admin", "revoke", "root", "--orders", endpoint, "--key", own).stdout.count("is revoked") == 2
    with admin.Operator(endpoint, key=spare) as operator:
        assert [key["revoked"] for key in operator.status().keys if key["account"] == "root"] == [True, True]
    with pytest.raises(MatchgateError, match="revoked"):
        run(Strategy, "AAPL", endpoint=endpoint, key=other, seconds=0.01)


def test_a_copy_that_is_cut_short_says_so_and_so_does_the_retry(gateway):
    def interrupt(_, share):
        if share == 1:
            raise KeyboardInterrupt

    with pytest.warns(MatchgateWarning, match="backup is incomplete"), pytest.raises(KeyboardInterrupt):
        admin.copy(gateway.data, "backup", on_progress=interrupt)
    with pytest.raises(InputError, match=r"not empty.*cut short.*delete it"):
        admin.copy(gateway.data, "backup")


def test_run_bars_loads_without_the_job():
    code = "import matchgate.clients.backtest, sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "matchgate.backtest.bars" in loaded and "matchgate.backtest.job" not in loaded
