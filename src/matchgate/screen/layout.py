"""Fits the markets to the terminal: books above, and the other kinds below."""

import time
from collections.abc import Callable

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from matchgate.screen.panels import PANELS, clearing_lines
from matchgate.screen.watcher import Watched, Watcher

FRAME_S = 0.2  # Looks live, and costs little.
_BOOK_WIDTH = 70  # The columns that a book needs for its ladder and its tape side by side.
_OTHER_WIDTH = 40  # The columns that any other market needs.
_BORDER_COLUMNS, _BORDER_ROWS = 4, 2  # What a panel's frame and padding take.
_MIN_ROWS = 8  # Two rows of panels cannot be drawn in less.


def _row(watcher: Watcher, markets: list[Watched], width: int, height: int) -> Table:
    """Panels side by side, which share the width evenly."""
    panels = []
    for at, market in enumerate(markets):
        own_width = (at + 1) * width // len(markets) - at * width // len(markets)
        book = watcher.feed.book(market.name, depth=height)
        lines = PANELS.get(market.info.kind, clearing_lines)(
            market, book, own_width - _BORDER_COLUMNS, height - _BORDER_ROWS
        )
        for line in lines:
            line.plain = "".join(character if character.isprintable() else "?" for character in line.plain)
        state = "" if book.phase == "open" else f" {book.phase.upper()} {book.outcome or ''}".rstrip()
        title = Text.assemble((market.name, "bold"), f" {market.info.kind}", (state, "bold yellow"))
        body = Text("\n", no_wrap=True, overflow="crop").join(lines)
        panels.append(Panel(body, title=title, title_align="left", width=own_width, height=height, border_style="cyan"))
    row = Table.grid()
    row.add_row(*panels)
    return row


def frame(watcher: Watcher, width: int, height: int, note: str) -> RenderableType:
    """One whole screen: a header that ends with `note`, and as many markets as fit."""
    markets = list(watcher.markets.values())
    books = [market for market in markets if market.info.kind == "book"][: max(1, width // _BOOK_WIDTH)]
    others = [market for market in markets if market.info.kind != "book"][: max(1, width // _OTHER_WIDTH)]
    room = max(_MIN_ROWS, height - 1)
    lower = room if others else 0
    if books and others:
        lower = max(_MIN_ROWS // 2, room * 3 // 10 + 1)  # The books get about seven tenths.
    header = Text.assemble(("matchgate ", "bold"), no_wrap=True, overflow="ellipsis")
    if not watcher.connected:
        header.append("NO GATEWAY, reconnecting ", "bold red")
    if hidden := len(markets) - len(books) - len(others):
        header.append(f"({hidden:,} more markets: name those to watch) ", "yellow")
    header.append(note, "dim")
    rows = [_row(watcher, row, width, tall) for row, tall in ((books, room - lower), (others, lower)) if row]
    return Group(header, *rows)


def show_live(watcher: Watcher, console: Console, note: Callable[[], str], ended: Callable[[float], bool]) -> None:
    """Redraw the screen until `ended` returns true. It is called between frames, with the seconds to wait."""
    with Live(console=console, screen=True, auto_refresh=False) as live:
        while True:
            began = time.monotonic()
            watcher.catch_up()
            live.update(frame(watcher, console.width, console.height, note()), refresh=True)
            if ended(max(0.01, FRAME_S - (time.monotonic() - began))):
                return
