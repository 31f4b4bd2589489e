"""Each folder of tests/stored was written by a release, and must open whole in every later one. Never rewrite one.

A folder has a data directory, the same history as a stream's messages and objects, the private events that
clients were told, and their accounts at the end. Its orders are generated.
`rules-2` trades on from `format-1`, with paused tasks, tags and a correction of the clock.
"""

import json
import shutil
from pathlib import Path
from types import SimpleNamespace

import msgpack
import pytest

from matchgate.engine.state import state_hash
from matchgate.gateway.cluster.stream_journal import StreamJournal
from matchgate.gateway.journal.disk import LocalDisk
from matchgate.gateway.journal.files import FileJournal
from matchgate.gateway.journal.ledger import Ledger
from support.program import matchgate
from support.wire import Wire, order

pytestmark = pytest.mark.parametrize(
    "stored", sorted(Path(__file__).with_name("stored").iterdir()), ids=lambda p: p.name
)


def within(old, new):
    """A later release may add fields."""
    if isinstance(old, dict):
        return all(within(value, new.get(name)) for name, value in old.items())
    if isinstance(old, list):
        return len(old) == len(new) and all(map(within, old, new))
    return old == new


def test_the_journal_replays_to_the_events_that_clients_were_told(stored):
    assert "Verified" in matchgate("replay", stored / "data", "--verify", "--expect", stored / "events.jsonl").stdout


@pytest.mark.parametrize("with_snapshot", [True, False])
def test_a_gateway_opens_it_resumes_and_trades_on(stored, with_snapshot, start_gateway, tmp_path):
    shutil.copytree(
        stored / "data", tmp_path / "data", ignore=None if with_snapshot else shutil.ignore_patterns("*.snapshot")
    )
    gateway = start_gateway(data=tmp_path / "data")
    assert "warning" not in gateway.log()
    told = [json.loads(line) for line in (stored / "events.jsonl").read_text().splitlines()]
    for name, report in json.loads((stored / "accounts.json").read_text()).items():
        with Wire(gateway.orders_endpoint, name, resume=1) as bot:
            own = [event for event in told if event["account"] == name]
            assert within(own, bot.read(len(own))) and within(report, bot.ask({"type": "account"}))
    with Wire(gateway.orders_endpoint, "ann") as ann:
        first = ann.welcome["last_id"] + 1
        ann.send(
            order(first, qty=1, price=None, market="X"),
            order(first + 1, qty=10**6, price=None, market="VOTE", event="OH"),
        )
        assert [event["type"] for event in ann.read(2)] == ["accepted", "fill"]
        assert ann.ask({"type": "heartbeat"})["type"] != "rejected" and all(e["type"] != "rejected" for e in ann.unread)


def test_the_streams_messages_hold_the_same_history(stored):
    messages, objects = msgpack.unpackb((stored / "stream.msgpack").read_bytes())
    stream = SimpleNamespace(
        address="stored",
        describe=lambda create: SimpleNamespace(state=SimpleNamespace(first_seq=1, last_seq=len(messages))),
        get=lambda first, count: messages[first - 1 : first - 1 + count],
        objects=lambda: list(objects),
        get_object=objects.get,
    )
    on_stream, on_disk = StreamJournal(stream), FileJournal(LocalDisk(stored / "data"))
    assert list(on_stream.read(1)) == list(on_disk.read(1))
    ledger = Ledger(on_stream)
    assert ledger.snapshot > 0 and state_hash(ledger.engine) == state_hash(Ledger(on_disk).engine)
