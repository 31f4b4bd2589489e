"""Batches, snapshots, old events and salvage: what is stored gives back the venue that clients were told of."""

from concurrent.futures import Future

import msgpack
import pytest
from structlog.testing import capture_logs

from matchgate.engine import state
from matchgate.engine.book.market import BookMarket
from matchgate.engine.rules import RULES_VERSION
from matchgate.gateway.journal.files import FileJournal, segment_name, snapshot_name
from matchgate.gateway.journal.framing import block
from matchgate.gateway.journal.interface import (
    FORMAT_VERSION,
    DamageError,
    JournalError,
    UnavailableError,
    decode_record,
)
from matchgate.gateway.journal.ledger import SLICE_COMMANDS, Ledger
from matchgate.gateway.journal.recovery import MismatchError
from matchgate.gateway.journal.salvage import Survey, salvage
from matchgate.gateway.journal.snapshots import Snapshots
from matchgate.protocol.codec import decode_events, encode
from matchgate.protocol.commands import Cancel
from matchgate.protocol.errors import RejectedError
from support.fakes import FakeDisk, LateWorker
from support.rig import Rig, bid, commit, hash_of, new_ledger, tags


@pytest.fixture
def disk():
    return FakeDisk()


@pytest.fixture
def ledger(disk):
    return new_ledger(disk)


def reopen(disk):
    return Ledger(FileJournal(disk))


def trade(ledger, last, snapshots=()):
    """Up to record `last`, each holds one order with the record's number. Returns the state hash after each."""
    hashes = {}
    for number in range(ledger.number + 1, last + 1):
        ledger.execute(number, "ann", [bid(number)])
        commit(ledger)
        hashes[number] = hash_of(ledger)
        if number in snapshots:
            Snapshots(ledger, None, 1).start()
    return hashes


def events_of(batch):
    return [event for chunk in batch.record.private for event in decode_events(chunk.events)]


@pytest.mark.parametrize(("slices", "ran"), [(1, SLICE_COMMANDS), (2, 2 * SLICE_COMMANDS), (3, 2 * SLICE_COMMANDS + 1)])
def test_a_frame_whose_time_runs_out_is_stored_as_far_as_it_ran(disk, ledger, slices, ran):
    orders, time_is_up = [bid(n + 2) for n in range(2 * SLICE_COMMANDS + 1)], iter([False] * (slices - 1) + [True])
    ledger.execute(1, "bob", [bid(1)]), ledger.execute(1, "cy", [bid(1)])
    assert ledger.execute(1, "ann", orders, encode(orders), lambda: next(time_is_up)) == ran
    assert (commit(ledger).commands, ledger.open_commands, ledger.seal()) == (ran + 2, 0, None)
    assert len(ledger.engine.accounts["ann"].orders) == ran and hash_of(reopen(disk)) == hash_of(ledger)


def test_a_batch_has_the_time_of_its_first_command_and_time_never_runs_backwards(ledger):
    ledger.execute(50, "ann", [bid(1)]), ledger.execute(60, "ann", [bid(2)])
    first = commit(ledger)
    ledger.execute(40, "ann", [bid(3)])
    second = commit(ledger)
    assert [event.time for event in events_of(first) + events_of(second)] == [50] * 3
    assert (first.record.time, second.record.time) == (50, 50)


def test_a_command_that_breaks_the_engine_deep_in_a_frame_is_the_only_one_rejected(disk, monkeypatch):
    class Fragile(BookMarket):
        def place(self, holding, command):
            assert command.id != guilty, "a fault in the engine"
            super().place(holding, command)

    monkeypatch.setattr("matchgate.engine.book.market.MARKET", Fragile)
    ledger, guilty, count = new_ledger(disk), SLICE_COMMANDS + 3, 3 * SLICE_COMMANDS
    ledger.execute(7, "bob", [bid(1)]), ledger.execute(7, "cy", [bid(1)])
    with capture_logs():
        assert ledger.execute(7, "ann", [bid(n) for n in range(1, count + 1)]) == count
    events = events_of(commit(ledger))
    [rejected] = (event for event in events if hasattr(event, "reason"))
    assert (rejected.account, rejected.id, rejected.order, rejected.reason) == ("ann", guilty, guilty, "internal_error")
    assert [event.time for event in events] == [7] * (count + 2) and hash_of(reopen(disk)) == hash_of(ledger)


