"""Whatever the bytes, a parser of ours gives a result or one of our own errors."""

import gzip
import json
import random
from collections import Counter

import msgpack
import pytest
import structlog

from matchgate import InputError, MatchgateError
from matchgate.engine.state import state_hash
from matchgate.gateway.journal.files import FileJournal
from matchgate.gateway.journal.framing import HEADER_BYTES, block
from matchgate.gateway.journal.interface import JournalError
from matchgate.gateway.journal.ledger import Ledger
from matchgate.gateway.journal.salvage import Survey, salvage
from matchgate.gateway.venue_file import default_text, read_venue
from matchgate.readers.logs import open_log
from matchgate.readers.source import Source
from matchgate.readers.steps import Dialect
from matchgate.replay.runner import Replay
from support.fakes import FakeDisk
from support.floor import Floor
from support.fuzz import fuzz_frames, mutate_bytes
from support.simulator import World
from support.wire import order


@pytest.fixture(autouse=True)
def quiet():
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger("critical"))
    yield
    structlog.reset_defaults()


def test_mutated_frames_are_answered_and_rejected_ones_change_nothing():
    seen = sum((fuzz_frames(seed, 250) for seed in range(40)), Counter())
    assert {"malformed", "unknown_type", "unknown_field", "bad_value", "bad_event", "not rejected"} <= set(seen)


@pytest.fixture
def stored():
    world = World(3)
    world.snapshot_every, world.segment_bytes = 60, 8_000
    world.loss = world.crash_rate = world.disk.fault_rate = 0
    world.run(steps=60)
    world.gateway.close()
    assert any(name.endswith(".snapshot") for name in world.disk.files)
    return world.disk.files, state_hash(world.gateway.ledger.engine)


def disk_with(files):
    disk = FakeDisk()
    disk.files = {name: bytearray(content) for name, content in files.items()}
    return disk


def test_a_mutated_data_directory_loads_whole_or_says_what_it_lost(stored):
    (files, true_hash), rng, outcomes = stored, random.Random(1), Counter()
    for _ in range(300):
        name = rng.choice(list(files))
        disk = disk_with(files | {name: mutate_bytes(rng, files[name])})
        try:
            journal = FileJournal(disk)
            assert state_hash(Ledger(journal).engine) == true_hash or journal.torn
            outcomes["loaded"] += 1
        except JournalError:
            outcomes["refused"] += 1
        try:
            salvage(Survey(disk), FileJournal(FakeDisk()))
        except JournalError:
            outcomes["beyond salvage"] += 1
    assert outcomes["loaded"] > 50 and outcomes["refused"] > 10 and outcomes["beyond salvage"] < 30


def test_nonsense_under_a_valid_checksum_is_an_error_of_ours(stored):
    (files, _), rng, refused = stored, random.Random(2), 0
    snapshot = max(name for name in files if name.endswith(".snapshot"))
    payloads = list(FileJournal(disk_with(files)).read(1))[:12]
    for _ in range(400):
        forged = block(int(snapshot[:12]), mutate_bytes(rng, files[snapshot][HEADER_BYTES:]))
        journal, at = FileJournal(FakeDisk()), rng.randrange(len(payloads))
        for number, payload in enumerate(payloads):
            journal.append(mutate_bytes(rng, payload) if number == at else payload)
        for each in (journal, FileJournal(disk_with(files | {snapshot: forged}))):
            try:
                Ledger(each)
            except JournalError:
                refused += 1
    assert refused > 300


LINES = [order(n, market="X", expires=10**10) | {"account": "a", "time": n} for n in (1, 2)]
FILES = {
    "jsonl": "\n".join(map(json.dumps, LINES)).encode(),
    "msgpack": b"".join(map(msgpack.packb, LINES)),
    "csv": b'time;type;id;side;qty;price;bundle\n31/01/2024 9:30;order;1;buy;5;"1.024,50";A=1\n;amend;1;;4;;\n',
    "lobster": b"34200.1,1,11,10,1000000,-1\n34200.2,2,11,3,1000000,-1\n34201,4,11,4,1000000,-1\n34202,5,0,1,5,1\n",
    "gzip": gzip.compress(b"side,qty,price\n" + b"buy,1,2\n" * 9, mtime=0),
    "utf-16": "side,qty,price\nbuy,1,2\n".encode("utf-16"),
}


@pytest.mark.parametrize("kind", FILES)
def test_a_mutated_file_of_orders_is_read_or_refused_by_name(kind, tmp_path):
    rng, path, read = random.Random(kind), tmp_path / "orders", 0
    for _ in range(500):
        path.write_bytes(mutate_bytes(rng, FILES[kind]))
        replay = Replay()
        try:
            with Source(path, lambda _: None) as source:
                read += bool(list(replay.run_steps(open_log(source, replay.units_of, Dialect()).steps)))
        except InputError as error:
            assert "orders" in str(error)
    assert 0 < read < 500


def test_a_mutated_venue_file_is_read_or_refused_by_name(tmp_path):
    rng, path, refused = random.Random(3), tmp_path / "venue.toml", 0
    text = "\n".join(line.partition("#")[0] for line in default_text().splitlines() if line[:1] not in ("", "#"))
    for _ in range(1_500):
        path.write_bytes(mutate_bytes(rng, text.encode()))
        try:
            read_venue(path)
        except MatchgateError as error:
            refused += "venue.toml" in str(error)
    assert refused > 1_000


def test_a_mutated_event_expression_trades_or_gets_a_reason():
    market = Floor('[markets.VOTE]\nkind = "prediction"\nvariables = ["OH", "PA", "FL"]\nliquidity = 10')
    rng, words = random.Random(4), ["OH", "PA", "FL", "and", "or", "not", "(", ")", "(", ")", "!", '"', "NV"]
    texts = [" ".join(rng.choices(words, k=rng.randint(0, 7))) for _ in range(3_000)]
    texts += [mutate_bytes(rng, b"OH and not (PA or FL)").decode("latin-1") for _ in range(3_000)]
    outcomes = Counter(market.buy(1, event=text).rejected for text in [*texts, "(" * 1_000 + "OH", "not " * 490 + "OH"])
    assert outcomes[None] > 50 and set(outcomes) <= {None, "bad_event", "bad_bundle", "unknown_outcome"}
