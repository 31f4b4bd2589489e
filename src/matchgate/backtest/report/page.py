"""The report as one HTML file, with no scripts and nothing to fetch."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from pathlib import PurePath
from string import Template

from matchgate.backtest import results
from matchgate.backtest.outcome import Outcome
from matchgate.backtest.report import plots
from matchgate.backtest.results import BacktestResult, number

_DAY_TITLES = ("day", "VWAP", "own price", "slippage", "filled", "ratio", "guaranteed", "broken assumptions")


def render(result: BacktestResult) -> str:
    names = [PurePath(file).name for file in result._conditions.files]
    title = f"Backtest of {names[0]}" + (f" and {len(names) - 1} more" if len(names) > 1 else "")
    parts = [
        _tag("h1", title),
        *(_tag("p", line) for line in results.heading(result)),
        _table(results.TITLES, results.table_rows(result)),
        f'<p class="soft">{escape(results.LEGEND)}</p>',
        f"<ul>{''.join(_tag('li', note) for note in (*results.notes(result), *result._warnings))}</ul>",
        *(_section(name, days) for name, days in result._outcomes.items()),
    ]
    page = Template(files("matchgate.backtest.report").joinpath("page.html").read_text("utf-8"))
    return page.substitute(title=escape(title), body="\n".join(parts))


def _tag(name: str, text: str) -> str:
    return f"<{name}>{escape(text)}</{name}>"


def _table(titles: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    head = "".join(_tag("th", title) for title in titles)
    body = "".join(f"<tr>{''.join(_tag('td', cell) for cell in row)}</tr>" for row in rows)
    return f'<div class="wide"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'


def _section(name: str, days: Sequence[Outcome]) -> str:
    parts = [_tag("h2", name), plots.slippage_by_day(days) if len(days) > 1 else ""]
    for why, day in results.shown_in_detail(days).items():
        assert day.trace is not None
        prices = f"{number(day.average_price, ',.7g')} against a VWAP of {number(day.vwap, ',.7g')}"
        parts += [
            _tag("h3", f"{why}, {day.label}" if why else day.label),
            f'<p class="soft">{f"Its mean price was {prices}." if day.average_price else "It did not trade."}</p>',
            plots.prices(day.trace),
            plots.position(day.trace) if day.qty is None else plots.schedule(day.trace, day.qty, day.volume),
        ]
    if len(days) > 1:
        parts.append(f"<details><summary>Every day</summary>{_table(_DAY_TITLES, map(_day_row, days))}</details>")
    return f"<section>{''.join(parts)}</section>"


def _day_row(day: Outcome) -> list[str]:
    figures = day.figures()
    forms = {
        "vwap": ",.7g",
        "average_price": ",.7g",
        "slippage_bps": "z.2f",
        "fill_rate": ".1%",
        "ratio": ".4f",
        "guaranteed_ratio": ".4f",
    }
    cells = [number(figures[name], form) for name, form in forms.items()]
    return [day.label, *cells, "; ".join(figures["broken_assumptions"])]
