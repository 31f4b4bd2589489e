"""Options that `run` and `backtest` share."""

from typing import TYPE_CHECKING, Annotated

import typer

from matchgate.cli.common.output import warn
from matchgate.protocol.errors import InputError

if TYPE_CHECKING:
    from matchgate.cli.common.backtesting_inputs import Inputs
    from matchgate.readers.steps import Dialect

NAMES = (
    "vwap, twap, curve, guess, distribution, flexible, one-way, buyer, ladder, intervals, intervals-guess, "
    "unbounded, or your own as FILE.py[:Class]"
)

Buy = Annotated[str | None, typer.Option("--buy", metavar="QTY", help="Buy this much.")]
Sell = Annotated[str | None, typer.Option("--sell", metavar="QTY", help="Sell this much.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="A parameter, such as limit=24.07 or participation=0.1."),
]
Hours = Annotated[str | None, typer.Option("--hours", metavar="09:30-16:00", help="The daily session.")]
Zone = Annotated[
    str | None,
    typer.Option("--tz", metavar="ZONE", help="The market's time zone, such as America/New_York. Default: the file's."),
]
Lookback = Annotated[int, typer.Option("--lookback", min=0, metavar="DAYS", help="Earlier days to estimate from.")]
Columns = Annotated[
    str | None,
    typer.Option("--columns", metavar="NAME=TITLE,...", help="Where the time, price and volume are, if not found."),
]


def side_and_qty(buy: str | None, sell: str | None) -> tuple[str | None, str | None]:
    if buy is not None and sell is not None:
        raise InputError("give --buy or --sell, not both")
    return ("buy", buy) if buy is not None else ("sell", sell) if sell is not None else (None, None)


def inputs(dialect: "Dialect", hours: str | None, zone: str | None, columns: str | None, warned: list[str]) -> "Inputs":
    """Each warning is printed once, and added to `warned`."""
    from matchgate.backtest.days import Hours
    from matchgate.cli.common.backtesting_inputs import Inputs
    from matchgate.readers.bars import parse_columns
    from matchgate.readers.cells import zone_named

    def warn_once(text: str) -> None:
        if text not in warned:
            warned.append(text)
            warn(text)

    session = None if hours is None else Hours.parse(hours)
    return Inputs(dialect, warn_once, session, None if zone is None else zone_named(zone), parse_columns(columns))