def forged(ledger, change):
    """A disk with the ledger's records, and the last of them changed under a valid checksum."""
    *earlier, record = map(decode_record, ledger.journal.read(1))
    change(record)
    journal = FileJournal(disk := FakeDisk())
    for each in (*earlier, record):
        journal.append(encode(each))
    return disk


def retold(side, change):
    def change_events(record):
        [chunk] = getattr(record, side)
        chunk.events = msgpack.packb(change(msgpack.unpackb(chunk.events)))

    return change_events


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        (
            retold("private", lambda told: [told[0] | {"qty": 2}]),
            MismatchError,
            "record 2, account 'ann', event 1 diff",
        ),
        (retold("public", lambda told: [told[0] | {"qty": 2}]), MismatchError, "record 2, market 'X', event 1 differs"),
        (retold("private", lambda told: told * 2), MismatchError, "re-run:  nothing"),
        (lambda record: record.private.clear(), MismatchError, "journal: nothing"),
        (lambda record: record.inputs.clear(), MismatchError, "re-run:  nothing"),
        (retold("private", lambda _: 5), DamageError, "record 2 holds unreadable events"),
        (lambda record: setattr(record.inputs[0], "commands", b"?"), MismatchError, "record 2 cannot be run again"),
        (lambda record: setattr(record, "number", 3), DamageError, "found record 3 in place of 2"),
        (lambda record: setattr(record, "time", "noon"), DamageError, "record 2 cannot be read"),
        (lambda record: setattr(record, "rules", RULES_VERSION + 1), JournalError, "upgrade matchgate"),
    ],
)
def test_a_start_is_refused_if_a_record_does_not_give_what_clients_were_told(ledger, change, error, words):
    trade(ledger, 2)
    with pytest.raises(error, match=words):
        reopen(forged(ledger, change))


def test_an_earlier_release_may_have_had_fewer_fields_and_other_words(ledger):
    def older(told):
        del told[0]["order"]
        return [told[0] | {"detail": "no such order"}]

    ledger.execute(1, "ann", [Cancel(1, 9)])
    commit(ledger)
    assert hash_of(reopen(forged(ledger, retold("private", older)))) == hash_of(ledger)


def test_a_follower_compares_the_state_hashes_that_it_can(disk, ledger):
    followers = [reopen(disk) for _ in range(4)]
    for number, with_hash in enumerate((True, False, True), 1):
        ledger.execute(number, "ann", [bid(number)])
        commit(ledger, with_hash=with_hash)

    def follow(check, **options):
        follower = followers.pop()
        follower.journal = FileJournal(forged(ledger, lambda record: setattr(record, "check", check)))
        return follower.follow(**options)

    assert follow((state.LAYOUT, hash_of(ledger)), check_hashes=True) == 2
    assert follow((state.LAYOUT + 1, "of another layout"), check_hashes=True) == 1
    assert follow((state.LAYOUT, "wrong")) == 0
    with pytest.raises(MismatchError, match=f"after record 4 the state hash is {hash_of(ledger)}, not wrong"):
        follow((state.LAYOUT, "wrong"), check_hashes=True)


@pytest.mark.parametrize("change", [{"version": FORMAT_VERSION + 1}, {"rules": RULES_VERSION + 1}, {"engine": 5}])
def test_a_snapshot_that_this_release_cannot_use_is_passed_over(disk, ledger, change):
    hashes = trade(ledger, 6, snapshots=(3, 5))
    ledger.journal.save_snapshot(5, msgpack.packb(msgpack.unpackb(ledger.journal.load_snapshot(5)) | change))
    with capture_logs() as logs:
        again = reopen(disk)
    assert (again.snapshot, hash_of(again)) == (3, hashes[6]) and "snapshot 5" in logs[0]["cause"]


