"""`matchgate run` as its own process, and the fixture for users' tests."""

import json
import signal
import subprocess
import sys
import threading
import time
from datetime import UTC, datetime
from decimal import Context, Decimal, localcontext
from itertools import islice
from pathlib import Path
from types import SimpleNamespace

import pytest

from matchgate import Client, InputError, Strategy, live
from matchgate.backtest.inputs import DayReader
from matchgate.clients.connection.directory import Directory
from matchgate.clients.strategies import Twap
from matchgate.readers.logs import open_log
from matchgate.readers.source import Source
from matchgate.readers.steps import Dialect
from matchgate.replay.sender import Sender
from support.program import PROGRAM, eventually, matchgate

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def start_bot(gateway):
    """Starts `matchgate run`, and returns once it is trading."""
    started = []

    def start(algo, account, *args):
        command = [*PROGRAM, "run", algo, "AAPL", "--account", account, "--orders", gateway.orders_endpoint, *args]
        started.append(subprocess.Popen(map(str, command), stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True))
        assert "AAPL" in (line := started[-1].stderr.readline()), line
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


def finish(bot, status=0):
    bot.send_signal(signal.SIGINT)
    out, errors = bot.communicate(timeout=60)
    assert bot.returncode == status, errors
    return out


def sold_by(watcher):
    held = watcher.balance().positions.get("AAPL")
    return held.sold if held else 0


def test_the_interval_seller_meets_its_bound_on_real_flow_and_never_oversells_after_a_kill(data, gateway, start_bot):
    qty, clips, epsilon, top, volume = 4000, 400, 0.05, 600, 300_000
    terms = [
        "--sell",
        qty,
        "--json",
        *(f"--set={s}" for s in (f"clips={clips}", f"epsilon={epsilon}", f"max_price={top}")),
    ]
    hurried = ("intervals", "unlucky", *terms, "--set=volume=120000")
    steady, unlucky = start_bot("intervals", "steady", *terms, f"--set=volume={volume}"), start_bot(*hurried)
    with (
        Source(next(data.glob("lobster/AAPL_1h/*message*")), print) as source,
        gateway.feed("AAPL", channel="trades") as feed,
        gateway.client("steady", role="reader") as steady_account,
        gateway.client("unlucky", role="reader") as unlucky_account,
    ):
        steps = open_log(source, Directory.of(gateway.orders_endpoint, None).units, Dialect()).steps
        sending = Sender(gateway.orders_endpoint, 1500, None).send(steps)
        list(islice(sending, 12_000))
        eventually(lambda: sold_by(unlucky_account) > qty / 4)
        unlucky.kill()
        before = sold_by(unlucky_account)
        restarted = start_bot(*hurried)
        list(sending)
        assert restarted.wait(60) == 0
        assert before < qty == sold_by(unlucky_account)
        reported = json.loads(finish(steady, status=int(sold_by(steady_account) < qty)))
        feed.sync()
        fills = [event for event in steady_account.events(0.3) if event.type == "fill"]
        own = {fill.trade for fill in fills}
        others = [trade for trade in feed.trades(0) if trade.seq not in own]
    prices = [float(trade.price) for trade in others for _ in range(int(trade.qty))]
    revenue = float(sum(fill.amount for fill in fills))
    assert len(prices) >= volume and sum(fill.qty for fill in fills) <= qty
    assert revenue / qty >= (1 - epsilon) * sum(prices[:volume]) / volume - top / (epsilon * clips) > 500
    assert reported["guarantee_met"] and reported["sold"] * reported["average_price"] == pytest.approx(revenue)


def test_a_restarted_ladder_adopts_its_resting_orders(gateway, start_bot):
    ladder = ("ladder", "seller", "--sell", 90, "--set", "min_price=10", "--set", "max_price=80")
    with gateway.client("seller", role="reader") as account, gateway.client("crowd") as crowd:
        first = start_bot(*ladder)
        eventually(lambda: len(account.orders) == 3)
        first.kill()
        crowd.buy("AAPL", 40, "20").wait()
        second = start_bot(*ladder)
        assert crowd.buy("AAPL", 1000).wait().filled == 50
        out, _ = second.communicate(timeout=60)
        assert sold_by(account) == 90
    assert "sold 90 of 90 AAPL" in out and "40 was done before this run" in out


