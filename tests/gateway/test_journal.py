"""Real files: torn tails, damage, snapshots, segments and salvage."""

import re
from pathlib import Path

import pytest
from structlog.testing import capture_logs

from matchgate.engine import state
from matchgate.engine.book.market import BookMarket
from matchgate.gateway import venue_file
from matchgate.gateway.journal.disk import LocalDisk
from matchgate.gateway.journal.files import FileJournal
from matchgate.gateway.journal.framing import block
from matchgate.gateway.journal.interface import DamageError, decode_record
from matchgate.gateway.journal.ledger import Ledger
from matchgate.gateway.journal.recovery import snapshot_bytes
from matchgate.protocol.codec import decode_events, encode
from matchgate.protocol.commands import Place
from support.floor import BOOK, venue_of
from support.program import matchgate
from support.wire import Wire, order

ANY_PORT = ("--orders", "tcp://127.0.0.1:*")


def commit(ledger):
    batch = ledger.seal()
    ledger.journal.append(batch.payload)
    ledger.history.note(batch.record)
    return batch.record


def write_history(path, orders=30, snapshots=(), segment_bytes=10**6):
    """One order a record. Returns the state hash after each record."""
    path.mkdir(exist_ok=True)
    ledger = Ledger(FileJournal(LocalDisk(path), segment_bytes))
    venue_file.set_up(ledger, venue_of(BOOK), 0)
    hashes = {commit(ledger).number: state.state_hash(ledger.engine)}
    for n in range(1, orders + 1):
        ledger.execute(n, "ann", [Place(n, "X", ("buy", "sell")[n % 2], n, 100)])
        hashes[commit(ledger).number] = state.state_hash(ledger.engine)
        if ledger.number in snapshots:
            ledger.journal.save_snapshot(ledger.number, snapshot_bytes(ledger.engine, ledger.history, ledger.number))
    return hashes


def flip(file, offset):
    content = bytearray(file.read_bytes())
    content[offset] ^= 0x10
    file.write_bytes(content)


def contents(path):
    return {file.name: file.read_bytes() for file in Path(path).iterdir()}


def test_a_torn_tail_is_dropped_with_a_warning_and_trading_goes_on(gateway):
    with Wire(gateway.orders_endpoint, "alice") as alice:
        alice.ask(order(1)), alice.ask(order(2))
    gateway.stop(kill=True)
    [segment] = Path(gateway.data).glob("*.journal")
    segment.write_bytes(segment.read_bytes()[:-7])
    gateway.start()
    assert "torn journal tail" in gateway.log()
    with Wire(gateway.orders_endpoint, "alice") as alice:
        assert alice.welcome["last_id"] == 1
        alice.send(order(2, "sell"))
        assert [event["seq"] for event in alice.read(3)] == [2, 3, 4]
    gateway.stop()
    replayed = matchgate("replay", gateway.data, "--verify")
    assert replayed.stderr == "" and replayed.stdout.split()[-1] in gateway.log()


def test_a_cut_at_any_byte_of_the_last_record_loses_that_record_alone(tmp_path):
    write_history(tmp_path, orders=2)
    [segment] = tmp_path.glob("*.journal")
    whole = segment.read_bytes()
    for length in range(whole.rindex(b"\xc1MG1"), len(whole)):
        segment.write_bytes(whole[:length])
        disk = LocalDisk(tmp_path)
        assert Ledger(FileJournal(disk)).number == 2
        disk.close()


def test_a_flip_of_any_earlier_byte_is_damage(tmp_path):
    write_history(tmp_path, orders=2)
    [segment] = tmp_path.glob("*.journal")
    disk = LocalDisk(tmp_path)
    for offset in range(segment.read_bytes().rindex(b"\xc1MG1")):
        flip(segment, offset)
        with pytest.raises(DamageError, match=rf"{segment.name}, offset \d+"):
            FileJournal(disk)
        flip(segment, offset)


def test_damage_stops_the_start_names_the_place_and_changes_nothing(gateway):
    with Wire(gateway.orders_endpoint, "alice") as alice:
        alice.ask(order(1))
    gateway.stop()
    [segment] = Path(gateway.data).glob("*.journal")
    flip(segment, segment.read_bytes().rindex(b"accepted"))  # The last command is safe too, after a clean stop.
    before = contents(gateway.data)
    refusal = matchgate("serve", "--data", gateway.data, *ANY_PORT, status=4).stderr
    assert re.search(rf"{segment}, offset \d+: record 2 fails its checksum", refusal)
    assert contents(gateway.data) == before


def test_a_damaged_snapshot_falls_back_to_the_one_before(tmp_path):
    hashes = write_history(tmp_path, snapshots=(10, 20))
    flip(tmp_path / "000000000020.snapshot", 100)
    with capture_logs() as logs:
        ledger = Ledger(FileJournal(LocalDisk(tmp_path)))
    assert (ledger.snapshot, state.state_hash(ledger.engine)) == (10, hashes[31])
    assert "damaged snapshot" in logs[0]["event"]


def test_a_start_reads_no_segment_that_a_snapshot_covers(tmp_path):
    hashes = write_history(tmp_path, snapshots=(25,), segment_bytes=1000)
    opened = set()

    class Watched(LocalDisk):
        def read(self, name, offset, size):
            opened.add(name)
            return super().read(name, offset, size)

    assert state.state_hash(Ledger(FileJournal(Watched(tmp_path))).engine) == hashes[31]
    assert min(opened) > "000000000020" and len(list(tmp_path.glob("*.journal"))) > 8


