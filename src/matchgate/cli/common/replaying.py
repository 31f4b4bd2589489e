"""The work of `matchgate replay`: joins a log, an engine and the checks, and reports."""

import sys
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TextIO

from matchgate.cli.common.output import say, show_table, start_logging, warn, with_progress
from matchgate.engine.output import Events
from matchgate.engine.state import state_hash
from matchgate.gateway.journal.recovery import MismatchError
from matchgate.gateway.venue_file import read_venue
from matchgate.protocol.errors import InputError
from matchgate.protocol.limits import MAX_INT64
from matchgate.protocol.units import parse_decimal
from matchgate.readers.cells import Times
from matchgate.readers.lobster import market_of
from matchgate.readers.logs import open_log
from matchgate.readers.recorded import Tally
from matchgate.readers.source import Source
from matchgate.readers.steps import Dialect, Step
from matchgate.replay.checks import BookCheck, ExpectedEvents
from matchgate.replay.export import Writer, exporting, json_line
from matchgate.replay.runner import Replay, Until, journal_steps
from matchgate.replay.summary import Summary
from matchgate.stores import is_journal, reading_journal

_MARKETS_SHOWN = 20


def parse_until(seq: int | None, moment: str | None) -> Until:
    if moment is None:
        time_ns = MAX_INT64
    else:
        time_ns = int(moment) if moment.isdecimal() and len(moment) < 20 else Times().read(moment, "--until-time")
    return Until(MAX_INT64 if seq is None else min(seq, MAX_INT64), time_ns)


def run_here(
    location: str,
    venue: Path | None,
    dialect: Dialect,
    until: Until,
    as_json: bool,
    verify: bool,
    book_file: Path | None,
    expect: Path | None,
    export: Path | None,
) -> None:
    start_logging(level="warning")
    if export and export.resolve() in [Path(path).resolve() for path in (location, book_file, expect) if path]:
        raise InputError(f"--export would overwrite the input {export}")
    from_journal = is_journal(location)
    if from_journal and venue:
        warn("a journal holds its own venue, so --venue is not used")
    replay = Replay(read_venue(venue) if venue and not from_journal else None, until)
    if verify:
        replay.audit(lambda problem: findings.append(f"near command {replay.commands + 1}: {problem}"))
    findings: list[str] = []
    summary, began = Summary(), time.perf_counter()
    with ExitStack() as stack:
        book_check = tally = None
        if from_journal:
            journal = stack.enter_context(reading_journal(location, warn))
            kind, batches = "journal", replay.run_journal(journal, verify)
            batches = with_progress(batches, "journal", lambda count: count / journal.last)
        else:
            source = stack.enter_context(Source(Path(location), warn, dialect.encoding))
            kind, steps, tally = open_log(source, replay.units_of, dialect)
            if kind == "ITCH":
                replay.imply_books("0.0001")  # Shares under a dollar are quoted this finely.
            batches = with_progress(replay.run_steps(steps), source.path.name, lambda _: source.progress())
        if book_file:
            if kind != "LOBSTER":
                raise InputError(f"--check is for LOBSTER message files, and {location} is {kind}")
            replay.units_of(name := market_of(source, dialect))
            book_check = BookCheck(stack.enter_context(Source(book_file, warn)), replay.engine.market(name))
        writers: list[Writer] = [lambda event: sys.stdout.buffer.write(json_line(event))] if as_json else []
        if export:
            writers.append(stack.enter_context(exporting(export, replay.units_of)))
        expected = ExpectedEvents(stack.enter_context(Source(expect, warn))) if expect else None
        if expected:
            writers.append(expected.check)
        replay.brief = not writers
        _drain(batches, summary, writers, book_check, findings)
        for finished in (expected, book_check if until == Until() else None):
            if finished:
                finished.finish()
    sys.stdout.flush()
    out = sys.stderr if as_json else sys.stdout
    seconds = time.perf_counter() - began
    say(
        f"Replayed {replay.commands:,} commands ({kind}) in {seconds:.2f} s: {replay.events:,} private events.",
        out,
    )
    _report(replay, summary, tally, book_check, out)
    if expected:
        say(f"All {expected.matched:,} events are as expected.", out)
    if verify and from_journal:
        say(
            f"Verified: every event equals the journal's, as do {replay.checked:,} state hashes and snapshots.",
            out,
        )
    elif verify:
        say("Verified: the markets' audits found nothing. (Only a journal has events to compare.)", out)
    say(f"state hash {state_hash(replay.engine)}", out)


