"""How the matching thread shares its time: in turns, among connections and paused tasks."""

from collections.abc import Sequence
from concurrent.futures import Future

import msgspec

from matchgate.engine.tasks import Blocker, SideJob
from matchgate.gateway.clock import Clock
from matchgate.gateway.forks import Forks
from matchgate.gateway.journal.ledger import Ledger
from matchgate.protocol.codec import encode
from matchgate.protocol.commands import Command, Proceed

TURN_S = 0.02
_MAX_SIDE_JOBS = 2  # Each is a child process.


class Turn:
    """The stretch of time that the thread is now spending on one party."""

    def __init__(self, clock: Clock) -> None:
        self._monotonic = clock.monotonic
        self._ends = 0.0

    def start(self) -> None:
        self._ends = self._monotonic() + TURN_S

    def is_over(self) -> bool:
        return self._monotonic() > self._ends


class Chores:
    """Runs the gateway's own commands, and gives the engine's paused tasks their turns."""

    def __init__(self, ledger: Ledger, clock: Clock, forks: Forks | None) -> None:
        self._ledger = ledger
        self._clock = clock
        self._forks = forks
        self._turn = Turn(clock)
        self._place = 0
        self._away: dict[SideJob, Future[bytes]] = {}

    def order(self, commands: Sequence[Command], time: int | None = None) -> None:
        self._turn.start()
        self._ledger.order(self._clock.time_ns() if time is None else time, commands, self._turn.is_over)

    def any_ready(self) -> bool:
        return any(task.ready() for task in self._ledger.engine.tasks)

    def proceed(self) -> None:
        """Spend one turn on the tasks, starting with the one after the last that was served."""
        self._turn.start()
        self._tend_side_jobs()
        while True:
            tasks = self._ledger.engine.tasks
            places = (place % len(tasks) for place in range(self._place, self._place + len(tasks)))
            place = next((place for place in places if tasks[place].ready()), None)
            if place is None:
                return
            task = tasks[place]
            self._ledger.order(self._clock.time_ns(), [Proceed(place)], self._turn.is_over)
            self._place = place + (tasks[place : place + 1] == [task])  # One that ended has left its place.
            self._send_away(task.blocker)
            if self._turn.is_over():
                return

    def _tend_side_jobs(self) -> None:
        """A job that no child process can do is left to its task, which then does it on this thread."""
        for job, future in list(self._away.items()):
            if future.done():
                del self._away[job]
                job.busy = False
                if future.exception() is None:
                    job.deliver(msgspec.msgpack.decode(future.result()))
        for task in self._ledger.engine.tasks:
            self._send_away(task.blocker)

    def _send_away(self, job: Blocker | None) -> None:
        if not (isinstance(job, SideJob) and job.busy and job not in self._away):
            return
        if self._forks is None:
            job.busy = False
        elif len(self._away) < _MAX_SIDE_JOBS:
            self._away[job] = self._forks.submit(lambda: encode(job.solve()))

    def finish(self) -> bool:
        """Wait for a side job if nothing else can go on. False once there are no tasks."""
        if self._away and not self.any_ready():
            next(iter(self._away.values())).exception()
        self.proceed()
        return bool(self._ledger.engine.tasks)
