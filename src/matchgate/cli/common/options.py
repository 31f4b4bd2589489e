"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Literal

import typer

Orders = Annotated[
    str | None,
    typer.Option(
        "--orders",
        metavar="ENDPOINT",
        help="The gateway, or several with commas. Default: $MATCHGATE_ORDERS, or tcp://127.0.0.1:5555.",
    ),
]
Key = Annotated[Path | None, typer.Option("--key", metavar="FILE", help="A key file, if the gateway uses keys.")]
Venue = Annotated[Path | None, typer.Option("--venue", metavar="FILE", help="The venue file: markets and accounts.")]
Market = Annotated[
    str | None,
    typer.Option("--market", metavar="NAME", help="The market of rows that name none; in ITCH, the one to read."),
]
Encoding = Annotated[
    str | None,
    typer.Option("--encoding", metavar="NAME", help="For a file that is not Unicode, such as cp1252."),
]
DecimalMark = Annotated[
    Literal["point", "comma"] | None,
    typer.Option("--decimal", help="The decimal mark, where a file leaves doubt."),
]
Dates = Annotated[
    Literal["dmy", "mdy"] | None,
    typer.Option("--dates", help="Day or month first, where a file leaves doubt."),
]
Account = Annotated[str | None, typer.Option("--account", metavar="NAME", help="Needed unless --key names it.")]
Markets = Annotated[list[str] | None, typer.Argument(metavar="[MARKET]...", help="Default: all.")]
Seconds = Annotated[float | None, typer.Option("--seconds", metavar="N", help="End after this long.")]

# A person at a shell should hear of an absent gateway soon.
CONNECT_S = 3.0
