"""The end marker, the start after a failed sync, and what is synced beside the journal."""

import errno
import os
import random
import shutil
import tempfile
from pathlib import Path

import pytest
from structlog.testing import capture_logs

from matchgate import admin
from matchgate.gateway.front.keyring import Keyring, make_key
from matchgate.gateway.journal.disk import LocalDisk
from matchgate.gateway.journal.files import FileJournal, segment_name
from matchgate.gateway.journal.framing import block
from matchgate.gateway.journal.interface import DamageError, JournalError
from matchgate.gateway.journal.marker import MARKER_NAME, read_marker
from matchgate.gateway.journal.salvage import Survey
from matchgate.protocol.keys import read_key
from support.fakes import FakeDisk
from support.program import matchgate
from support.rig import STEP_S, Rig, bid
from support.simulator import simulate
from support.wire import Wire, order

NOBODY = 65534


def written(count, segment_bytes=10**6):
    journal = FileJournal(disk := FakeDisk(random.Random(0)), segment_bytes)
    for number in range(1, count + 1):
        journal.append(b"%d" % number)
    return disk, journal


@pytest.mark.parametrize("gone", [[3], [2, 3], [1, 2, 3]])
def test_missing_newest_segments_are_noticed_even_after_a_power_cut(gone):
    disk, _ = written(3, segment_bytes=1)
    disk.cut_power()
    for first in gone:
        disk.remove(segment_name(first))
    with pytest.raises(DamageError, match=f"{segment_name(3)} is missing.*--salvage"):
        FileJournal(disk)
    assert Survey(disk).damage == [f"{segment_name(3)} is missing, and with it the journal's end"]


def test_a_cut_at_any_byte_before_the_last_record_is_damage_and_one_within_it_is_not():
    disk, journal = written(4)
    journal.mark_end()
    whole = bytes(disk.files[segment_name(1)])
    for length in range(len(whole)):
        disk.files[segment_name(1)] = bytearray(whole[:length])
        if length < whole.index(block(4, b"4")):
            with pytest.raises(DamageError):
                FileJournal(disk)
            assert Survey(disk).damage and Survey(disk).last == 3
        else:
            assert (FileJournal(disk).last, Survey(disk).damage) == (3, [])


def test_a_torn_or_absent_marker_is_ignored_and_written_anew():
    disk, journal = written(4)
    journal.mark_end()
    whole = bytes(disk.files.pop(MARKER_NAME))
    flipped = [whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in range(len(whole))]
    for content in [None, *(whole[:at] for at in range(len(whole))), *flipped]:
        disk.files |= {} if content is None else {MARKER_NAME: bytearray(content)}
        assert read_marker(disk) == (0, 0) and Survey(disk).damage == []
        FileJournal(disk).mark_end()
        assert disk.files[MARKER_NAME] == whole


def test_a_running_gateway_moves_the_marker_when_it_has_changed_and_a_clean_stop_syncs_it():
    rig = Rig(disk=FakeDisk(random.Random(0)))
    bot = rig.login("ann")
    bot.send(bid(1)), bot.send(bid(2))
    assert read_marker(rig.disk).record == 0
    rig.wait(STEP_S)
    assert read_marker(rig.disk).record == 2 and rig.disk.overwritten.pop(MARKER_NAME)
    rig.disk.overwrite = None
    rig.wait(1)
    del rig.disk.overwrite
    rig.gateway.close()
    assert read_marker(rig.disk).record == 3 and not rig.disk.overwritten


def test_a_marker_that_cannot_be_written_costs_one_warning_and_no_record():
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    disk, journal = written(1, segment_bytes=1)
    disk.overwrite = full
    with capture_logs() as logs:
        journal.append(b"2"), journal.mark_end()
    assert len(logs) == 1 and list(FileJournal(disk).read(1)) == [b"1", b"2"]


@pytest.mark.parametrize("reader", [FileJournal, Survey])
def test_a_reader_beside_a_writer_never_finds_the_marker_ahead(reader):
    disk, journal = written(2, segment_bytes=1)

    class Busy:
        """The writer starts a segment after every look that the reader takes."""

        def __getattr__(self, name):
            def look(*args):
                seen = getattr(disk, name)(*args)
                journal.append(b"more")
                return seen

            return look

    opened = reader(Busy())
    assert opened.last > 2 and not getattr(opened, "damage", None)


def test_every_command_says_that_the_end_is_lost_and_salvage_is_the_way_out(gateway, tmp_path):
    with Wire(gateway.orders_endpoint, "alice") as alice:
        alice.ask(order(1))
        segment = Path(gateway.data, segment_name(1))
        size = segment.stat().st_size
        alice.ask(order(2)), alice.ask(order(3))
    gateway.stop()
    os.truncate(segment, size)
    for command in (
        ("serve", "--data", gateway.data, "--orders", "tcp://127.0.0.1:*"),
        ("replay", gateway.data),
        ("copy", gateway.data, tmp_path / "copy"),
    ):
        [line] = matchgate(*command, status=4).stderr.splitlines()
        assert "ends at record 2, but the journal had reached at least record 4" in line and "--salvage" in line
    assert "ends at record 2" in admin.inspect(gateway.data).damage[0]
    salvaged = admin.salvage(gateway.data, tmp_path / "new")
    assert (salvaged.end, salvaged.lost, admin.inspect(tmp_path / "new").damage) == (2, 2, [])