def test_the_same_command_resumes_after_a_kill_whatever_else_the_account_has_traded(gateway, start_bot):
    ladder = ("--sell", 90, "--set", "min_price=10", "--set", "max_price=80", "--json")
    again = ("run", "twap", "AAPL", "--account", "desk", "--orders", gateway.orders_endpoint, "--sell", "90.0")
    with gateway.client("desk", role="reader") as account, gateway.client("crowd") as crowd:
        with gateway.client("desk") as desk:
            desk.sell("AAPL", 200, "5").wait()
        crowd.buy("AAPL", 200).wait()
        first = start_bot("ladder", "desk", *ladder)
        eventually(lambda: len(account.orders) == 3)
        first.kill()
        crowd.buy("AAPL", 40, "20").wait()
        second = start_bot("ladder", "desk", *ladder)
        crowd.buy("AAPL", 1000, "40").wait()
        result = json.loads(second.communicate(timeout=60)[0])
        assert (second.returncode, result["done_before"], result["sold"], result["tag"]) == (0, 40, 50, "sell-90")
        result = json.loads(matchgate(*again, "--seconds", 0.2, "--json", status=1).stdout)
        assert (result["fill_rate"], sold_by(account)) == (0, 290) and "--set tag=NAME" in result["shortfall"]
        settings = {"sell": 90, "seconds": 0.2, "account": "desk", "endpoint": gateway.orders_endpoint}
        for way_out, total in (({"tag": "second"}, 380), ({"baseline": 380}, 470)):
            done = live.run("twap", "AAPL", settings=way_out, on_warning=print, **settings)
            assert (done.as_dict()["shortfall"], sold_by(account)) == (None, total)


def test_a_run_that_is_refused_for_good_still_has_a_result_and_nothing_else_on_stdout(start_gateway, tmp_path):
    gateway = start_gateway('[markets.X]\nkind = "book"\ntick = "1"\n[accounts.poor]\n')
    (tmp_path / "loud.py").write_text(
        "from matchgate.clients.strategies import Twap\nprint('hi')\nclass Loud(Twap): ..."
    )
    terms = ("X", "--account", "poor", "--orders", gateway.orders_endpoint, "--sell", 5, "--seconds", 9, "--json")
    done = matchgate("run", tmp_path / "loud.py", *terms, "--set", "slices=1", status=1)
    result = json.loads(done.stdout)
    assert result["fill_rate"] == 0 and "insufficient_position" in result["shortfall"]
    assert "hi" in done.stderr and "sold only 0 of 5" in done.stderr


def test_vwap_reports_against_the_markets_vwap(gateway, start_bot):
    with gateway.client("crowd") as crowd:
        crowd.sell("AAPL", 10_000, "20.02").wait()
        history = ("--history", EXAMPLES / "bars.csv")
        bot = start_bot("vwap", "desk", "--buy", 500, "--seconds", 2, "--set", "slices=4", *history)
        crowd.buy("AAPL", 100, "20.00")
        crowd.sell("AAPL", 100, "20.00")
        out, _ = bot.communicate(timeout=60)
    assert out == "bought 500 of 500 AAPL at 20.02; market VWAP 20, slippage 10.00 bps\n"


def test_a_users_class_trades_and_withdraws_on_ctrl_c(gateway, start_bot):
    bot = start_bot(f"{EXAMPLES}/strategy.py:Quoter", "maker", "--set", "fair=24.07")
    with gateway.feed("AAPL") as feed, gateway.client("crowd") as crowd:
        eventually(lambda: feed.book("AAPL").asks)
        assert str(crowd.buy("AAPL", 4).wait().average_price) == "24.12"
        assert "Position -4" in finish(bot)
        feed.sync()
        assert (feed.book("AAPL").bids, feed.book("AAPL").asks) == ([], [])


def test_the_first_signal_is_acknowledged(start_bot):
    bot = start_bot("twap", "patient", "--buy", 1, "--seconds", 10_000)
    bot.send_signal(signal.SIGINT)
    assert "stopping; a second Ctrl-C quits without cancelling" in bot.stderr.read()


def test_what_is_missing_is_named(gateway):
    run = ("AAPL", "--account", "a", "--orders", gateway.orders_endpoint)
    assert "--buy QTY or --sell QTY" in matchgate("run", "vwap", *run, status=2).stderr
    assert "give seconds" in matchgate("run", "vwap", *run, "--buy", 1, status=2).stderr
    assert "--set and --history" in matchgate("run", "guess", *run, "--sell", 1, status=2).stderr


