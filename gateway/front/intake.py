"""Turns each connection's frames into commands, logins and requests, and shares the time between connections."""

from collections import deque
from collections.abc import Callable

from matchgate.gateway.front import access
from matchgate.gateway.front.logins import Logins
from matchgate.gateway.front.ports import Clock, Network
from matchgate.gateway.front.requests import Requests
from matchgate.gateway.front.sessions import Session
from matchgate.gateway.journal.ledger import Ledger
from matchgate.protocol import commands as c
from matchgate.protocol import reasons
from matchgate.protocol.codec import FromGateway, Incoming, Unreadable, decode_frame, decode_trading, encode, refusal
from matchgate.protocol.errors import RejectedError
from matchgate.protocol.replies import Pong
from matchgate.protocol.requests import Login, Logout, Ping, Request

BATCH_COMMANDS = 2_000
_TURN_S = 0.02
_MAX_HELD_BYTES = 8 << 20
_BYTES_PER_FRAME = 200


class _Held:
    """The rest of a frame whose turn ran out, and the frames that have come behind it."""

    def __init__(self, key_id: str, messages: list[Incoming]) -> None:
        self.key_id = key_id
        self.messages = messages
        self.frames: deque[tuple[str, bytes]] = deque()
        self.size = 0


class Intake:
    """`flush` must make the open batch durable."""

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
        self._turn_ends = 0.0
        self.held: dict[bytes, _Held] = {}

    def receive(self, peer: bytes, key_id: str, frame: bytes) -> bool:
        """Take one frame from a connection that proved `key_id`. True once the batch should be closed."""
        if not self._ledger.open_commands:
            self._start_turn()
        if peer in self.held:
            self._hold(peer, key_id, frame)
            return self._time_is_up()
        session = self._logins.session_of(peer, key_id)
        if session is not None and session.role != "reader" and (commands := decode_trading(frame)):
            done = self._ledger.execute(self._clock.time_ns(), session.account, commands, frame, self._time_is_up)
            if done < len(commands):
                self.held[peer] = _Held(key_id, list(commands[done:]))
            return self._ledger.open_commands >= BATCH_COMMANDS or self._time_is_up()
        if rest := self._work_through(peer, key_id, decode_frame(frame)):
            self.held[peer] = _Held(key_id, rest)
        return len(frame) > BATCH_COMMANDS or self._time_is_up()

    def _start_turn(self) -> None:
        self._turn_ends = self._clock.monotonic() + _TURN_S

    def _time_is_up(self) -> bool:
        return self._clock.monotonic() > self._turn_ends

    def _hold(self, peer: bytes, key_id: str, frame: bytes) -> None:
        """ZeroMQ cannot pause one peer. So past a limit, all wait while this one's backlog shrinks."""
        held = self.held[peer]
        held.frames.append((key_id, frame))
        held.size += len(frame) + _BYTES_PER_FRAME
        while held.size > _MAX_HELD_BYTES:
            self._give_turn(peer)
            self._flush()

    def resume(self) -> None:
        """Give a turn to the connection that has waited longest for one."""
        self._give_turn(next(iter(self.held)))

    def _give_turn(self, peer: bytes) -> None:
        held = self.held.pop(peer)
        self._start_turn()
        while (held.messages or held.frames) and not self._time_is_up():
            if not held.messages:
                held.key_id, frame = held.frames.popleft()
                held.size -= len(frame) + _BYTES_PER_FRAME
                held.messages = decode_frame(frame)
            held.messages = self._work_through(peer, held.key_id, held.messages)
        if held.messages or held.frames:
            self.held[peer] = held

    def _work_through(self, peer: bytes, key_id: str, messages: list[Incoming]) -> list[Incoming]:
        """Returns those for which there was no time."""
        replies: list[FromGateway] = []
        done = 0
        while done == 0 or (done < len(messages) and not self._time_is_up()):
            self._take(peer, key_id, messages[done : done + self._ledger.slice_commands], replies)
            done += self._ledger.slice_commands
        if replies:
            self._network.send(peer, encode(replies))
        return messages[done:]

    def _take(self, peer: bytes, key_id: str, messages: list[Incoming], replies: list[FromGateway]) -> None:
        run: list[c.Command] = []
        session = self._logins.session_of(peer, key_id)
        for message in messages:
            if isinstance(message, Login | Logout):
                self._run(session, run)
            try:
                match message:
                    case Login():
                        session = self._logins.login(peer, key_id, message)
                    case Logout():
                        self._logins.logout(session)
                        session = None
                    case Ping():
                        replies.append(Pong(self._clock.time_ns(), session.next_seq - 1 if session else None))
                    case Request():
                        self._logins.check_may_read(key_id)
                        self._requests.ask(peer, session, message)
                    case Unreadable(reason, detail):
                        raise RejectedError(reason, detail)
                    case _ if session is not None and session.role != "reader":
                        run.append(access.vet(session, message))
                    case c.Invalid(reason, detail):
                        raise RejectedError(reason, detail)
                    case _ if session is None:
                        raise RejectedError(reasons.NOT_LOGGED_IN, "log in first")
                    case _:
                        raise RejectedError(reasons.FORBIDDEN, "this session is read-only")
            except RejectedError as error:
                replies.append(refusal(error.reason, error.detail, message))
        self._run(session, run)

    def _run(self, session: Session | None, commands: list[c.Command]) -> None:
        if session is None or not commands:
            return
        self._ledger.execute(self._clock.time_ns(), session.account, commands)
        if any(isinstance(command, c.Revoke) for command in commands):
            self._flush()
            self._logins.expel_revoked()
        commands.clear()
