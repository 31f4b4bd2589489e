"""A line of status on standard error, for a job that runs until it is stopped."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from matchgate.cli.common.output import complain, console, printable

_LINE_EVERY_S = 5.0
_REFRESHES_PER_S = 5
_BAR_WIDTH = 16

Show = Callable[[str, float | None], None]


@contextmanager
def status_line(first: str) -> Iterator[Show]:
    """On a terminal, a line that reads `first` and then keeps up. Elsewhere, a new line every few seconds."""
    if not sys.stderr.isatty():
        due = -math.inf

        def print_line(text: str, share: float | None) -> None:
            nonlocal due
            if time.monotonic() >= due:
                due = time.monotonic() + _LINE_EVERY_S
                complain(text)

        yield print_line
        return
    from rich.live import Live
    from rich.text import Text

    def update(text: str, share: float | None) -> None:
        done = int(_BAR_WIDTH * (share or 0))
        bar = [] if share is None else [("━" * done, "green"), ("─" * (_BAR_WIDTH - done), "dim"), (" ", "")]
        live.update(Text.assemble(*bar, printable(text)))

    with Live(
        Text(first),
        console=console(sys.stderr),
        refresh_per_second=_REFRESHES_PER_S,
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    ) as live:
        yield update