@pytest.mark.parametrize("segment_bytes", [1, 10**6], ids=["making a segment", "appending"])
def test_what_is_acknowledged_after_a_failed_sync_and_a_restart_survives_a_power_cut(segment_bytes):
    kept = set()
    for seed in range(20):
        disk, journal = written(1, segment_bytes)
        disk.rng, disk._fault = random.Random(seed), lambda: "sync_fails"
        with pytest.raises(JournalError, match="not acknowledged"):
            journal.append(b"in doubt")
        del disk._fault
        journal = FileJournal(disk, segment_bytes)
        kept.add((journal.last, len(disk.names())))
        with capture_logs():
            journal.repair()
        journal.append(b"acknowledged")
        seen = list(journal.read(1))
        disk.cut_power()
        assert list(FileJournal(disk).read(1)) == seen
    assert len(kept) == 2  # The failed write was both seen and not seen by a restart.


class TrustsASecondSync(FakeDisk):
    """Stands for a gateway that reads its last record from the page cache, and only syncs again."""

    def drop_cache(self, name):
        pass

    def overwrite(self, name, offset, data):
        if name == MARKER_NAME:
            super().overwrite(name, offset, data)


def test_the_simulator_catches_a_start_that_only_syncs_again():
    with pytest.raises(AssertionError, match=r"seed \d+ failed") as caught:
        for seed in range(100):
            simulate(seed, disk_type=TrustsASecondSync)
    assert isinstance(caught.value.__cause__, DamageError)
    simulate(seed)


def test_a_real_start_drops_the_cache_and_writes_the_last_record_again_before_it_syncs(tmp_path, monkeypatch):
    disk, calls = LocalDisk(tmp_path), []
    journal = FileJournal(disk)
    journal.append(b"first"), journal.append(b"last")
    segment = tmp_path / segment_name(1)
    before = segment.read_bytes()

    def spy(name, real):
        def call(descriptor, *args):
            if os.fstat(descriptor).st_ino == segment.stat().st_ino:
                calls.append((name, *(bytes(arg) for arg in args if isinstance(arg, memoryview))))
            return real(descriptor, *args)

        return call

    for name in ("posix_fadvise", "pread", "write", "fsync"):
        monkeypatch.setattr(os, name, spy(name, getattr(os, name)))
    FileJournal(disk).repair()
    disk.close()
    assert calls[0] == ("posix_fadvise",) and calls[-2:] == [("write", block(2, b"last")), ("fsync",)]
    assert segment.read_bytes() == before


def test_each_key_file_is_synced_before_it_has_its_name_and_its_directory_after(tmp_path, monkeypatch):
    keys, synced = tmp_path / "new" / "keys", []

    def note(descriptor):
        status = os.fstat(descriptor)
        synced.append((status.st_ino, status.st_size, len(list(keys.glob("[!.]*")))))

    monkeypatch.setattr(os, "fsync", note)
    make_key(keys, "ann", "trader")
    assert [inode for inode, *_ in synced[:2]] == [keys.parent.stat().st_ino, tmp_path.stat().st_ino]
    files = [(keys / name).stat() for name in ("gateway.secret", "gateway.public", "ann.pub", "ann.key")]
    assert synced[2::2] == [(file.st_ino, file.st_size, named) for named, file in enumerate(files)]
    assert [(inode, named) for inode, _, named in synced[3::2]] == [(keys.stat().st_ino, n) for n in (1, 2, 3, 4)]


def test_keygen_goes_on_after_a_crash_between_the_gateways_two_files(tmp_path):
    make_key(tmp_path, "ann", "trader")
    (tmp_path / "gateway.public").unlink()
    assert read_key(make_key(tmp_path, "bob", "trader")).gateway == Keyring(tmp_path).own.public


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_data_directory_works_under_a_parent_that_cannot_be_listed():
    parent = Path(tempfile.mkdtemp())
    (data := parent / "data").mkdir()
    if os.getuid() == 0:
        os.chown(data, NOBODY, NOBODY)
    parent.chmod(0o711 if os.getuid() == 0 else 0o111)
    try:
        if not (child := os.fork()):
            status = 1
            try:
                os.setuid(os.getuid() or NOBODY)
                (disk := LocalDisk(data)).lock()
                FileJournal(disk).append(b"kept")
                make_key(data, "ann", "trader")
                status = 2 if os.access(parent, os.R_OK) else 0
            finally:
                os._exit(status)
        assert os.waitpid(child, 0)[1] == 0
        assert b"kept" in (data / segment_name(1)).read_bytes()
    finally:
        parent.chmod(0o700)
        shutil.rmtree(parent)