@pytest.mark.parametrize(
    ("now", "opens"), [("2025-03-07T18:00", "2025-03-07T14:30"), ("2025-03-08T22:00", "2025-03-09T13:30")]
)
def test_hours_mean_the_session_that_is_open_or_opens_next(now, opens):
    def nanoseconds(text):
        return int(datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()) * 10**9

    session = DayReader.from_options(Dialect(), "09:30-16:00", "America/New_York", None, pytest.fail)
    assert live._window(session, None, nanoseconds(now)) == (nanoseconds(opens), 6.5 * 3600)


def test_the_venues_clock_says_which_session_is_open(gateway, monkeypatch):
    class Prompt(Twap):
        def on_start(self):
            self.stop()

    now = time.time_ns()
    opens, closes = (f"{datetime.fromtimestamp(now / 1e9 + away, UTC):%H:%M}" for away in (-3600, 3600))
    monkeypatch.setattr(live, "time", SimpleNamespace(time_ns=lambda: now - 3 * 86_400 * 10**9))
    terms = {"account": "a", "buy": 1, "endpoint": gateway.orders_endpoint, "on_warning": lambda text: None}
    order = live.run(Prompt, "AAPL", hours=f"{opens}-{closes}", tz="UTC", **terms)._host.strategy
    assert order.start == pytest.approx(now - 3600 * 10**9, abs=61 * 10**9)


def test_a_hostile_decimal_context_does_not_change_a_run(gateway):
    with Client("crowd", gateway.orders_endpoint) as crowd:
        crowd.sell("AAPL", 1234, "24.07").wait()
    terms = {"account": "a", "buy": Decimal(1357), "endpoint": gateway.orders_endpoint, "on_warning": lambda text: None}
    with localcontext(Context(prec=2, Emin=-2, Emax=2, traps=list(Context().traps))):
        result = live.run("twap", "AAPL", seconds=1, settings={"limit": Decimal("24.09"), "slices": 2}, **terms)
        text, (row,) = repr(result), result.rows()
    assert "bought only 1,234 of 1,357: the market had too little within limit=24.09" in text
    assert (row["bought"], row["tag"], float(row["average_price"])) == (1234, "buy-1357", pytest.approx(24.07))


def test_from_python_a_run_returns_what_it_traded_and_prints_nothing(gateway, capsys):
    with Client("crowd", gateway.orders_endpoint) as crowd:
        crowd.sell("AAPL", 500, "24.07").wait()
    shares = []
    result = live.run(
        "vwap", "AAPL", account="desk", buy=60, seconds=1, settings={"slices": 2}, history=EXAMPLES / "bars.csv",
        endpoint=gateway.orders_endpoint, on_status=lambda status, share: shares.append(share),
    )  # fmt: skip
    (row,) = result.rows()
    assert (row["algorithm"], row["bought"], row["average_price"]) == ("vwap", 60, Decimal("24.07"))
    assert repr(result) == "bought 60 of 60 AAPL at 24.07; no one else has traded"
    assert shares[0] is None and shares[1:] and shares[1:] == sorted(shares[1:])
    assert capsys.readouterr() == ("", "")
    with pytest.raises(InputError, match="say what twap is to trade"):
        live.run("twap", "AAPL", endpoint=gateway.orders_endpoint)


def test_from_python_a_run_without_an_end_is_stopped_through_its_event(gateway):
    stop = threading.Event()
    result = live.run(
        Strategy, "AAPL", account="idle", endpoint=gateway.orders_endpoint,
        stop=stop, on_status=lambda status, share: status == "connecting" or stop.set(),
    )  # fmt: skip
    assert repr(result).startswith("bought 0 and sold 0 AAPL")


USERS_TEST = """
import pytest
from matchgate import Client

@pytest.fixture
def matchgate_venue():
    return '[markets.OIL]\\nkind = "book"\\ntick = "0.25"'

def test_bot(matchgate_gateway):
    with Client("bot") as bot, matchgate_gateway.client("crowd") as crowd:
        bot.sell("OIL", 3, "70.25").wait()
        assert crowd.buy("OIL", 5).wait().filled == 3
"""


def test_a_users_test_gets_a_venue_of_its_own(tmp_path):
    (tmp_path / "test_bot.py").write_text(USERS_TEST)
    done = subprocess.run([sys.executable, "-m", "pytest", "-q"], cwd=tmp_path, capture_output=True, text=True)
    assert "1 passed" in done.stdout, done.stdout
