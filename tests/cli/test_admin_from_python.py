import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import pytest

from matchgate import InputError, RejectedError, admin


@pytest.fixture
def operator(gateway):
    with admin.Operator(gateway.orders_endpoint) as connection:
        yield connection


def test_an_operator_opens_a_market_and_funds_an_account(operator, gateway, capfd):
    operator.add_market("MSFT", kind="book", tick=Decimal("0.05"))
    operator.add_account("carol", cash=1000, positions={"MSFT": 10})
    funded = operator.fund("carol", cash="-250.50", positions={"MSFT": 5})
    assert funded.cash == Decimal("749.50") and "cash 749.5," in repr(funded)
    assert funded.rows() == [{"market": "MSFT", "qty": 15, "bought": 0, "sold": 0, "profit": 0}]
    with gateway.client("carol") as carol:
        carol.buy("MSFT", 2, "10.05").wait()
    [order] = operator.account("carol").orders
    assert order == {"order": 1, "market": "MSFT", "side": "buy", "price": Decimal("10.05"), "qty": 2, "remaining": 2}
    assert capfd.readouterr() == ("", "")


def test_each_change_counts_only_the_orders_that_it_ended(operator, gateway):
    with gateway.client("alice") as alice:
        alice.buy("AAPL", 1, 1), alice.buy("AAPL", 1, 2)
    assert operator.cancel_orders("alice").rows() == [{"orders_ended": 2}]
    assert operator.cancel_orders("alice").orders_ended == 0


def test_markets_go_through_their_phases(operator):
    def phase(market):
        return next(row["phase"] for row in operator.status().rows() if row["market"] == market)

    steps = {"halted": operator.halt, "auction": operator.auction, "open": operator.resume}
    for expected, change in (steps | {"closed": operator.close_market}).items():
        change("AAPL")
        assert phase("AAPL") == expected
    operator.add_market("COIN", kind="prediction", outcomes=["heads", "tails"], liquidity=100)
    operator.resolve("RACE", "B"), operator.void("COIN")
    assert (phase("RACE"), phase("COIN")) == ("resolved", "void")
    assert operator.snapshot() == operator.status().snapshot > 0


def test_bad_input_and_refusals_leave_the_connection_usable(operator):
    with pytest.raises(RejectedError, match="NOPE"):
        operator.halt("NOPE")
    with pytest.raises(InputError, match="cash, positions"):
        operator.fund("carol")
    with pytest.raises(InputError):
        operator.add_market("X", kind=object())
    assert "3 markets" in repr(operator.status())


def test_keys_are_made_and_revoked(start_gateway, tmp_path):
    root = admin.keygen("root", keys=tmp_path, role="operator")
    admin.keygen("alice", keys=str(tmp_path))
    for options, cause in (({}, "never overwritten"), ({"role": "boss"}, "role must be")):
        with pytest.raises(InputError, match=cause):
            admin.keygen("alice", keys=tmp_path, **options)
    with admin.Operator(start_gateway(options=["--keys", str(tmp_path)]).orders_endpoint, key=root) as operator:
        revoked = operator.revoke("alice")
        assert revoked == [key for key in operator.status().keys if key["revoked"]]
        assert [key["account"] for key in revoked] == ["alice"]


def test_history_is_copied_inspected_and_salvaged(gateway, tmp_path, capfd):
    with gateway.client("alice") as alice, admin.Operator(gateway.orders_endpoint) as operator:
        for price in range(1, 30):
            alice.buy("AAPL", 1, price).wait()
        live = operator.status()
        progress = []
        copied = admin.copy(gateway.data, tmp_path / "copy", on_progress=lambda _, share: progress.append(share))
    assert copied.rows() == [{"records": live.record, "state_hash": live.state_hash}] and progress[-1] == 1
    whole = admin.inspect(tmp_path / "copy")
    [run] = whole.rows()
    assert (run["first"], run["last"], whole.damage) == (1, live.record, [])

    segment = tmp_path / "copy" / run["file"]
    content = bytearray(segment.read_bytes())
    content[len(content) // 2] ^= 0xFF
    segment.write_bytes(content)
    found = []
    saved = admin.salvage(tmp_path / "copy", tmp_path / "saved", on_inspected=found.append)
    assert found == [admin.inspect(str(tmp_path / "copy"))] and len(found[0].damage) == 1
    assert saved.end == found[0].records[0]["last"] == live.record - saved.lost < live.record
    assert admin.copy(tmp_path / "saved", tmp_path / "again").state_hash == saved.state_hash
    assert capfd.readouterr() == ("", "")


def test_trouble_with_a_folder_is_an_input_error(tmp_path):
    venue_file, bot = admin.init(tmp_path / "new")
    assert "[markets.AAPL]" in venue_file.read_text() and "class Quoter" in bot.read_text()
    for job, folder, cause in (
        (admin.init, tmp_path / "new", "nothing was written"),
        (admin.init, Path(bot, "inside"), "Not a directory"),
        (admin.inspect, tmp_path / "new", "holds no journal"),
    ):
        with pytest.raises(InputError, match=cause):
            job(folder)


def test_an_operators_connection_does_not_load_the_engine():
    code = "from matchgate.admin import Operator; import sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "matchgate.admin.operator" in loaded and "matchgate.engine" not in loaded