def test_a_snapshot_beyond_the_journal_shows_that_records_are_lost(disk):
    ledger = new_ledger(disk, segment_bytes=1)
    trade(ledger, 3, snapshots=(3,))
    assert (reopen(disk).snapshot, Survey(disk).damage) == (3, [])
    disk.remove(segment_name(3)), disk.remove("end.marker")
    with pytest.raises(DamageError, match="ends at record 2, but a snapshot has record 3"):
        reopen(disk)
    assert Survey(disk).damage == ["the journal ends at record 2, before its newest snapshot"]


@pytest.mark.parametrize(("command", "records"), [(lambda n: Cancel(n, 1), 20), (bid, None)])
def test_snapshots_come_at_even_intervals_but_wait_while_the_state_grows_as_fast(disk, ledger, command, records):
    Snapshots(ledger, None, 100).start()
    for number in range(1, 46):
        snapshots = Snapshots(ledger, None, 100)
        ledger.execute(number, "ann", [command(number)])
        commit(ledger)
        if snapshots.due():
            snapshots.start()
        if number == 30:
            ledger = reopen(disk)
    assert ledger.journal.snapshots() == ([1 + 2 * records, 1 + records, 1] if records else [1])


def test_one_snapshot_is_stored_at_a_time(ledger):
    class Busy:
        def submit(self, *_):
            return job

    job, snapshots = Future(), Snapshots(ledger, Busy(), 0)
    snapshots.start()
    ledger.execute(1, "ann", [Cancel(1, 1)])
    commit(ledger)
    assert not snapshots.due()
    job.set_result(None)
    assert snapshots.due()


@pytest.mark.parametrize("orders", [1, 10_001], ids=["small", "large enough for a child process"])
def test_a_snapshot_stored_in_the_background_holds_the_state_at_its_start(disk, ledger, orders):
    ledger.execute(1, "ann", [bid(n + 1) for n in range(orders)])
    commit(ledger)
    snapshots = Snapshots(ledger, LateWorker(), 1)
    snapshots.start()
    ledger.execute(2, "ann", [Cancel(orders + 1, 1)])
    commit(ledger)
    snapshots.finish()
    again = reopen(disk)
    assert (again.snapshot, hash_of(again)) == (2, hash_of(ledger))


def test_a_snapshot_that_cannot_be_stored_is_a_warning_with_its_cause(disk, ledger):
    def full(*_):
        raise OSError(28, "No space left on device")

    disk.create, snapshots = full, Snapshots(ledger, None, 1)
    with capture_logs() as logs:
        snapshots.start()
    assert "No space left" in logs[0]["cause"]
    assert "No space left" in snapshots.start().result()


def fetch_all(history, public, name, seq, last):
    seqs = []
    for _ in range(100):
        if seq + len(seqs) > last:
            break
        seqs += [msgpack.unpackb(bytes(event))["seq"] for event in history.fetch(public, name, seq + len(seqs))]
    return seqs


def test_old_events_are_found_from_any_number_though_the_index_thins_out(disk, ledger):
    for number in range(1, 401):
        ledger.execute(number, ("bob", "ann")[number % 2], [bid(2 * number), bid(2 * number + 1)])
        [newest] = commit(ledger).record.private
        assert len(ledger.history.fetch(False, newest.name, newest.last)) == 1
    Snapshots(ledger, None, 1).start()
    history, last = reopen(disk).history, ledger.engine.markets["X"].feed.seq
    assert len(history.private["ann"]) < 160
    assert (history.earliest(False, "ann", 400), history.earliest(True, "X", last)) == (1, 1)
    for seq in (1, 2, 3, 4, 37, 200, 399, 400):
        assert fetch_all(history, False, "ann", seq, 400) == list(range(seq, 401))
    assert fetch_all(history, True, "X", 6, last) == list(range(6, last + 1))


def test_a_fetch_does_bounded_work_and_skips_the_records_of_others(ledger):
    for number, name in enumerate(["ann", *["bob"] * 600, "ann"], 1):
        ledger.execute(number, name, [Cancel(number, 1)])
        commit(ledger)
    assert len(ledger.history.fetch(False, "ann", 1)) == 2
    assert 100 < len(ledger.history.fetch(False, "bob", 1)) < 300


