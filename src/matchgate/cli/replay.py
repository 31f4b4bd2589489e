from pathlib import Path
from typing import Annotated

import typer

from matchgate.cli.common import options


def command(
    log: Annotated[
        str,
        typer.Argument(
            metavar="LOG",
            help="A data directory or stream, JSON Lines, MessagePack, a CSV of orders, LOBSTER or ITCH.",
        ),
    ],
    venue: options.Venue = None,
    json: Annotated[bool, typer.Option("--json", help="Print the private events, one JSON object a line.")] = False,
    verify: Annotated[bool, typer.Option("--verify", help="Check events, hashes, snapshots and fills.")] = False,
    check: Annotated[
        Path | None, typer.Option(metavar="ORDERBOOK_FILE", help="Compare each row with LOBSTER's book file.")
    ] = None,
    expect: Annotated[Path | None, typer.Option(metavar="FILE", help="Exit 1 unless these are the events.")] = None,
    export: Annotated[Path | None, typer.Option(metavar="FILE", help="Write events: .jsonl, .msgpack or .csv.")] = None,
    until_seq: Annotated[int | None, typer.Option(min=0, metavar="N", help="Stop after the Nth command.")] = None,
    until_time: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Stop after this time: nanoseconds, or like 2025-01-31T09:30Z."),
    ] = None,
    send: Annotated[str | None, typer.Option(metavar="ENDPOINT", help="Send the log to this gateway instead.")] = None,
    speed: Annotated[str, typer.Option(metavar="N|max", help="With --send: a multiple of the recorded pace.")] = "max",
    keys: Annotated[Path | None, typer.Option(metavar="DIR", help="With --send: the accounts' keys.")] = None,
    market: options.Market = None,
    encoding: options.Encoding = None,
    decimal: options.DecimalMark = None,
    dates: options.Dates = None,
) -> None:
    """Run a journal or a file of orders through the engine.

    The format is recognised from the content, gzipped or not. Without --venue, an unknown market is a book
    with a tick of 0.01.

    Example: matchgate replay orders.jsonl --venue venue.toml --expect events.jsonl
    """
    from matchgate.cli.common import replaying
    from matchgate.protocol.errors import InputError
    from matchgate.readers.steps import Dialect

    dialect = Dialect(market, encoding, decimal, dates)
    until = replaying.parse_until(until_seq, until_time)
    if send is None:
        if speed != "max" or keys:
            raise InputError("--speed and --keys go with --send")
        replaying.run_here(log, venue, dialect, until, json, verify, check, expect, export)
    elif venue or json or verify or check or expect or export:
        raise InputError(
            "--send leaves the work to the gateway; drop --venue, --json, --verify, --check, --expect, --export"
        )
    else:
        replaying.send_to(send, log, dialect, until, speed, keys)
