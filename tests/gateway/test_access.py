"""Keys and roles, over real sockets."""

import json
import stat
from pathlib import Path

import pytest

from matchgate import GatewayUnavailableError, InputError, RejectedError
from matchgate.gateway.front.keyring import make_key
from support.program import eventually, matchgate
from support.wire import Wire, order


@pytest.fixture
def keys(tmp_path):
    for name, role in (("alice", "trader"), ("mallory", "trader"), ("alice", "reader"), ("root", "operator")):
        make_key(tmp_path / "keys", name, role)
    return tmp_path / "keys"


@pytest.fixture
def locked(start_gateway, keys):
    return start_gateway(options=["--keys", str(keys)])


def wire(gateway, file, routing_id):
    key = {name: value.encode() for name, value in json.loads(file.read_text()).items()}
    curve = {"curve_serverkey": key["gateway"], "curve_publickey": key["public"], "curve_secretkey": key["secret"]}
    return Wire(gateway.orders_endpoint, routing_id=routing_id, **curve)


def test_keygen_makes_private_files_and_never_overwrites(tmp_path):
    matchgate("keygen", "alice", "../bob", "--keys", tmp_path / "k")
    files = list((tmp_path / "k").iterdir())
    assert len(files) == 6 and list(tmp_path.iterdir()) == [tmp_path / "k"]
    assert {stat.S_IMODE(file.stat().st_mode) for file in files} == {0o600}
    assert "never overwritten" in matchgate("keygen", "alice", "--keys", tmp_path / "k", status=2).stderr


def test_identity_comes_from_the_key_and_no_key_is_written_down(locked, keys):
    with locked.client(key=keys / "alice.key") as alice, locked.feed(key=keys / "gateway.public") as feed:
        assert alice.account == "alice" and alice.buy("AAPL", 1, 5).wait().status == "open"
        eventually(lambda: feed.book("AAPL").bid == 5)
    with pytest.raises(RejectedError, match="this key is for the account mallory"):
        locked.client("alice", key=keys / "mallory.key")
    matchgate("admin", "revoke", "mallory", "--orders", locked.orders_endpoint, "--key", keys / "root.operator.key")
    locked.stop()
    written = locked.log().encode() + b"".join(file.read_bytes() for file in Path(locked.data).iterdir())
    for file in keys.iterdir():
        key = json.loads(file.read_text())
        assert all(key[part].encode() not in written for part in ("gateway", "public", "secret") if part in key)


def test_a_wrong_key_or_none_is_refused(locked, keys, tmp_path):
    (keys / "mallory.pub").unlink()
    with pytest.raises(RejectedError, match="unknown_key"):
        locked.client(key=keys / "mallory.key")
    with pytest.raises(GatewayUnavailableError, match="may need a key"):
        locked.client("alice", timeout=1)
    with pytest.raises(GatewayUnavailableError, match="does not know this key file"):
        locked.client(key=make_key(tmp_path / "elsewhere", "alice", "trader"), timeout=1)
    (keys / "alice.key").chmod(0o644)
    with pytest.raises(InputError, match="chmod 600"):
        locked.client(key=keys / "alice.key")


def test_a_borrowed_routing_id_gives_nothing(locked, keys):
    routing_id = b"alice's routing id"
    with wire(locked, keys / "alice.key", routing_id) as alice:
        alice.login("alice")
        alice.ask(order(1))

    def borrow():  # ZeroMQ ignores the newcomer until it has seen the owner leave.
        with wire(locked, keys / "mallory.key", routing_id) as mallory:
            mallory.send({"type": "cancel", "id": 2, "order": 1}, {"type": "account"})
            return mallory.socket.poll(1000) and mallory.read(2)

    assert [answer["reason"] for answer in eventually(borrow)] == ["not_logged_in"] * 2
    with wire(locked, keys / "alice.key", b"guessable") as alice:
        assert "routing id" in alice.login("alice")["detail"]
    with locked.client(key=keys / "alice.key") as alice:
        assert len(alice.orders) == 1


def test_each_role_keeps_to_its_own(locked, keys):
    with locked.client(key=keys / "alice.key") as alice, wire(locked, keys / "mallory.key", b"m" * 16) as mallory:
        resting = alice.buy("AAPL", 1, 5).wait()
        assert mallory.login("mallory", role="operator")["reason"] == "forbidden"
        mallory.login("mallory")
        assert mallory.ask({"type": "cancel", "id": 1, "order": resting.id})["reason"] == "unknown_order"
        for message in (
            {"type": "fund", "id": 2, "name": "mallory", "cash": "1000"},
            {"type": "cancel_account", "id": 3, "name": "alice"},
            {"type": "disconnect", "name": "alice"},
            {"type": "account", "name": "alice"},
            {"type": "status"},
        ):
            assert mallory.ask(message)["reason"] == "forbidden"
        with wire(locked, keys / "alice.reader.key", b"r" * 16) as reader:
            assert reader.login("alice")["role"] == "reader"
            assert reader.ask({"type": "cancel", "id": 9, "order": resting.id})["reason"] == "forbidden"
            assert len(reader.ask({"type": "account"})["orders"]) == 1
        assert resting.status == "open"


def test_a_key_made_later_works_until_it_is_revoked(start_gateway, keys):
    gateway = start_gateway(options=["--keys", str(keys), "--private-feed"])
    with pytest.raises(GatewayUnavailableError, match="refused this key"):
        gateway.feed(key=keys / "gateway.public")
    key = make_key(keys, "carol", "trader")
    with gateway.client(key=key) as carol, gateway.feed(key=key) as hers, gateway.feed(key=keys / "alice.key") as feed:
        carol.buy("AAPL", 1, 5).wait()
        eventually(lambda: hers.book("AAPL").bid == 5)
        matchgate("admin", "revoke", "carol", "--orders", gateway.orders_endpoint, "--key", keys / "root.operator.key")
        with pytest.raises(RejectedError, match="revoked"):
            carol.buy("AAPL", 1, 6).wait()
        with gateway.client(key=keys / "alice.key") as alice:
            alice.buy("AAPL", 1, 7).wait()
        eventually(lambda: feed.book("AAPL").bid == 7)
        assert hers._core.tracks["AAPL"].mirror.view().bid == 5
    gateway.stop(kill=True)
    gateway.start()
    with pytest.raises(GatewayUnavailableError, match="refused this key"):
        gateway.client(key=key)
