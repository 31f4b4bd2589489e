"""Turns each connection's frames into commands, logins and requests, and shares the time between connections."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import islice, takewhile
from typing import cast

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
from matchgate.protocol.codec import FromGateway, Incoming, Unreadable, decode_frame, decode_trading, encode, refusal
from matchgate.protocol.errors import RejectedError
from matchgate.protocol.replies import Pong
from matchgate.protocol.requests import Login, Logout, Ping, Request

BATCH_COMMANDS = 2_000
MAX_SPOOLED_BYTES = 1 << 30  # For all connections together.
_MAX_SPOOL_FILES = 32
_VETTED_AT_ONCE = 500
_HEARTBEAT = encode([Ping()])
_NOT_COMMANDS = (Login, Logout, Ping, Request, Unreadable)


@dataclass(slots=True)
class _Held:
    """The rest of a frame whose turn ran out, and the frames that have come behind it.

    `plain` says that `messages` are all valid trading commands. Once it has `overflowed`, further frames are dropped.
    """

    key_id: str
    messages: Sequence[Incoming]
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
            for peer in filter(self._can_go_on, list(self.held)):
                self._give_turn(peer)
                if self._turn.is_over():
                    return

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
        return not (messages and self._must_wait(self._logins.sessions.by_peer.get(peer), messages[0]))

    def _must_wait(self, session: Session | None, message: Incoming) -> bool:
        """A request waits too, since it must see the whole effect of the commands sent before it."""
        engine = self._ledger.engine
        if not engine.tasks or session is None or session.role == "reader" or isinstance(message, Ping):
            return False
        return engine.must_wait(session.account, message)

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

    def _work_through(
        self, peer: bytes, key_id: str, messages: Sequence[Incoming], plain: bool, frame: bytes | None
    ) -> int:
        """Returns how many were dealt with before the turn ended or one had to wait. `frame` encodes them all."""
        session = self._logins.session_of(peer, key_id)
        if plain and session is not None and session.role != "reader":
            return self._execute(session, cast(Sequence[c.Command], messages), frame)
        replies: list[FromGateway] = []
        done = 0
        while done < len(messages) and not (done and self._turn.is_over()):
            session, message = self._logins.session_of(peer, key_id), messages[done]
            if self._must_wait(session, message):
                break
            if session is not None and session.role != "reader" and not isinstance(message, _NOT_COMMANDS):
                done += self._vet_and_execute(session, messages[done : done + _VETTED_AT_ONCE])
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

    def _vet_and_execute(self, session: Session, messages: Sequence[Incoming]) -> int:
        """Run the commands with which `messages` begin."""
        run = takewhile(lambda message: not isinstance(message, _NOT_COMMANDS), messages)
        commands = [access.vet(session, cast(c.Command, command)) for command in run]
        done = self._execute(session, commands, None)
        if any(isinstance(command, c.Revoke) for command in islice(commands, done)):
            self._flush()
            self._logins.expel_revoked()
        return done

    def _execute(self, session: Session, commands: Sequence[c.Command], frame: bytes | None) -> int:
        return self._ledger.execute(self._clock.time_ns(), session.account, commands, frame, self._turn.is_over)


def _decode(frame: bytes) -> tuple[Sequence[Incoming], bool]:
    """A frame's messages, and whether they are all valid trading commands."""
    commands = decode_trading(frame)
    return (commands, True) if commands else (decode_frame(frame), False)
