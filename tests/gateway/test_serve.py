"""The gateway as an operator meets it."""

import json
import os
import resource
import signal
import socket
import urllib.request
from pathlib import Path

import pytest

from matchgate import OutcomeUnknownError, RejectedError
from support.floor import BOOK
from support.program import eventually, matchgate

ANY_PORT = ("--orders", "tcp://127.0.0.1:*")
FUNDED = BOOK + '[accounts.alice]\ncash = "1000"\n'


def admin(gateway, *args, **options):
    return matchgate("admin", *args, "--orders", gateway.orders_endpoint, **options)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_it_cleanly(gateway, how):
    os.kill(gateway.pid, how)
    assert gateway._running[0].wait(30) == 0
    assert "stopped" in gateway.log() and "Traceback" not in gateway.log()


def test_mistakes_at_start_each_get_one_line(gateway, tmp_path):
    (tmp_path / "typo.toml").write_text(BOOK.replace("tick", "tikc"))
    (tmp_path / "broken.toml").write_text("[markets.X\n")
    fresh = ("--data", tmp_path / "data")
    for args, status, words in [
        (("--data", gateway.data, *ANY_PORT), 4, "in use by another gateway"),
        ((*fresh, "--orders", gateway.orders_endpoint), 2, "is in use; stop what listens there"),
        ((*fresh, *ANY_PORT, "--venue", tmp_path / "typo.toml"), 2, "did you mean 'tick'"),
        ((*fresh, *ANY_PORT, "--venue", tmp_path / "broken.toml"), 2, "line 1"),
        ((*fresh, "--orders", "tcp://0.0.0.0:*"), 2, "--insecure"),
        ((*fresh, "--orders", "5555"), 2, "is not an endpoint"),
        ((*fresh, *ANY_PORT, "--keys", tmp_path), 2, "matchgate keygen"),
    ]:
        [line] = matchgate("serve", *args, status=status).stderr.splitlines()
        assert words in line


def test_a_venue_file_may_add_but_not_contradict(start_gateway, tmp_path):
    start_gateway(FUNDED, data=tmp_path / "data").stop()
    (tmp_path / "venue.toml").write_text(FUNDED.replace('"1"', '"5"'))
    said = matchgate("serve", "--venue", tmp_path / "venue.toml", "--data", tmp_path / "data", *ANY_PORT, status=2)
    assert "[markets.X] tick is 5 in the file and 1 in the journal" in said.stderr
    grown = start_gateway(FUNDED + BOOK.replace("X", "Y") + '[accounts.bob]\ncash = "7"', data=tmp_path / "data")
    with grown.client("bob") as bob, grown.client("alice") as alice:
        assert (list(bob.markets), bob.balance().cash, alice.balance().cash) == (["X", "Y"], 7, 1000)


def test_an_operator_runs_the_venue_and_it_all_survives_a_crash(start_gateway):
    gateway = start_gateway(FUNDED)
    with gateway.client("alice") as alice:
        admin(gateway, "add-market", "BRK.B", "kind=book", "tick=0.05")
        admin(gateway, "add-account", "carol", "cash=10.10", "positions.BRK.B=8")
        assert "cash 15.15" in admin(gateway, "fund", "carol", "cash=5.05").stdout
        admin(gateway, "auction", "BRK.B")
        bid = alice.buy("BRK.B", 10, "20.05").wait()
        with gateway.client("carol") as carol:
            assert carol.sell("BRK.B", 8, "20.05").wait().filled == 0
        admin(gateway, "resume", "BRK.B")
        eventually(lambda: bid.filled == 8)
        admin(gateway, "halt", "BRK.B")
        with pytest.raises(RejectedError, match=r"BRK\.B is halted"):
            alice.buy("BRK.B", 1, 1).wait()
        admin(gateway, "snapshot")
        assert "20.05" in admin(gateway, "account", "alice").stdout
        assert "1 open orders ended" in admin(gateway, "cancel-orders", "alice").stdout
        assert bid.wait_done(30).reason == "operator"
    assert "no market is named" in admin(gateway, "halt", "NOPE", status=1).stderr
    assert "did you mean 'tick'" in admin(gateway, "add-market", "Z", "kind=book", "tik=1", status=1).stderr
    before = json.loads(admin(gateway, "status", "--json").stdout)
    gateway.stop(kill=True)
    gateway.start()
    assert before["hash"] in admin(gateway, "status").stdout
    assert before["snapshot"] > 0 and before["markets"]["BRK.B"]["phase"] == "halted"
    assert "1 state hashes and snapshots" in matchgate("replay", gateway.data, "--verify").stdout


def test_a_write_that_fails_stops_the_gateway_with_nothing_acknowledged(gateway):
    with gateway.client("alice") as alice:
        alice.buy("AAPL", 1, 1).wait()
        room = Path(gateway.data, "000000000001.journal").stat().st_size + 50
        resource.prlimit(gateway.pid, resource.RLIMIT_FSIZE, (room, room))
        order = alice.buy("AAPL", 2, 1)
        assert gateway._running[0].wait(30) == 4
        with pytest.raises(OutcomeUnknownError, match="outcome is unknown"):
            order.wait(0.2)
        gateway.stop()
        assert "not acknowledged" in gateway.log()
        gateway.start()
        assert order.wait(30).status == "open" and len(alice.orders) == 2


def test_a_large_state_is_saved_in_the_background(gateway):
    with gateway.client("alice", timeout=60) as alice:
        with alice.batch():
            for _ in range(11_000):
                alice.buy("AAPL", 1, 1)
        while not list(Path(gateway.data).glob("*.snapshot")):
            with alice.batch():
                for _ in range(20_000):
                    alice.cancel(10**9)
            alice.wait()
            assert alice._session.next_id < 10**6
    gateway.stop(kill=True)
    assert "1 state hashes and snapshots" in matchgate("replay", gateway.data, "--verify").stdout


def test_metrics_count_what_happened(start_gateway):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with start_gateway(options=["--metrics", str(port)]).client("alice") as alice:
        alice.buy("AAPL", 2, 1), alice.sell("AAPL", 1, 1)
        alice.balance()
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        lines = direct.open(f"http://127.0.0.1:{port}/metrics").read().decode().splitlines()
    assert {
        'matchgate_trades_total{market="AAPL"} 1.0',
        "matchgate_open_orders 1.0",
        "matchgate_commands_total 2.0",
    } <= set(lines)
