"""Keeps long work off the matching thread. A decision is first tried with little effort, and then made aside."""

from collections.abc import Callable
from typing import Any

from matchgate.engine.context import Context, TooMuchWork

INLINE_WORK = 20_000  # In the unit of `Context.require`: a few hundredths of a second.
CELLS_PER_WORK = 10  # Adding a payoff on this many outcomes is one unit of work.

ASIDE = ["aside"]  # Recorded in place of a decision that took too much work. The next record is the decision itself.


class Effort:
    """Counts the work of one decision or quote, and raises TooMuchWork past `allowance`. None allows any."""

    def __init__(self, allowance: int | None = None) -> None:
        self.allowance = allowance
        self._spent = 0

    def spend(self, work: int) -> None:
        self._spent += work
        if self.allowance is not None and self._spent > self.allowance:
            raise TooMuchWork

    def spend_much(self) -> None:
        """Call before work that is never done on the matching thread."""
        if self.allowance is not None:
            raise TooMuchWork


def decide_inline(context: Context, solve: Callable[[Effort], list[Any]]) -> list[Any]:
    """The record of a decision, or ASIDE. That is recorded too, so a replay takes the same steps without solving."""

    def attempt() -> list[Any]:
        try:
            return solve(Effort(INLINE_WORK))
        except TooMuchWork:
            return ASIDE

    return context.decide(attempt)
