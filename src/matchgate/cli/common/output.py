"""How commands talk to a person. Users' text is never read as markup or as terminal codes."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, TextIO

from matchgate.jobs import OnProgress

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table


def printable(text: object) -> str:
    """The text with control characters spelt out, apart from line breaks."""
    return "".join(c if c.isprintable() or c == "\n" else c.encode("unicode_escape").decode() for c in str(text))


def one_line(text: object) -> str:
    """With line breaks spelt out too, so that another user's text cannot pass for a line of ours."""
    return printable(text).replace("\n", "\\n")


def say(text: object = "", file: TextIO | None = None) -> None:
    print(printable(text), file=file, flush=True)


def complain(text: object) -> None:
    say(text, sys.stderr)


def warn(text: str) -> None:
    complain(f"warning: {text}")


def console(file: TextIO | None = None) -> "Console":
    from rich.console import Console

    stream = file or sys.stdout
    return Console(file=stream, markup=False, emoji=False, highlight=False, width=None if stream.isatty() else 200)


def table(titles: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1) -> "Table":
    """The first `left` columns are aligned left, and the others right."""
    from rich import box
    from rich.table import Table
    from rich.text import Text

    made = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for at, title in enumerate(titles):
        made.add_column(Text(printable(title)), justify="left" if at < left else "right", overflow="fold")
    for row in rows:
        made.add_row(*(Text("" if cell is None else printable(cell)) for cell in row))
    return made


def show_table(
    titles: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1, file: TextIO | None = None
) -> None:
    console(file).print(table(titles, rows, left))


@contextmanager
def progress_bar() -> Iterator[OnProgress | None]:
    """Gives an `on_progress` callback that draws a bar until the block ends, or None without a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
    progress = Progress(*columns, console=console(sys.stderr), transient=True, redirect_stdout=False)
    task = progress.add_task("", total=1.0)

    def on_progress(label: str, fraction: float) -> None:
        progress.update(task, description=printable(label), completed=fraction)
        if fraction < 1:
            progress.start()  # Not before this, so that a job that fails at once draws no bar.
        elif progress.live.is_started:
            progress.stop()  # A bar that stayed up would wrap the warnings that follow.

    try:
        yield on_progress
    finally:
        if progress.live.is_started:
            progress.stop()


def start_logging(as_json: bool = False, level: str = "info") -> None:
    """Send the gateway's log to standard error."""
    import structlog

    renderer = structlog.dev.ConsoleRenderer(
        colors=sys.stderr.isatty(), repr_native_str=True, exception_formatter=structlog.dev.plain_traceback
    )
    ending = [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()] if as_json else [renderer]
    structlog.configure(
        processors=[structlog.processors.add_log_level, structlog.processors.TimeStamper("iso"), *ending],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=structlog.PrintLoggerFactory(sys.stderr),
    )
