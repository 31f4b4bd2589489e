"""Draws one market as lines of a given width and height."""

import time
from decimal import Decimal
from itertools import islice, zip_longest

from rich.text import Text

from matchgate.clients.feed import Trade
from matchgate.clients.mirror import Book, Level
from matchgate.screen.watcher import Watched

_COLOURS = {"buy": "green", "sell": "red", None: "yellow"}
_SPARKS = " ▁▂▃▄▅▆▇█"  # A cell filled from below, in eighths.
_TAPE_WIDTH = 33  # The four columns of `_tape`.
_TRADES_PER_COLUMN = 4  # At most, in the chart.


def amount(qty: Decimal) -> str:
    """A quantity in few characters: whole if it is large, and otherwise to four digits."""
    return f"{qty:,.0f}" if qty == qty.to_integral_value() or qty >= 1000 else f"{float(qty):.4g}"


def _bar(share: float, width: int, style: str) -> Text:
    """A bar that fills `share` of the width, to an eighth of a cell."""
    eighths = round(share * width * 8)
    return Text(("█" * (eighths // 8) + " ▏▎▍▌▋▊▉"[eighths % 8]).rstrip().ljust(width), style)


def _clock(trade: Trade) -> str:
    return time.strftime("%H:%M:%S", time.localtime(trade.time // 10**9))


def _tape(market: Watched, height: int) -> list[Text]:
    """The latest trades, newest first."""
    lines = [Text(f"{'time':<9}{'taker':<6}{'price':>9}{'qty':>9}", "dim")]
    for trade in islice(reversed(market.tape), max(0, height - 1)):
        terms = f"{trade.side or '':<6}{trade.price:>9f}{amount(trade.qty):>9}"
        lines.append(Text.assemble((f"{_clock(trade)} ", "dim"), (terms, _COLOURS[trade.side])))
    return lines[:height]


def _chart(market: Watched, width: int, height: int) -> list[Text]:
    """A chart of the latest prices, scaled to their own range. Each column shows the last of its trades."""
    prices = [trade.price for trade in market.tape][-_TRADES_PER_COLUMN * width :]
    if not prices or height < 1:
        return []
    low, high = min(prices), max(prices)
    labels = [f"{high:f}", *[""] * (height - 2), f"{low:f}"] if height > 1 else [f"{low:f}-{high:f}"]
    margin = max(map(len, labels)) + 1
    columns = min(len(prices), max(1, width - margin))
    shown = [prices[(column + 1) * len(prices) // columns - 1] for column in range(columns)]
    levels = [1 + round((8 * height - 1) * (price - low) / (high - low or 1)) for price in shown]
    return [
        Text.assemble(
            (label.ljust(margin), "dim"), ("".join(_SPARKS[max(0, min(8, n - 8 * row))] for n in levels), "blue")
        )
        for label, row in zip(labels, reversed(range(height)), strict=True)
    ]


def _ladder(book: Book, width: int, height: int) -> list[Text]:
    """The best asks above the spread and the best bids below it, each with a bar for its size."""
    rows = max(1, (height - 1) // 2)
    asks, bids = book.asks[:rows], book.bids[:rows]
    largest = max((level.qty for level in asks + bids), default=1)

    def line(level: Level, side: str) -> Text:
        figures = Text.assemble((f"{level.price:>9f}", _COLOURS[side]), f"{amount(level.qty):>9} ")
        return figures + _bar(float(level.qty / largest), max(0, width - len(figures)), _COLOURS[side])

    middle = f"spread {book.ask - book.bid:f}" if book.ask and book.bid else "" if asks or bids else "no orders"
    upper = [*[Text()] * (rows - len(asks)), *(line(level, "sell") for level in reversed(asks))]
    return [*upper, Text.assemble((f"{middle:>18}", "dim")), *(line(level, "buy") for level in bids)]


def _figures(**figures: object) -> Text:
    line = Text()
    for name, value in figures.items():
        line += Text.assemble((f"{name} ", "dim"), (f"{'-' if value is None else value}  ", "bold"))
    return line


def _price(price: Decimal | None) -> str | None:
    return None if price is None else f"{price:f}"


def book_lines(market: Watched, book: Book, width: int, height: int) -> list[Text]:
    """A line of totals, then the ladder beside the tape, then the chart."""
    totals = _figures(
        last=_price(book.last_price),
        VWAP=_price(market.vwap),
        volume=amount(market.volume),
        trades=f"{market.trades:,}",
    )
    chart_height = max(1, (height - 8) // 4)
    rows, left = height - 1 - chart_height, max(20, width - _TAPE_WIDTH - 2)
    lines = [totals]
    for _, step, trade in islice(zip_longest(range(rows), _ladder(book, left, rows), _tape(market, rows)), rows):
        step = step or Text()
        step.truncate(left + 2, pad=True)
        lines.append(step + (trade or Text()))
    return lines + _chart(market, width, chart_height)


def clearing_lines(market: Watched, book: Book, width: int, height: int) -> list[Text]:
    """A line of totals, what waits on each side, and the latest trades."""
    totals = dict.fromkeys(("buy", "sell", "traded", "expired"), Decimal(0)) | book.clearing
    largest = max(totals["buy"], totals["sell"]) or 1
    lines = [_figures(last=_price(book.last_price), traded=amount(totals["traded"]), expired=amount(totals["expired"]))]
    for side in ("buy", "sell"):
        label = Text.assemble((f"waiting to {side:<4}", "dim"), f"{amount(totals[side]):>7} ")
        lines.append(label + _bar(float(totals[side] / largest), max(0, width - len(label)), _COLOURS[side]))
    for trade in islice(reversed(market.tape), max(0, height - len(lines))):
        lines.append(Text.assemble((f"{_clock(trade)} ", "dim"), f"{amount(trade.qty)} at {trade.price:f}"))
    return lines


def trade_subject(trade: Trade) -> str:
    """What a prediction trade was in."""
    weights = [name if weight == 1 else f"{weight}×{name}" for name, weight in (trade.bundle or {}).items()]
    return " ".join((trade.event or "+".join(weights)).split())


def prediction_lines(market: Watched, book: Book, width: int, height: int) -> list[Text]:
    """A bar for each outcome, or for the likeliest if not all fit, and then the latest trades."""
    shown = list(book.probabilities.items())
    if len(shown) > height:
        shown = sorted(shown, key=lambda item: -item[1])[: height - 1]
    name_width = min(width // 3, max((len(name) for name, _ in shown), default=0))
    lines = []
    for name, probability in shown:
        label = Text.assemble(f"{name[:name_width]:<{name_width}}", (f"{probability:>7.1%} ", "bold"))
        lines.append(label + _bar(probability, max(0, width - len(label)), "magenta"))
    if hidden := len(book.probabilities) - len(shown):
        lines.append(Text(f"and {hidden:,} less likely", "dim"))
    for trade in islice(reversed(market.tape), max(0, height - len(lines))):
        terms = f"{trade.side or ''} {amount(trade.qty)} of {trade_subject(trade)} at {trade.price:.3f}"
        lines.append(Text.assemble((f"{_clock(trade)} ", "dim"), terms))
    return lines


PANELS = {"book": book_lines, "clearing": clearing_lines, "prediction": prediction_lines}
