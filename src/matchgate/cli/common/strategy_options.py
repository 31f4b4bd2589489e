"""Options that `run` and `backtest` share."""

from typing import Annotated

import typer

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