def test_a_missing_segment_is_damage(tmp_path):
    write_history(tmp_path, segment_bytes=1000)
    sorted(tmp_path.glob("*.journal"))[3].unlink()
    assert "offset" in matchgate("serve", "--data", tmp_path, *ANY_PORT, status=4).stderr
    assert "are missing" in matchgate("inspect", tmp_path, status=4).stdout


def test_salvage_keeps_what_comes_before_the_damage(tmp_path):
    hashes = write_history(tmp_path / "old")
    assert "No damage" in matchgate("inspect", tmp_path / "old").stdout
    [segment] = (tmp_path / "old").glob("*.journal")
    flip(segment, len(segment.read_bytes()) // 2)
    before = contents(tmp_path / "old")
    said = matchgate("inspect", tmp_path / "old", "--salvage", tmp_path / "new").stdout
    end = int(re.search(r"as of record (\d+)", said)[1])
    assert 10 < end < 20 and f"Records {end + 1} to 31 are LOST" in said
    assert hashes[end] in matchgate("replay", tmp_path / "new", "--verify").stdout
    assert contents(tmp_path / "old") == before
    assert "not empty" in matchgate("inspect", tmp_path / "old", "--salvage", tmp_path / "new", status=2).stderr


def test_salvage_goes_round_the_damage_by_a_later_snapshot(tmp_path, start_gateway):
    hashes = write_history(tmp_path / "old", snapshots=(25,))
    flip(tmp_path / "old" / "000000000001.journal", 2000)
    assert "LOST" not in matchgate("inspect", tmp_path / "old", "--salvage", tmp_path / "new").stdout
    assert hashes[31] in matchgate("replay", tmp_path / "new", "--verify").stdout
    with Wire(start_gateway(data=tmp_path / "new").orders_endpoint) as ann:
        assert ann.login("ann", resume=1)["reason"] == "bad_resume"
        assert ann.login("ann")["last_id"] == 30


def test_damage_in_old_history_refuses_the_resume_and_spares_the_venue(tmp_path, start_gateway):
    write_history(tmp_path, snapshots=(25,), segment_bytes=1000)
    flip(sorted(tmp_path.glob("*.journal"))[0], -5)
    with Wire(start_gateway(data=tmp_path).orders_endpoint, "ann", resume=1) as ann:
        assert ann.read()[0]["reason"] == "internal_error"
        assert ann.login("ann")["last_id"] == 30
        assert ann.ask(order(31, market="X"))["type"] == "accepted"


def test_verify_names_the_first_event_that_differs(tmp_path):
    write_history(tmp_path, orders=4)
    payloads = list(FileJournal(LocalDisk(tmp_path)).read(1))
    record = decode_record(payloads[2])
    record.private[0].events = record.private[0].events.replace(b"\xa5price\x64\xa4left", b"\xa5price\x65\xa4left", 1)
    segment = tmp_path / "000000000001.journal"
    segment.write_bytes(segment.read_bytes().replace(block(3, payloads[2]), block(3, encode(record))))
    said = matchgate("replay", tmp_path, "--verify", status=1).stderr
    assert "record 3, account 'ann', event 3 differs" in said and "'price': 101" in said and "'price': 100" in said


def test_a_journal_from_a_later_release_is_refused_by_name(tmp_path):
    header = encode({"format": "matchgate journal", "version": 99, "rules": 1})
    (tmp_path / "000000000001.journal").write_bytes(block(0, header))
    assert "upgrade matchgate" in matchgate("serve", "--data", tmp_path, *ANY_PORT, status=4).stderr


def test_an_expiry_that_breaks_the_engine_becomes_a_cancel(tmp_path, monkeypatch):
    class Fragile(BookMarket):
        def expire(self, order):
            super().expire(order)
            raise ZeroDivisionError

    monkeypatch.setattr("matchgate.engine.book.market.MARKET", Fragile)
    write_history(tmp_path, orders=0)
    ledger = Ledger(FileJournal(LocalDisk(tmp_path)))
    ledger.execute(1, "bob", [Place(1, "X", "buy", 5, 1, expires=5)])
    commit(ledger)
    with capture_logs():
        ledger.execute(9, "bob", [Place(2, "X", "buy", 5, 1)])
    events = decode_events(commit(ledger).private[0].events)
    assert [(event.order, getattr(event, "reason", None)) for event in events] == [(1, "internal_error"), (2, None)]
    assert state.state_hash(Ledger(FileJournal(LocalDisk(tmp_path))).engine) == state.state_hash(ledger.engine)


def test_a_command_that_breaks_the_engine_is_rejected_and_never_stored(tmp_path, monkeypatch):
    class Fragile(BookMarket):
        def place(self, holding, command):
            super().place(holding, command)
            if command.qty == 13:
                raise ZeroDivisionError

    monkeypatch.setattr("matchgate.engine.book.market.MARKET", Fragile)
    write_history(tmp_path, orders=3)
    ledger = Ledger(FileJournal(LocalDisk(tmp_path)))
    with capture_logs():
        ledger.execute(9, "bob", [Place(1, "X", "buy", 5, 1)])
        ledger.execute(9, "bob", [Place(n, "X", "buy", qty, 1) for n, qty in ((2, 13), (3, 7), (4, 13))])
    events = decode_events(commit(ledger).private[0].events)
    assert [getattr(event, "reason", "accepted") for event in events] == ["accepted", "internal_error"] * 2
    assert list(ledger.engine.accounts["bob"].orders) == [1, 3]
    assert state.state_hash(Ledger(FileJournal(LocalDisk(tmp_path))).engine) == state.state_hash(ledger.engine)
