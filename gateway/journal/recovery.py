"""Rebuilds an engine from a journal, and checks that it says again what clients were told."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import zip_longest
from typing import Any

import msgspec
import structlog

from matchgate.engine import state
from matchgate.engine.engine import Engine, EngineFault, ExpiryFault
from matchgate.engine.output import Output
from matchgate.engine.rules import LATEST, RULES, RULES_VERSION
from matchgate.engine.stream import Chunk
from matchgate.engine.tasks import Pace
from matchgate.gateway.journal.history import History, Marks
from matchgate.gateway.journal.interface import (
    FORMAT_VERSION,
    DamageError,
    Journal,
    JournalError,
    Record,
    decode_record,
)
from matchgate.protocol.codec import DECODE_ERRORS, decode_commands, encode
from matchgate.protocol.limits import MAX_INT64

log = structlog.get_logger()


class MismatchError(JournalError):
    """Running a record's commands does not give the events that it holds."""

    exit_code = 1


class Snapshot(msgspec.Struct):
    version: int
    rules: int
    record: int
    engine: state.EngineState
    private_marks: Marks
    public_marks: Marks


def snapshot_bytes(engine: Engine, history: History, number: int) -> bytes:
    return encode(Snapshot(FORMAT_VERSION, RULES_VERSION, number, state.dump(engine), history.private, history.public))


def parse_snapshot(payload: bytes, number: int) -> Snapshot:
    try:
        snapshot = msgspec.msgpack.decode(payload, type=Snapshot)
    except DECODE_ERRORS as error:
        raise DamageError(f"snapshot {number} cannot be read: {error}") from None
    if snapshot.version > FORMAT_VERSION or snapshot.rules > RULES_VERSION:
        raise DamageError(f"snapshot {number} was written by a later release")
    return snapshot


def read_snapshot(journal: Journal, number: int) -> tuple[Engine, History]:
    snapshot = parse_snapshot(journal.load_snapshot(number), number)
    try:
        engine = state.load(snapshot.engine)
    except Exception as error:  # The journal can stand in for any snapshot, whatever is wrong with it.
        raise DamageError(f"snapshot {number} cannot be loaded: {error!r}") from None
    return engine, History(journal, snapshot.private_marks, snapshot.public_marks)


def latest_snapshot(journal: Journal) -> tuple[Engine, History, int]:
    """The newest sound snapshot and its record number, or else an empty engine and 0."""
    for number in journal.snapshots():
        try:
            engine, history = read_snapshot(journal, number)
        except DamageError as damage:
            if not number:
                raise
            log.warning("passing over a damaged snapshot", cause=str(damage))
            continue
        if number > journal.last:
            raise DamageError(f"the journal ends at record {journal.last}, but a snapshot has record {number}")
        return engine, history, number
    return Engine(), History(journal, {}, {}), 0


def parse_record(payload: bytes, number: int) -> Record:
    try:
        record = decode_record(payload)
    except DECODE_ERRORS as error:
        raise DamageError(f"record {number} cannot be read: {error}") from None
    if record.number != number:
        raise DamageError(f"found record {record.number} in place of {number}")
    if record.rules not in RULES:
        raise JournalError(f"record {number} was written under later rules ({record.rules}); upgrade matchgate")
    return record


def run_inputs(engine: Engine, record: Record, most: int = MAX_INT64) -> None:
    """Run a record's first `most` commands as they ran live, with the same pauses."""
    engine.advance(record.time, False, Pace(limit=record.paused_after))
    for entry in record.inputs:
        commands = decode_commands(entry.commands)
        most -= engine.apply(entry.account, commands[:most], Pace(limit=entry.paused_after))


@contextmanager
def as_recorded(engine: Engine, record: Record) -> Iterator[None]:
    """Give the engine the rules and the decisions of a record."""
    engine.context.rules, engine.context.recorded = RULES[record.rules], iter(record.decisions)
    try:
        yield
    finally:
        engine.context.rules, engine.context.recorded = LATEST, None


def rerun(engine: Engine, record: Record) -> Output:
    """Apply a record's commands and decisions. Raises MismatchError at the first event that differs."""
    try:
        with as_recorded(engine, record):
            run_inputs(engine, record)
    except (EngineFault, ExpiryFault, *DECODE_ERRORS) as error:
        raise MismatchError(f"record {record.number} cannot be run again: {error.__cause__ or error!r}") from None
    output = engine.take_output()
    if output.private != record.private or output.public != record.public:
        _compare(record, "account", record.private, output.private)
        _compare(record, "market", record.public, output.public)
    return output


def check_hash(engine: Engine, record: Record) -> bool:
    """Compare with the writer's state hash. False if the record has none that can be compared."""
    if record.check is None or record.check[0] != state.LAYOUT:
        return False
    if (ours := state.state_hash(engine)) != record.check[1]:
        raise MismatchError(f"after record {record.number} the state hash is {ours}, not {record.check[1]}")
    return True


def _compare(record: Record, kind: str, stored: list[Chunk], fresh: list[Chunk]) -> None:
    recorded, events = ({chunk.name: chunk.events for chunk in chunks} for chunks in (stored, fresh))
    for name in {**recorded, **events}:
        before, now = recorded.get(name, b"\x90"), events.get(name, b"\x90")
        try:
            pairs = list(
                zip_longest(msgspec.msgpack.decode(before, type=list[dict[str, Any]]), msgspec.msgpack.decode(now))
            )
        except DECODE_ERRORS as error:
            raise DamageError(f"record {record.number} holds unreadable events: {error}") from None
        for old, new in pairs:
            # A later release may add fields and reword a detail. All else must be as it was.
            if old is None or new is None or any(new.get(k) != v for k, v in old.items() if k != "detail"):
                raise MismatchError(
                    f"record {record.number}, {kind} {name!r}, event {(old or new).get('seq')} differs\n"
                    f"  journal: {old or 'nothing'}\n  re-run:  {new or 'nothing'}"
                )
