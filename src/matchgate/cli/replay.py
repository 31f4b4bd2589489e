import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

from matchgate.cli.common import options
from matchgate.cli.common.output import one_line, progress_bar, say, show_table, start_logging, warn
from matchgate.cli.common.streams import located
from matchgate.protocol.errors import InputError

if TYPE_CHECKING:
    from matchgate.replay import ReplayResult

_MARKETS_SHOWN = 20  # The busiest. A day of ITCH has thousands.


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
    from matchgate.replay import job
    from matchgate.replay.export import json_line

    reading: dict[str, Any] = {"market": market, "encoding": encoding, "decimal": decimal, "dates": dates}
    reading |= {"until_seq": until_seq, "until_time": until_time, "on_warning": warn}
    if send is not None:
        if venue or json or verify or check or expect or export:
            raise InputError(
                "--send leaves the work to the gateway; drop --venue, --json, --verify, --check, --expect, --export"
            )
        with progress_bar() as on_progress:
            sent = job.send(located(log), send, speed=speed, keys=keys, on_progress=on_progress, **reading)
        say(f"Sent {sent.commands:,} commands to {send} in {sent.seconds:.2f} s; all were answered.")
        _show_rejections(sent.rejections, sys.stdout)
        _show_nasdaq(sent.nasdaq, sys.stdout)
        return

    if speed != "max" or keys:
        raise InputError("--speed and --keys go with --send")
    start_logging(level="warning")
    with progress_bar() as on_progress:
        result = job.replay(
            located(log),
            venue=venue,
            verify=verify,
            check=check,
            expect=expect,
            export=export,
            on_event=(lambda event: sys.stdout.buffer.write(json_line(event))) if json else None,
            on_progress=on_progress,
            **reading,
        )
    sys.stdout.flush()
    _show_result(result, verify, sys.stderr if json else sys.stdout)


def _show_result(result: "ReplayResult", verify: bool, out: TextIO) -> None:
    what = f"{result.commands:,} commands ({result.format})"
    say(f"Replayed {what} in {result.seconds:.2f} s: {result.events:,} private events.", out)
    markets = result.rows()
    _show_markets(markets, out)
    say(f"{sum(row['trades'] for row in markets):,} trades; {result.open_orders:,} orders are open.", out)
    _show_rejections(result.rejections, out)
    _show_nasdaq(result.nasdaq, out)
    if book := result.book_check:
        say(f"Best prices and sizes equal the book file's on {book['top_equal']:,} of {book['rows']:,} rows.", out)
        if book["levels"] > 1:
            say(f"All {book['levels']} levels equal it on {book['all_equal']:,} rows.", out)
    if result.events_matched is not None:
        say(f"All {result.events_matched:,} events are as expected.", out)
    if (states := result.states_verified) is not None:
        say(f"Verified: every event equals the journal's, as do {states:,} state hashes and snapshots.", out)
    elif verify:
        say("Verified: the markets' audits found nothing. (Only a journal has events to compare.)", out)
    say(f"state hash {result.state_hash}", out)


def _show_markets(markets: list[dict[str, Any]], out: TextIO) -> None:
    rows = [
        (row["market"], f"{row['trades']:,}", f"{row['volume']:,f}", f"{row['vwap']:f}")
        for row in markets[:_MARKETS_SHOWN]
    ]
    if rows:
        show_table(("market", "trades", "volume", "VWAP"), rows, file=out)
    if hidden := len(markets) - len(rows):
        say(f"... and {hidden:,} more markets", out)


def _show_rejections(rejections: dict[str, dict[str, Any]], out: TextIO) -> None:
    for reason, figures in rejections.items():
        say(f"{figures['count']:,} rejected as {reason}, the first with: {one_line(figures['first_detail'])}", out)


def _show_nasdaq(record: dict[str, Any] | None, out: TextIO) -> None:
    if record is None:
        return
    executions, in_priority = record["executions"], record["in_priority"]
    say(f"The record has {record['messages']:,} messages; {record['unknown']:,} name orders that it never added.", out)
    say(
        f"Of {executions:,} visible executions of known orders, {in_priority:,} filled the order that "
        f"price-time priority puts first.\nFor the other {executions - in_priority:,} the record was "
        "followed: the order was reduced, without a trade.",
        out,
    )
    if record["stale"]:
        say(f"{record['stale']:,} orders were removed because later ones rested through them.", out)
    if record["shares"]:
        say(f"Visible and hidden executions total {record['shares']:,} shares, at a VWAP of {record['vwap']}.", out)
