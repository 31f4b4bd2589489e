"""Work that may be too long for one turn: a sweep, an auction, a mass cancel, a wave of expiries.

Such work is a generator, which yields after each short step. Usually it runs to its end at once. A gateway that is
short of time pauses it between two steps, serves others, and takes it up again later. The journal records the number
of steps before each pause, so a replay pauses at the same places. What counts as a step is therefore part of the rules.

While a task is paused, its market and its account are `busy`. Their commands wait, and the market's orders do not
expire. So nothing changes under a task, and it gives the result that it would have given in one piece.
"""

from collections.abc import Callable, Generator
from typing import Any, Protocol, TypeVar

from matchgate.engine.accounts import Account
from matchgate.protocol.commands import Command

T = TypeVar("T")

_GRACE_PER_STRIDE = 5  # At a gateway's stride of 50, that is about a thousand trades, or a few milliseconds.


class Blocker(Protocol):
    """What a step yields when it cannot go on yet: a market that another task holds, or a `SideJob`."""

    busy: bool


# `Stepwise[T]` ends with a result. `Steps` has none.
Stepwise = Generator[Blocker | None, None, T]
Steps = Stepwise[None]


class SideJob:
    """A computation that cannot be cut into steps. It changes nothing, so a gateway may have it done elsewhere."""

    def __init__(self, solve: Callable[[], Any]) -> None:
        self.solve = solve
        self.busy = True

    def deliver(self, result: Any) -> None:
        self.solve, self.busy = lambda: result, False


class Task:
    """The steps that are left of `command`, or of a market's expiries if there is no command."""

    def __init__(
        self, steps: Steps, market: Any, sender: Account | None = None, command: Command | None = None
    ) -> None:
        self.steps = steps
        self.market = market
        self.sender = sender
        self.command = command
        self.accounts: list[Account] = []  # Those whose commands wait for it.
        self.blocker: Blocker | None = None

    def ready(self) -> bool:
        return self.blocker is None or not self.blocker.busy


class Pace:
    """Counts the steps of one call to the engine, and says when to pause.

    Live, that is when `time_is_up` says so or a step is blocked. It is also asked after every `stride` commands, and
    after each one that may have been slow. In a replay, the pause comes after the recorded number of steps, `limit`.
    """

    def __init__(self, time_is_up: Callable[[], bool] | None = None, stride: int = 0, limit: int | None = None) -> None:
        self.time_is_up = time_is_up
        self.stride = stride
        self.limit = limit
        self.steps = 0
        self.paused_after: int | None = None
        self._timed_from = 0

    def give_grace(self, quick: bool) -> None:
        """Call as a task starts. One with quick steps gets some for free, so that an ordinary order is never split."""
        self._timed_from = self.steps + quick * _GRACE_PER_STRIDE * max(0, self.stride - 1)

    def pauses(self, blocker: Blocker | None = None) -> bool:
        """Call after each step."""
        self.steps += 1
        if self.time_is_up is None:
            pause = self.steps == self.limit
        else:
            pause = blocker is not None or (self.steps > self._timed_from and self.time_is_up())
        if pause:
            self.paused_after = self.steps
        return self.paused_after is not None
