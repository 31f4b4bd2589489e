"""The journal's files: their bytes, what is synced, and what a start makes of them."""

import errno
import fcntl
import os
import stat
import struct
import zlib

import pytest
from structlog.testing import capture_logs

from matchgate.engine.rules import RULES_VERSION
from matchgate.gateway.journal.disk import LocalDisk
from matchgate.gateway.journal.files import FileJournal
from matchgate.gateway.journal.framing import HEADER_BYTES, block
from matchgate.gateway.journal.interface import FORMAT_VERSION, DamageError, JournalError
from matchgate.protocol.codec import encode
from support.fakes import FakeDisk

FIRST = "000000000001.journal"
PAYLOADS = [b"record %d" % n * (n % 3 + 1) for n in range(1, 31)]


def disk_with(payloads, **options):
    disk = FakeDisk()
    journal = FileJournal(disk, **options)
    for payload in payloads:
        journal.append(payload)
    return disk


def header(version=FORMAT_VERSION, rules=RULES_VERSION):
    return block(0, encode({"format": "matchgate journal", "version": version, "rules": rules}))


def test_a_segment_has_the_documented_bytes():
    fields = b"\xc1MG1" + struct.pack("<IQI", 5, 1, zlib.crc32(b"hello"))
    assert disk_with([b"hello"]).files == {
        FIRST: header() + fields + struct.pack("<I", zlib.crc32(fields)) + b"hello",
        "end.marker": block(0, struct.pack("<QQ", 1, 0)),
    }


def test_a_full_segment_gives_way_to_one_named_by_its_first_record():
    two_records = len(header()) + 2 * (HEADER_BYTES + 1)
    disk = disk_with([b"a", b"b", b"c", b"d", b"e"], segment_bytes=two_records)
    assert disk.names() == [FIRST, "000000000003.journal", "000000000005.journal", "end.marker"]


def test_reading_can_start_at_any_record_of_any_segment():
    journal = FileJournal(disk_with(PAYLOADS[:20], segment_bytes=200), segment_bytes=200)
    for payload in PAYLOADS[20:]:
        journal.append(payload)
    for start in [*range(1, 32), *range(31, 0, -1)]:
        assert list(journal.read(start)) == PAYLOADS[start - 1 :]


def test_a_segment_that_a_crash_left_empty_is_used_and_not_made_twice():
    disk = disk_with([b"a"], segment_bytes=1)
    disk.create("000000000002.journal", header())
    journal = FileJournal(disk, segment_bytes=1)
    journal.append(b"b")
    assert list(journal.read(1)) == list(FileJournal(disk).read(1)) == [b"a", b"b"]


@pytest.mark.parametrize("tail", [block(2, b"lost")[:-1], block(2, b"lost")[:9], block(2, b"lost")[:-1] + b"?", b"\0"])
def test_a_torn_tail_is_kept_aside_and_the_next_record_takes_its_place(tail):
    disk = disk_with([b"safe"])
    sound, marker = bytes(disk.files[FIRST]), {"end.marker": bytes(disk.files["end.marker"])}
    disk.files[FIRST] += tail
    journal = FileJournal(disk)
    assert (journal.last, disk.files) == (1, {FIRST: sound + tail} | marker)
    with capture_logs() as logs:
        journal.repair()
        journal.append(b"next")
        journal.repair()
    assert disk.files == {FIRST: sound + block(2, b"next"), "000000000002.torn": tail} | marker and len(logs) == 1


@pytest.mark.parametrize(
    ("rest", "words"),
    [
        (block(2, b"lost")[:-1] + b"?" + b"\0", "record 2 fails its checksum"),
        (b"?" + block(2, b"next"), "a record's header is damaged"),
        (b"?\xc1MG1" + block(3, b"next"), "a record's header is damaged"),
        (block(3, b"next"), "found record 3 in place of 2"),
    ],
)
def test_what_no_crash_could_leave_is_damage_and_is_named_with_its_place(rest, words):
    disk = disk_with([b"safe"])
    place = f"{FIRST}, offset {disk.size(FIRST)}"
    disk.files[FIRST] += rest
    with pytest.raises(DamageError, match=f"{place}: {words}"):
        FileJournal(disk)


def test_an_old_segment_that_is_cut_short_is_damage():
    disk = disk_with([b"first", b"second"], segment_bytes=1)
    del disk.files[FIRST][-1]
    with pytest.raises(DamageError, match=rf"{FIRST}, offset \d+: record 1 is cut short"):
        list(FileJournal(disk).read(1))


