"""Installs examples/node from the npm registry into a temporary folder, checks it, and runs it on a real gateway."""

import shutil
from decimal import Decimal
from pathlib import Path

import pytest

from support.program import run

EXAMPLE = Path(__file__).parents[2] / "examples" / "node"


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("node") / "example"
    shutil.copytree(EXAMPLE, folder, ignore=shutil.ignore_patterns("node_modules"))
    run("npm", "ci", "--no-audit", "--no-fund", cwd=folder)
    return folder


def bot(installed, gateway, *arguments, status=0):
    env = {"MATCHGATE_ORDERS": gateway.orders_endpoint}
    return run("node", "bot.js", *arguments, cwd=installed, env=env, status=status).splitlines()


@pytest.mark.parametrize("script", ["lint", "check"])
def test_the_linter_and_the_type_check_pass(installed, script):
    run("npm", "run", script, cwd=installed)


def test_the_lock_file_names_no_address():
    assert "://" not in (EXAMPLE / "package-lock.json").read_text()


def test_the_bot_trades_with_a_python_client(installed, gateway):
    with gateway.client("alice") as alice:
        ask = alice.sell("AAPL", 30, "24.00").wait()
        assert bot(installed, gateway) == [
            "order 1 (from node): 100 lots at 2400 ticks",
            "position 30, cash -720",
            "cancelled 1",
        ]
        assert ask.wait_done(30).status == "filled"


def test_a_number_that_is_sent_as_a_float_arrives_exactly_and_replays(installed, gateway):
    qty = 2**32 + 1  # From 2^32 on, the encoder writes a float.
    assert bot(installed, gateway, "AAPL", qty, "0.29")[0] == f"order 1 (from node): {qty} lots at 29 ticks"
    gateway.stop(kill=True)
    gateway.start()
    with gateway.client("node", resume=1) as client:
        accepted = next(client.events(timeout=30))
    assert (accepted.qty, accepted.price, accepted.tag) == (qty, Decimal("0.29"), "from node")


def test_a_price_off_the_tick_is_refused_and_not_rounded(installed, gateway):
    assert bot(installed, gateway, "AAPL", 1, "24.075", status=1) == ["24.075 is not a multiple of 0.01"]
