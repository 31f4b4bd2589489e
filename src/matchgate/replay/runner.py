"""Feeds steps or journal records to an engine, and hands on the events."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from matchgate.engine import state
from matchgate.engine.engine import Engine, EngineFault
from matchgate.engine.output import Events, Output
from matchgate.engine.venue import Venue, build_engine
from matchgate.gateway.journal import recovery
from matchgate.gateway.journal.interface import DamageError, Journal, Record
from matchgate.gateway.journal.recovery import MismatchError
from matchgate.gateway.venue_file import default_venue
from matchgate.protocol.codec import decode_commands
from matchgate.protocol.commands import (
    SYSTEM,
    Abandon,
    AddAccount,
    AddMarket,
    Clock,
    Command,
    CorrectClock,
    Fund,
    Internal,
    Place,
    Proceed,
)
from matchgate.protocol.errors import InputError, MatchgateError, RejectedError
from matchgate.protocol.limits import MAX_INT64, MAX_MARKETS, is_name
from matchgate.protocol.units import Units
from matchgate.readers.steps import Step

_IMPLIED_BOOK = {"kind": "book", "tick": "0.01"}


@dataclass(frozen=True)
class Until:
    """Where a replay stops. The last command to run is given by its number, counted from 1, or by its time."""

    seq: int = MAX_INT64
    time: int = MAX_INT64


class Replay:
    """An engine that is fed from a log: by `run_steps` for a file of orders, or by `run_journal`.

    Without a venue, a market is opened when it is first named: one of the sandbox's as it is there, and any other as a
    book. It counts the `commands` run, their private `events`, and the state hashes and snapshots `checked`.
    Setting `brief` saves time by handing on only notable events, such as rejections and trades.
    """

    def __init__(self, venue: Venue | None = None, until: Until | None = None) -> None:
        self.engine: Engine = build_engine(venue or Venue())
        self.commands = self.events = self.checked = 0
        self.brief = False
        self._implied = None if venue else default_venue().markets
        self._book = _IMPLIED_BOOK
        self._until = until or Until()

    def units_of(self, market: str) -> Units:
        """A market's tick and lot. Asking counts as naming it."""
        self._imply(market)
        try:
            units: Units = self.engine.market(market).units
        except RejectedError as error:
            raise InputError(error.detail) from None
        return units

    def imply_books(self, tick: str) -> None:
        """From now on, a market that appears is a book with this tick, whatever its name."""
        if self._implied is not None:
            self._implied, self._book = {}, {"kind": "book", "tick": tick}

    def _imply(self, market: str) -> None:
        markets = self.engine.markets
        if self._implied is not None and market not in markets and is_name(market) and len(markets) < MAX_MARKETS:
            self.engine.apply(SYSTEM, [AddMarket(market, self._implied.get(market, self._book))])

    def audit(self, complain: Callable[[str], None]) -> None:
        """Have each market check what was decided in floating point, and report what is wrong with it."""
        self.engine.context.audit = complain

    def run_steps(self, steps: Iterable[Step]) -> Iterator[Events]:
        """Run steps as they are read, and yield the events of each."""
        engine = self.engine
        for time, account, commands in steps:
            if self.commands >= self._until.seq or (time or 0) > self._until.time:
                return
            for command in commands:
                if getattr(command, "time", 0) > self._until.time:
                    return
                for market in _markets_named(command):
                    self._imply(market)
            if time is not None:
                engine.advance(time)
            self._apply(account, commands)
            engine.take_decisions()
            yield self._hand_on(engine.take_output())

    def _hand_on(self, output: Output) -> Events:
        for chunk in output.private:
            self.events += chunk.last - chunk.first + 1
        return output.notable_events() if self.brief else output.events()

    def _apply(self, account: str, commands: Sequence[Command]) -> None:
        allowed = commands[: self._until.seq - self.commands]
        try:
            self.engine.apply(account, allowed)
        except EngineFault as fault:
            number = self.commands + fault.index + 1
            raise MatchgateError(f"command {number} broke the engine: {fault.__cause__!r}") from None
        self.commands += len(allowed)

    def run_journal(self, journal: Journal, verify: bool) -> Iterator[Events]:
        """Run a journal, and yield the events of each record.

        They are always compared with the recorded ones. `verify` compares state hashes and snapshots too.
        """
        if 0 in journal.snapshots():  # A salvaged journal starts from this snapshot.
            audit, self.engine = self.engine.context.audit, recovery.read_snapshot(journal, 0)[0]
            self.engine.context.audit = audit
        engine = self.engine
        snapshots = journal.snapshots() if verify else []
        for record in records(journal):
            if self.commands >= self._until.seq or record.time > self._until.time:
                return
            if self._until.seq < MAX_INT64 and self.commands + _command_count(record) > self._until.seq:
                yield self._run_part_of(record)
                return
            before = engine.commands
            output = recovery.rerun(engine, record)
            self.commands += engine.commands - before
            self.checked += verify and recovery.check_hash(engine, record)
            if record.number in snapshots:
                self._check_snapshot(journal, record.number)
            yield self._hand_on(output)

    def _run_part_of(self, record: Record) -> Events:
        """Run a record up to the last command wanted. Its recorded events cover all of it, so none is compared."""
        with recovery.as_recorded(self.engine, record):
            recovery.run_inputs(self.engine, record, self._until.seq - self.commands)
        self.commands = self._until.seq
        return self._hand_on(self.engine.take_output())

    def _check_snapshot(self, journal: Journal, number: int) -> None:
        try:
            saved = recovery.read_snapshot(journal, number)[0]
        except (DamageError, FileNotFoundError):
            if number in journal.snapshots():
                raise
            return  # A running gateway has retired it.
        if state.state_hash(saved) != state.state_hash(self.engine):
            raise MismatchError(f"snapshot {number} is not the state that the journal gives")
        self.checked += 1


def _markets_named(command: Command) -> list[str]:
    if isinstance(command, AddAccount):
        tables = [command.spec.get(name) for name in ("positions", "short_limits")]
        return [market for table in tables if isinstance(table, dict) for market in table if isinstance(market, str)]
    if isinstance(command, Fund):
        return list(command.positions)
    market = None if isinstance(command, AddMarket) else getattr(command, "market", None)
    return [market] if market else []


def records(journal: Journal) -> Iterator[Record]:
    for number, payload in enumerate(journal.read(1), 1):
        yield recovery.parse_record(payload, number)


def _command_count(record: Record) -> int:
    return sum(len(decode_commands(entry.commands)) for entry in record.inputs)


def journal_flow(journal: Journal) -> Iterator[Step]:
    """A journal's commands, to run anew. Corrections of the clock are taken out, so that time runs evenly."""
    shift = 0
    for record in records(journal):
        time = record.time - shift
        for entry in record.inputs:
            commands = []
            for command in decode_commands(entry.commands):
                if isinstance(command, CorrectClock):
                    shift = command.time - time
                elif not isinstance(command, Proceed | Abandon):  # Run anew, a task needs no turns.
                    commands.append(_without_shift(command, shift))
            yield Step(time, entry.account, commands)


def _without_shift(command: Command, shift: int) -> Command:
    if isinstance(command, Clock):
        command.time -= shift
    elif isinstance(command, Place) and command.expires is not None:
        command.expires = min(max(0, command.expires - shift), MAX_INT64)
    return command


def journal_steps(journal: Journal) -> Iterator[Step]:
    """What accounts sent, without the commands that the gateway gave itself."""
    for time, account, commands in journal_flow(journal):
        if account != SYSTEM:
            yield Step(time, account, [command for command in commands if not isinstance(command, Internal)])
