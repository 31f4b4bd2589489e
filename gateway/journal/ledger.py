"""The engine and its journal, kept in step: commands go in, and records come out."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import structlog

from matchgate.engine import state
from matchgate.engine.engine import EngineFault, ExpiryFault
from matchgate.engine.rules import RULES_VERSION
from matchgate.engine.tasks import Pace
from matchgate.gateway.journal import recovery
from matchgate.gateway.journal.interface import Input, Journal, Record
from matchgate.protocol import reasons
from matchgate.protocol.codec import encode
from matchgate.protocol.commands import SYSTEM, Abandon, Command, Invalid, Proceed, Withdraw, order_of

log = structlog.get_logger()

SLICE_COMMANDS = 50  # How many quick ones run between two looks at the clock.


def _never() -> bool:
    return False


class Batch(NamedTuple):
    record: Record
    payload: bytes
    headlines: dict[str, bytes]  # What the trades channel shows.
    commands: int


class Ledger:
    """Creating one recovers the journal. `engine` is replaced after a fault, so do not keep it.

    `before_restore` must see every sealed batch written and noted.
    """

    def __init__(self, journal: Journal, slice_commands: int = SLICE_COMMANDS) -> None:
        self.journal = journal
        self.slice_commands = slice_commands
        self.before_restore: Callable[[], None] = lambda: None
        self.open_commands = 0
        self.steps_since_snapshot = 0  # Of tasks. A restart would have to take them again.
        self._open: Record | None = None
        self._restore()

    def _restore(self) -> None:
        self.engine, self.history, self.snapshot = recovery.latest_snapshot(self.journal)
        self.commands_at_snapshot = self.engine.commands
        self.number = self.snapshot
        self.follow()

    def follow(self, check_hashes: bool = False) -> int:
        """Apply the records that the journal has gained. Returns how many state hashes were compared."""
        compared = 0
        for payload in self.journal.read(self.number + 1):
            record = recovery.parse_record(payload, self.number + 1)
            recovery.rerun(self.engine, record)
            compared += check_hashes and recovery.check_hash(self.engine, record)
            self.history.note(record)
            self.number += 1
        return compared

    def execute(
        self,
        time: int,
        account: str,
        commands: Sequence[Command],
        frame: bytes | None = None,
        time_is_up: Callable[[], bool] = _never,
    ) -> int:
        """Add to the open batch, which has the time of its first command. `frame` saves encoding them.

        Returns how many were begun. That is fewer than all if `time_is_up` said so, or the rest must wait for a task.
        """
        record = self._open or self._begin(time, time_is_up)
        while True:
            pace = Pace(time_is_up, self.slice_commands)
            try:
                done = self.engine.apply(account, commands, pace)
                break
            except EngineFault as fault:
                # Go back to the durable state, run the batch again, and try these without the guilty one.
                guilty = commands[fault.index]
                log.error("a command broke the engine", account=account, command=guilty, exc_info=fault)
                commands, frame = [*commands[: fault.index], _stand_in(guilty), *commands[fault.index + 1 :]], None
                self.before_restore()
                self._restore()
                recovery.run_inputs(self.engine, record)
        if done < len(commands):
            frame = encode(commands[:done])
        record.inputs.append(Input(account, frame or encode(commands), pace.paused_after))
        self.open_commands += done or 1
        self.steps_since_snapshot += pace.steps
        return done

    def order(self, time: int, commands: Sequence[Command], time_is_up: Callable[[], bool] = _never) -> None:
        """Begin all of the gateway's own commands, which never wait. Only their tasks heed `time_is_up`."""
        done = self.execute(time, SYSTEM, commands, None, time_is_up)
        for command in commands[done:]:
            self.execute(time, SYSTEM, [command], None, time_is_up)

    def _begin(self, time: int, time_is_up: Callable[[], bool]) -> Record:
        """An order whose expiry breaks the engine is cancelled instead, in a batch that leaves the clock alone."""
        record = self._open = Record(0, RULES_VERSION, max(time, self.engine.context.time), [], [], [], [])
        pace = Pace(time_is_up)
        try:
            self.engine.advance(record.time, False, pace)
        except ExpiryFault as fault:
            log.error("an expiry broke the engine", account=fault.account, order=fault.order, exc_info=fault)
            self.before_restore()
            self._restore()
            record.time = self.engine.context.time
            self.order(0, [Withdraw(fault.account, fault.order)])
        else:
            record.paused_after = pace.paused_after
        return record

    def seal(self, with_hash: bool = False) -> Batch | None:
        """Close the open batch, if there is one. Once it is durable, pass its record to `history.note`."""
        record, commands = self._open, self.open_commands
        if record is None:
            return None
        self._open, self.open_commands = None, 0
        record.number = self.number = self.number + 1
        record.private, record.public, _, headlines = self.engine.take_output()
        record.decisions = self.engine.take_decisions()
        if with_hash and not self.engine.tasks:
            record.check = (state.LAYOUT, state.state_hash(self.engine))
        return Batch(record, encode(record), headlines, commands)


def _stand_in(guilty: Command) -> Command:
    """What runs in place of a command that broke the engine."""
    if isinstance(guilty, Proceed):
        return Abandon(guilty.task)
    detail = "the venue could not run this command, and nothing was done"
    return Invalid(reasons.INTERNAL_ERROR, detail, getattr(guilty, "id", None), order_of(guilty))
