import json
import os
import signal
import socket
import subprocess
import sys

import pytest

from support.program import PROGRAM, matchgate


@pytest.fixture
def shell(gateway, monkeypatch):
    monkeypatch.setenv("MATCHGATE_ORDERS", gateway.orders_endpoint)
    return lambda line, status=0: matchgate(*line.split(), status=status)


def test_a_person_trades_from_the_shell(shell):
    assert shell("order sell AAPL 100 24.07 --account [red]al").stdout == "order 1 is open, 100 to go\n"
    assert shell("order BUY AAPL 40 --account bob").stdout == "order 1 is filled, 40 filled at 24.07\n"
    assert shell("account [red]al").stdout.startswith("[red]al: cash 962.8, unlimited credit")
    assert shell("cancel 1 --account [red]al").stdout == "order 1 is cancelled\n"
    assert "order 1 is not open" in shell("cancel 1 --account [red]al", status=1).stderr
    assert "nearest: 24.07, 24.08" in shell("order buy AAPL 1 24.075 --account bob", status=2).stderr
    assert "--account" in shell("order buy AAPL 1", status=2).stderr
    [trade] = map(json.loads, shell("feed AAPL --from-start --seconds 1").stdout.splitlines())
    assert (trade["type"], trade["market"], trade["price"], trade["qty"]) == ("trade", "AAPL", 24.07, 40)


def test_a_closed_pipe_ends_the_feed_quietly(shell, gateway):
    with gateway.client("alice") as alice, alice.batch():
        for price in range(1, 5_000):
            alice.buy("AAPL", 1, price)
    line = f"{' '.join(PROGRAM)} feed AAPL --channel orders --from-start --seconds 60 | head -1"
    done = subprocess.run(line, shell=True, capture_output=True, text=True, timeout=50)
    assert (json.loads(done.stdout)["seq"], done.stderr) == (1, "")


def test_an_absent_gateway_gets_one_line():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        [line] = matchgate("watch", "--orders", f"127.0.0.1:{unused.getsockname()[1]}", status=3).stderr.splitlines()
    assert "start one with `matchgate serve`" in line


def test_the_starter_bot_trades_with_the_crowd_in_the_starter_venue(start_gateway, tmp_path):
    matchgate("init", tmp_path)
    assert "nothing was written" in matchgate("init", tmp_path, status=2).stderr
    gateway = start_gateway((tmp_path / "venue.toml").read_text())
    options = {
        "env": os.environ | {"MATCHGATE_ORDERS": gateway.orders_endpoint},
        "stdout": subprocess.PIPE,
        "text": True,
    }
    with (
        subprocess.Popen([*PROGRAM, "crowd", "--seconds", "100"], **options) as crowd,
        subprocess.Popen(["timeout", "--foreground", "100", sys.executable, tmp_path / "bot.py"], **options) as bot,
    ):
        lines = [bot.stdout.readline(), bot.stdout.readline()]
        for process in (bot, crowd):
            process.send_signal(signal.SIGINT)
    assert "position" in lines[1] and crowd.returncode == 0
    assert " 0 open orders" in matchgate("admin", "status", "--orders", gateway.orders_endpoint).stdout