@pytest.mark.parametrize("kept", ["000000000002.journal", "000000000001.snapshot"])
def test_a_directory_without_its_first_segment_is_not_taken_for_a_new_one(kept):
    disk = disk_with([b"a", b"b"], segment_bytes=1)
    FileJournal(disk).save_snapshot(1, b"state")
    disk.files = {kept: disk.files[kept]}
    with pytest.raises(DamageError, match=f"{FIRST} is missing"):
        FileJournal(disk)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (header(version=FORMAT_VERSION + 1), "upgrade matchgate"),
        (header(rules=RULES_VERSION + 1), "upgrade matchgate"),
        (block(0, b"\x01"), "not a journal segment"),
    ],
)
def test_a_segment_of_a_later_release_or_another_program_is_refused(content, words):
    disk = FakeDisk()
    disk.create(FIRST, content)
    with pytest.raises(JournalError, match=f"{FIRST}.*{words}"):
        FileJournal(disk)


def test_the_three_newest_snapshots_are_kept_and_so_is_a_salvaged_start():
    disk = disk_with([b"a"])
    disk.create("000000000009.snapshot.bak", b"a copy made by hand")
    journal = FileJournal(disk)
    for number in range(6):
        journal.save_snapshot(number, b"state %d" % number)
    assert [journal.load_snapshot(n) for n in journal.snapshots()] == [b"state 5", b"state 4", b"state 3", b"state 0"]


def test_a_full_disk_is_named_and_the_record_is_not_counted():
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    disk = disk_with([b"a"])
    journal, disk.append, disk.create = FileJournal(disk), full, full
    with pytest.raises(JournalError, match=r"No space left on device.*not acknowledged"):
        journal.append(b"b")
    with pytest.raises(JournalError, match=r"000000000001\.snapshot: No space left on device"):
        journal.save_snapshot(1, b"state")
    assert journal.last == 1


@pytest.fixture
def disk(tmp_path):
    disk = LocalDisk(tmp_path / "venue" / "data")
    disk.lock()
    yield disk
    disk.close()


def test_a_data_directory_is_private_and_has_one_writer_at_a_time(disk):
    disk.create(FIRST, b"orders")
    assert [stat.S_IMODE(path.stat().st_mode) for path in (disk.path, disk.path / FIRST)] == [0o700, 0o600]
    second = LocalDisk(disk.path)
    with pytest.raises(JournalError, match="in use by another gateway"):
        second.lock()
    disk.close()
    second.lock()
    second.close()
    with pytest.raises(JournalError, match=f"cannot use .*{FIRST} as a data directory"):
        LocalDisk(disk.path / FIRST).lock()


def test_a_real_file_reads_back_as_it_was_last_written(disk):
    (disk.path / ".journal.tmp").write_bytes(b"left by a crash")
    disk.create(FIRST, b"old")
    assert disk.read(FIRST, 0, 99) == b"old"
    disk.create(FIRST, b"new")
    disk.append(FIRST, b" and torn")
    disk.seal(FIRST, 7)
    disk.append(FIRST, b" more")
    assert (disk.read(FIRST, 1, 99), disk.size(FIRST), disk.names()) == (b"ew and more", 12, [FIRST])
    disk.remove(FIRST), disk.remove(FIRST)
    with pytest.raises(FileNotFoundError):
        disk.read(FIRST, 0, 99)


def test_every_write_is_whole_and_synced_even_if_the_system_takes_it_in_pieces(disk, monkeypatch):
    write, synced = os.write, set()

    def write_two_bytes(descriptor, data):
        synced.add(bool(fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_DSYNC))
        return write(descriptor, data[:2])

    with monkeypatch.context() as patch:
        patch.setattr(os, "write", write_two_bytes)
        disk.create(FIRST, b"header")
        disk.append(FIRST, b" record")
    assert ((disk.path / FIRST).read_bytes(), synced) == (b"header record", {True})


def test_a_new_name_and_a_cut_are_made_durable(tmp_path, monkeypatch):
    disk, synced = LocalDisk(tmp_path / "data"), []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_ino))
    disk.lock()
    disk.create(FIRST, b"header")
    disk.seal(FIRST, 6)
    disk.close()
    assert synced == [path.stat().st_ino for path in (tmp_path, disk.path, disk.path / FIRST, disk.path)]


def test_many_segments_do_not_use_up_the_open_files(disk):
    before = len(os.listdir("/dev/fd"))
    for number in range(30):
        (disk.path / str(number)).write_bytes(b"%d" % number)
    assert [int(disk.read(str(number), 0, 9)) for number in [*range(30)] * 2] == [*range(30)] * 2
    assert len(os.listdir("/dev/fd")) < before + 15
    disk.close()
    assert len(os.listdir("/dev/fd")) < before