def _drain(
    batches: Iterable[Events],
    summary: Summary,
    writers: list[Writer],
    book: BookCheck | None,
    findings: list[str],
) -> None:
    for events in batches:
        summary.add(events)
        for write in writers:
            for stream in events[0].values():
                for event in stream:
                    write(event)
        if book:
            book.check()
        if findings:
            raise MismatchError(f"the audit failed {findings[0]}")


def _report(replay: Replay, summary: Summary, tally: Tally | None, book: BookCheck | None, out: TextIO) -> None:
    markets = replay.engine.markets
    busiest = sorted(summary.markets.items(), key=lambda item: -item[1].trades)
    rows = [
        (
            name,
            f"{t.trades:,}",
            f"{markets[name].units.lot.decimal(t.lots):,f}",
            f"{t.vwap(markets[name].units):f}",
        )
        for name, t in busiest[:_MARKETS_SHOWN]
    ]
    if rows:
        show_table(("market", "trades", "volume", "VWAP"), rows, file=out)
    if len(busiest) > len(rows):
        say(f"... and {len(busiest) - len(rows):,} more markets", out)
    say(
        f"{sum(t.trades for _, t in busiest):,} trades; {replay.engine.context.open_orders:,} orders are open.",
        out,
    )
    _report_rejections(summary.rejections, summary.examples, out)
    _report_tally(tally, out)
    if book:
        say(f"Best prices and sizes equal the book file's on {book.top_equal:,} of {book.rows:,} rows.", out)
        if book.depth > 1:
            say(f"All {book.depth} levels equal it on {book.all_equal:,} rows.", out)


def _report_rejections(counts: Counter[str], examples: dict[str, str], out: TextIO) -> None:
    for reason, count in counts.most_common():
        say(f"{count:,} rejected as {reason}, the first with: {examples[reason]}", out)


def _report_tally(tally: Tally | None, out: TextIO) -> None:
    if tally is None:
        return
    say(f"The record has {tally.messages:,} messages; {tally.unknown:,} name orders that it never added.", out)
    say(
        f"Of {tally.executions:,} visible executions of known orders, {tally.in_priority:,} filled the order that "
        f"price-time priority puts first.\nFor the other {tally.executions - tally.in_priority:,} the record was "
        "followed: the order was reduced, without a trade.",
        out,
    )
    if tally.stale:
        say(f"{tally.stale:,} orders were removed because later ones rested through them.", out)
    if tally.shares:
        say(f"Visible and hidden executions total {tally.shares:,} shares, at a VWAP of {tally.vwap()}.", out)


def send_to(endpoint: str, location: str, dialect: Dialect, until: Until, speed: str, keys: Path | None) -> None:
    from matchgate.clients.connection.directory import Directory
    from matchgate.gateway.front.keyring import GATEWAY_PUBLIC
    from matchgate.replay.sender import Sender

    multiple = None if speed == "max" else float(parse_decimal(speed.removesuffix("x"), "--speed"))
    if multiple is not None and multiple <= 0:
        raise InputError("--speed must be above zero, or max")
    directory = Directory.of(endpoint, keys / GATEWAY_PUBLIC if keys else None)
    sender, began, tally = Sender(endpoint, multiple, keys), time.perf_counter(), None
    with ExitStack() as stack:
        if is_journal(location):
            journal = stack.enter_context(reading_journal(location, warn))
            sending = sender.send(_up_to(until, journal_steps(journal)))
        else:
            source = stack.enter_context(Source(Path(location), warn, dialect.encoding))
            _, steps, tally = open_log(source, directory.units, dialect)
            sending = with_progress(sender.send(_up_to(until, steps)), source.path.name, lambda _: source.progress())
        for _ in sending:
            pass
    say(f"Sent {sender.sent:,} commands to {endpoint} in {time.perf_counter() - began:.2f} s; all were answered.")
    _report_rejections(sender.rejections, sender.examples, sys.stdout)
    _report_tally(tally, sys.stdout)


def _up_to(until: Until, steps: Iterable[Step]) -> Iterator[Step]:
    left = until.seq
    for step in steps:
        if left <= 0 or (step.time or 0) > until.time:
            return
        yield step._replace(commands=step.commands[:left])
        left -= len(step.commands)
