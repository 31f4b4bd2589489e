"""The engine and its journal, kept in step: commands go in, and records come out."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import structlog

from matchgate.engine import state
from matchgate.engine.engine import RULES_VERSION, EngineFault, ExpiryFault
from matchgate.gateway.journal import recovery
from matchgate.gateway.journal.interface import Input, Journal, Record
from matchgate.protocol import reasons
from matchgate.protocol.codec import decode_commands, encode
from matchgate.protocol.commands import SYSTEM, Command, Invalid, Withdraw, order_of

log = structlog.get_logger()

SLICE_COMMANDS = 50  # How many run between two looks at the clock.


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
        self._inputs: list[Input] = []
        self._time = 0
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
        time_is_up: Callable[[], bool] = lambda: False,
    ) -> int:
        """Add to the open batch, which has the time of its first command. `frame` saves encoding them.

        Returns how many ran. That is fewer than all if `time_is_up` said so between two slices.
        """
        if not self._inputs:
            self._begin(time)
        self._inputs.append(Input(account, frame or encode(commands)))
        done = 0
        try:
            while done == 0 or (done < len(commands) and not time_is_up()):
                self.engine.apply(account, commands[done : done + self.slice_commands])
                done += self.slice_commands
        except EngineFault as fault:
            fault.index, done = fault.index + done, len(commands)
            self._redo_without(len(self._inputs) - 1, fault)
        if done < len(commands):
            self._inputs[-1] = Input(account, encode(commands[:done]))
        done = min(done, len(commands))
        self.open_commands += done or 1
        return done

    def _begin(self, time: int) -> None:
        """An order whose expiry breaks the engine is cancelled instead, in a batch that leaves the clock alone."""
        self._time = max(time, self.engine.context.time)
        try:
            self.engine.advance(self._time)
        except ExpiryFault as fault:
            log.error("an expiry broke the engine", account=fault.account, order=fault.order, exc_info=fault)
            self.before_restore()
            self._restore()
            self.execute(0, SYSTEM, [Withdraw(fault.account, fault.order)])

    def _redo_without(self, position: int, fault: EngineFault) -> None:
        """Go back to the durable state, and run the batch again with the guilty command rejected."""
        self.before_restore()
        while True:
            guilty = self._inputs[position]
            commands = decode_commands(guilty.commands)
            command = commands[fault.index]
            log.error("a command broke the engine", account=guilty.account, command=command, exc_info=fault)
            detail = "the venue could not run this command, and nothing was done"
            command_id = getattr(command, "id", None)
            commands[fault.index] = Invalid(reasons.INTERNAL_ERROR, detail, command_id, order_of(command))
            self._inputs[position] = Input(guilty.account, encode(commands))
            self._restore()
            self.engine.advance(self._time)
            try:
                for position in range(len(self._inputs)):
                    entry = self._inputs[position]
                    self.engine.apply(entry.account, decode_commands(entry.commands))
            except EngineFault as another:
                fault = another
            else:
                return

    def seal(self, with_hash: bool = False) -> Batch | None:
        """Close the open batch, if there is one. Once it is durable, pass its record to `history.note`."""
        if not self._inputs:
            return None
        private, public, _, headlines = self.engine.take_output()
        check = (state.LAYOUT, state.state_hash(self.engine)) if with_hash else None
        self.number += 1
        record = Record(
            self.number, RULES_VERSION, self._time, self._inputs, self.engine.take_decisions(),
            private, public, check,
        )  # fmt: skip
        commands, self.open_commands, self._inputs = self.open_commands, 0, []
        return Batch(record, encode(record), headlines, commands)
