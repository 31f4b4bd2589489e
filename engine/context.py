"""What all markets of one engine share: the rules, the time, the expiries and the recorded decisions."""

import hashlib
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from matchgate.engine.expiries import Expiries
from matchgate.engine.rules import LATEST
from matchgate.engine.stream import Stream
from matchgate.engine.tasks import SideJob, Stepwise

T = TypeVar("T")


class TooMuchWork(Exception):
    """A question is too large for the matching thread. The gateway asks it again in a child process."""


class Context:
    """`time` is what clients see. It goes back, or leaps, only when the venue's clock is corrected.

    `shift` is the sum of those corrections. An open order's `expires` leaves them out, as `steady_time` does, so a
    correction changes nothing about the time that an order has left.
    """

    def __init__(self) -> None:
        self.rules = LATEST
        self.time = 0
        self.shift = 0
        self.secret = ""
        self.open_orders = 0
        self.expiries = Expiries()
        self.account_streams: list[Stream] = []
        self.market_streams: list[Stream] = []
        self.decisions: list[Any] = []
        self.recorded: Iterator[Any] | None = None
        self.audit: Callable[[str], None] | None = None
        self.allowance: int | None = None

    def steady_time(self) -> int:
        return self.time - self.shift

    def require(self, work: int) -> None:
        """Call before the heavy part of a question. The unit of work is one order looked at: a microsecond or two."""
        if self.allowance is not None and work > self.allowance:
            raise TooMuchWork

    def decide(self, solve: Callable[[], T]) -> T:
        """Run `solve` live, and take its recorded result when a journal is replayed.

        Whatever depends on floating point goes through here, so that another CPU or library cannot
        change history. The result must survive MessagePack unchanged: integers within 64 bits, text,
        bytes, lists and maps. `solve` must not change state, since a replay skips it.
        """
        if self.recorded is not None:
            recorded: T = next(self.recorded)
            return recorded
        result = solve()
        self.decisions.append(result)
        return result

    def decide_aside(self, solve: Callable[[], T]) -> Stepwise[T]:
        """As `decide`, for a task whose solving may take long. A gateway goes on with other markets meanwhile."""
        job = SideJob(solve)
        yield job
        result: T = self.decide(job.solve)
        return result

    def seed(self, purpose: str) -> int:
        """A number that is fixed for this venue and purpose, and that traders cannot guess."""
        return int.from_bytes(hashlib.sha256(f"{self.secret}/{purpose}".encode()).digest()[:8]) >> 1
