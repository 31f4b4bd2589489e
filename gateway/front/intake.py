"""Turns each connection's frames into commands, logins and requests, and shares the time between connections."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import cast

from msgspec import Raw

from matchgate.gateway.clock import Clock
from matchgate.gateway.front import access
from matchgate.gateway.front.logins import Logins
from matchgate.gateway.front.ports import Network
from matchgate.gateway.front.requests import Requests
from matchgate.gateway.front.sessions import Session
from matchgate.gateway.front.spool import Spool
from matchgate.gateway.journal.ledger import Ledger
from matchgate.gateway.turns import Turn
from matchgate.protocol import commands as c
from matchgate.protocol import reasons
from matchgate.protocol.codec import (
    FromGateway,
    Incoming,
    Unreadable,
    decode_message,
    decode_trading,
    encode,
    refusal,
    split_frame,
)
from matchgate.protocol.errors import RejectedError
from matchgate.protocol.replies import Pong
from matchgate.protocol.requests import Login, Logout, Ping, Request

BATCH_COMMANDS = 2_000
MAX_SPOOLED_BYTES = 1 << 30  # For all connections together.
_MAX_SPOOL_FILES = 32
_VETTED_AT_ONCE = 100
_LONG_TASK_TURNS = 5  # A shorter task is not what keeps the engine from coming to rest.
_HEARTBEAT = encode([Ping()])
_NOT_COMMANDS = (Login, Logout, Ping, Request, Unreadable)

# An unusual frame's messages are decoded as their turn comes, since explaining a faulty one is slow.
_Messages = list[Incoming | Raw]


@dataclass(slots=True)
class _Held:
    """The rest of a frame whose turn ran out, and the frames that have come behind it.

    `plain` says that `messages` are all valid trading commands. Once it has `overflowed`, further frames are dropped.
    """

    key_id: str
    messages: _Messages
    plain: bool
    frames: Spool = field(default_factory=Spool)
    overflowed: bool = False


class Intake:
    """Each connection's messages run in the order in which they came. `flush` must make the open batch durable."""

    def __init__(
        self,
        ledger: Ledger,
        network: Network,
        clock: Clock,
        logins: Logins,
        requests: Requests,
        flush: Callable[[], None],
    ) -> None:
        self._ledger = ledger
        self._network = network
        self._clock = clock
        self._logins = logins
        self._requests = requests
        self._flush = flush
        self._turn = Turn(clock)
        self._reading = False
        self._task_turns: Counter[str] = Counter()
        self._resting: set[str] = set()
        self.held: dict[bytes, _Held] = {}

    def receive(self, peer: bytes, key_id: str, frame: bytes) -> bool:
        """Take one frame from a connection that proved `key_id`. True once the batch should be closed."""
        if not self._reading:
            self._reading = True
            self._turn.start()
        if peer in self.held and frame != _HEARTBEAT:
            self._hold(peer, key_id, frame)
        else:
            messages, plain = _decode(frame)
            done = self._work_through(peer, key_id, messages, plain, frame)
            if done < len(messages):
                self.held[peer] = _Held(key_id, messages[done:], plain)
        return self._ledger.open_commands >= BATCH_COMMANDS or self._turn.is_over()

    def resume(self) -> None:
        """End the turn for new frames, and give one to the held connections, starting with the longest wait."""
        self._reading = False
        if self.held:
            self._turn.start()
            for peer in list(self.held):
                if self._can_go_on(peer):
                    self._give_turn(peer)
                elif self._has_task(peer):  # It is being served, so those who wait for its market come before it.
                    self.held[peer] = self.held.pop(peer)
                if self._turn.is_over():
                    return

    def watch_tasks(self, rest_wanted: bool) -> None:
        """Call after each turn of the tasks, and once they have ended.

        A snapshot or a status needs a moment without tasks. While one waits, an account that has had a long task
        starts nothing more until that moment, so that two of them cannot put it off for ever.
        """
        busy = [account.name for task in self._ledger.engine.tasks for account in task.accounts]
        self._task_turns = Counter({name: self._task_turns[name] + 1 for name in busy})
        if not self._ledger.engine.tasks:
            self._resting.clear()
        elif rest_wanted:
            self._resting.update(name for name in busy if self._task_turns[name] >= _LONG_TASK_TURNS)

    def _has_task(self, peer: bytes) -> bool:
        session = self._logins.sessions.by_peer.get(peer)
        return session is not None and session.account in self._task_turns

    def any_ready(self) -> bool:
        return any(map(self._can_go_on, self.held))

    def _hold(self, peer: bytes, key_id: str, frame: bytes) -> None:
        held, room = self.held[peer], 0
        if self._logins.session_of(peer, key_id) is not None:  # Without a login, memory is all that it gets.
            files = [each.frames.file_bytes for each in self.held.values() if each.frames.file_bytes]
            if held.frames.file_bytes or len(files) < _MAX_SPOOL_FILES:
                room = MAX_SPOOLED_BYTES - sum(files)
        held.overflowed = held.overflowed or not held.frames.put(key_id, frame, room)

    def _can_go_on(self, peer: bytes) -> bool:
        messages = self.held[peer].messages
        return not (messages and self._must_wait(self._logins.sessions.by_peer.get(peer), _at(messages, 0)))

    def _must_wait(self, session: Session | None, message: Incoming) -> bool:
        """A request waits too, since it must see the whole effect of the commands sent before it."""
        engine = self._ledger.engine
        if not engine.tasks or session is None or session.role == "reader" or isinstance(message, Ping):
            return False
        return session.account in self._resting or engine.must_wait(session.account, message)

    def _give_turn(self, peer: bytes) -> None:
        held = self.held.pop(peer)
        while held.messages or held.frames.size:
            frame = None
            if not held.messages:
                held.key_id, frame = held.frames.take()
                held.messages, held.plain = _decode(frame)
            done = self._work_through(peer, held.key_id, held.messages, held.plain, frame)
            held.messages = held.messages[done:]
            if held.messages or (held.frames.size and self._turn.is_over()):
                self.held[peer] = held
                return
        if held.overflowed:
            self._turn_away(peer)

    def _turn_away(self, peer: bytes) -> None:
        """Frames were dropped, so later ones must not run. The session ends, and its client resends."""
        self._flush()
        detail = "this connection sent far more than the gateway could run; log in again, and resend what has no answer"
        self._network.send(peer, encode([refusal(reasons.BUSY, detail)]))
        self._logins.logout(self._logins.sessions.by_peer.get(peer))

    def _work_through(self, peer: bytes, key_id: str, messages: _Messages, plain: bool, frame: bytes | None) -> int:
        """Returns how many were dealt with before the turn ended or one had to wait. `frame` encodes them all."""
        session = self._logins.session_of(peer, key_id)
        if plain and session is not None and session.role != "reader":
            if self._resting and session.account in self._resting:
                return 0
            return self._execute(session, cast(Sequence[c.Command], messages), frame)
        replies: list[FromGateway] = []
        done = 0
        while done < len(messages) and not (done and self._turn.is_over()):
            session, message = self._logins.session_of(peer, key_id), _at(messages, done)
            if self._must_wait(session, message):
                break
            if session is not None and session.role != "reader" and not isinstance(message, _NOT_COMMANDS):
                done += self._vet_and_execute(session, messages, done)
                continue
            done += 1
            try:
                replies += self._handle(peer, key_id, session, message)
            except RejectedError as error:
                replies.append(refusal(error.reason, error.detail, message))
        if replies:
            self._network.send(peer, encode(replies))
        return done

    def _handle(self, peer: bytes, key_id: str, session: Session | None, message: Incoming) -> list[FromGateway]:
        """Any message but a command in a trading session."""
        match message:
            case Login():
                self._logins.login(peer, key_id, message)
            case Logout():
                self._logins.logout(session)
            case Ping():
                return [Pong(self._clock.time_ns(), session.next_seq - 1 if session else None)]
            case Request():
                self._logins.check_may_read(key_id)
                self._requests.ask(peer, session, message)
            case Unreadable(reason, detail) | c.Invalid(reason, detail):
                raise RejectedError(reason, detail)
            case _ if session is None:
                raise RejectedError(reasons.NOT_LOGGED_IN, "log in first")
            case _:
                raise RejectedError(reasons.FORBIDDEN, "this session is read-only")
        return []

    def _vet_and_execute(self, session: Session, messages: _Messages, first: int) -> int:
        """Run some of the commands that come next."""
        commands: list[c.Command] = []
        for place in range(first, min(len(messages), first + _VETTED_AT_ONCE)):
            if isinstance(message := _at(messages, place), _NOT_COMMANDS):
                break
            commands.append(access.vet(session, message))
        done = self._execute(session, commands, None)
        if any(isinstance(command, c.Revoke) for command in islice(commands, done)):
            self._flush()
            self._logins.expel_revoked()
        return done

    def _execute(self, session: Session, commands: Sequence[c.Command], frame: bytes | None) -> int:
        return self._ledger.execute(self._clock.time_ns(), session.account, commands, frame, self._turn.is_over)


def _decode(frame: bytes) -> tuple[_Messages, bool]:
    """A frame's messages, and whether they are all valid trading commands."""
    commands = decode_trading(frame)
    return (cast(_Messages, commands), True) if commands else (list(split_frame(frame)), False)


def _at(messages: _Messages, place: int) -> Incoming:
    message = messages[place]
    if isinstance(message, Raw):
        message = messages[place] = decode_message(message)
    return message