@pytest.mark.parametrize(
    ("trouble", "reason"),
    [(UnavailableError("no quorum"), "busy"), (DamageError("bad"), "internal_error"), (OSError(), "internal_error")],
)
def test_old_events_that_cannot_be_read_are_refused_for_now_or_for_good(ledger, trouble, reason):
    def fail(_):
        raise trouble

    trade(ledger, 2)
    ledger.journal.read = fail
    with capture_logs(), pytest.raises(RejectedError) as refusal:
        ledger.history.fetch(False, "ann", 1)
    assert refusal.value.reason == reason


def spoil(disk, number, at=-1):
    """Flip a byte of one record."""
    stored = block(number, next(FileJournal(disk).read(number)))
    [content] = (content for content in disk.files.values() if stored in content)
    content[content.index(stored) + at % len(stored)] ^= 1


@pytest.mark.parametrize("segment_bytes", [1, 1_000, 10**6])
@pytest.mark.parametrize("at", [5, -1], ids=["header", "payload"])
@pytest.mark.parametrize(("snapshots", "start", "end"), [((), 0, 5), ((3, 5), 0, 5), ((6,), 6, 12), ((7, 9), 7, 12)])
def test_salvage_takes_the_line_of_history_that_reaches_furthest(disk, segment_bytes, at, snapshots, start, end):
    hashes = trade(new_ledger(disk, segment_bytes=segment_bytes), 12, snapshots)
    spoil(disk, 6, at)
    survey, target = Survey(disk), FakeDisk()
    assert (len(survey.damage), survey.torn, survey.last) == (1, None, 12) and "offset" in survey.damage[0]
    assert salvage(survey, FileJournal(target)) == (start, end, hashes[end])
    assert (reopen(target).number, hash_of(reopen(target))) == (end - start, hashes[end])


def test_a_survey_tells_a_torn_tail_from_damage(disk):
    trade(new_ledger(disk, segment_bytes=1), 5, snapshots=(2,))
    del disk.files[segment_name(5)][-1]
    survey = Survey(disk)
    assert (survey.damage, survey.last, survey.sound_snapshots) == ([], 4, [2]) and "record 5" in survey.torn
    disk.remove(segment_name(3))
    disk.files[snapshot_name(2)][-1] ^= 1
    del disk.files[segment_name(5)][9:]
    survey = Survey(disk)
    missing, header, snapshot = survey.damage
    assert missing == "records 3 to 3 are missing" and segment_name(5) in header and snapshot_name(2) in snapshot
    assert (survey.torn, survey.sound_snapshots) == (None, [])


def test_there_is_nothing_to_salvage_without_a_first_record_or_a_snapshot(disk, ledger):
    trade(ledger, 3)
    disk.files[segment_name(1)][100] ^= 1
    with pytest.raises(JournalError, match="nothing to salvage"):
        salvage(Survey(disk), FileJournal(FakeDisk()))


@pytest.fixture
def salvaged(disk):
    """Ann's events 1 to 3 are lost with the old records, and 4 and 5 are kept."""
    trade(new_ledger(disk, segment_bytes=1), 6, snapshots=(4,))
    spoil(disk, 2)
    salvage(Survey(disk), FileJournal(target := FakeDisk()))
    return target


def test_a_salvaged_venue_resumes_only_from_the_events_that_it_kept(salvaged):
    rig = Rig(disk=salvaged)
    [refusal] = rig.connect().login("ann", resume=3)
    assert (refusal.reason, refusal.detail) == ("bad_resume", "the events of ann before 4 are lost")
    assert tags(rig.connect().login("ann", resume=4)) == ["welcome", "accepted", "accepted"]
    history = rig.gateway.ledger.history
    assert history.earliest(True, "X", 10) == 7  # Each order made two events on the feed.
    assert history.earliest(False, "silent since", 8) == 9


def test_a_salvaged_venue_never_starts_from_nothing(salvaged):
    assert salvage(Survey(salvaged), FileJournal(FakeDisk())) == (0, 2, hash_of(reopen(salvaged)))
    salvaged.files[snapshot_name(0)][-1] ^= 1
    with pytest.raises(DamageError, match=snapshot_name(0)):
        reopen(salvaged)
    with pytest.raises(JournalError, match="nothing to salvage"):
        salvage(Survey(salvaged), FileJournal(FakeDisk()))
