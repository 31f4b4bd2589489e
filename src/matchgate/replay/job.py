"""The two jobs: `replay` joins a log to an engine and to the checks, and `send` joins it to a gateway."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import Any

import msgspec

from matchgate.engine.output import Events
from matchgate.engine.state import state_hash
from matchgate.gateway.journal.recovery import MismatchError
from matchgate.gateway.venue_file import read_venue
from matchgate.jobs import (
    FilePath,
    OnProgress,
    OnWarning,
    check_outputs,
    job,
    tracked,
    warner,
)
from matchgate.locations import Location, Place
from matchgate.protocol.commands import Clock
from matchgate.protocol.errors import InputError
from matchgate.protocol.limits import MAX_INT64
from matchgate.protocol.units import parse_decimal
from matchgate.readers.cells import DateOrder, DecimalMark, Times
from matchgate.readers.lobster import market_of
from matchgate.readers.logs import open_log
from matchgate.readers.source import Source
from matchgate.readers.steps import Dialect, Step
from matchgate.replay.checks import BookCheck, ExpectedEvents
from matchgate.replay.export import Writer, exporting
from matchgate.replay.results import ReplayResult, SendResult
from matchgate.replay.runner import Replay, Until, journal_steps, records
from matchgate.replay.summary import Summary
from matchgate.stores import is_journal, reading_journal

_ITCH_TICK = "0.0001"  # Shares under a dollar are quoted this finely.


@job
def replay(
    log: Place,
    *,
    venue: FilePath | None = None,
    verify: bool = False,
    check: FilePath | None = None,
    expect: FilePath | None = None,
    export: FilePath | None = None,
    until_seq: int | None = None,
    until_time: int | str | datetime | None = None,
    market: str | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    dates: DateOrder | None = None,
    on_event: Callable[[dict[str, Any]], object] | None = None,
    on_progress: OnProgress | None = None,
    on_warning: OnWarning | None = None,
) -> ReplayResult:
    """Run a journal or a file of orders through the engine. The options are those of `matchgate replay`.

    `on_event` is given each private event as a dict, as `--json` prints it.
    Raises InputError for bad input, and another MatchgateError if `verify` or `expect` finds a difference.
    """
    location, warn = Location(log), warner(on_warning)
    dialect, until = Dialect(market, encoding, decimal, dates), _parse_until(until_seq, until_time)
    check_outputs({"export": export}, [location.local(), venue, check, expect])
    from_journal = is_journal(location)
    if from_journal and venue is not None:
        warn("a journal holds its own venue, so --venue is not used")
    run = Replay(read_venue(Path(venue)) if venue is not None and not from_journal else None, until)
    findings: list[str] = []
    if verify:
        run.audit(lambda problem: findings.append(f"near command {run.commands + 1}: {problem}"))

    began = time.perf_counter()
    with ExitStack() as stack:
        book_check = expected = tally = None
        if from_journal:
            journal = stack.enter_context(reading_journal(location, warn))
            kind = "journal"
            if until_time is not None:
                _check_start(until, next((record.time for record in records(journal) if record.time), 0), warn)
            batches = tracked(run.run_journal(journal, verify), kind, lambda count: count / journal.last, on_progress)
        else:
            source = stack.enter_context(Source(location.path(), warn, encoding))
            kind, steps, tally = open_log(source, run.units_of, dialect)
            if kind == "ITCH":
                run.imply_books(_ITCH_TICK)
            steps = _start_checked(until, steps, warn)
            batches = tracked(run.run_steps(steps), source.path.name, lambda _: source.progress(), on_progress)

        if check is not None:
            if kind != "LOBSTER":
                raise InputError(f"--check is for LOBSTER message files, and {location} is {kind}")
            run.units_of(name := market_of(source, dialect))  # Without a venue, this opens the market.
            book_check = BookCheck(stack.enter_context(Source(Path(check), warn)), run.engine.market(name))
        writers: list[Writer] = [lambda event: on_event(msgspec.to_builtins(event))] if on_event else []
        if export is not None:
            writers.append(stack.enter_context(exporting(Path(export), run.units_of)))
        if expect is not None:
            expected = ExpectedEvents(stack.enter_context(Source(Path(expect), warn)))
            writers.append(expected.check)

        run.brief = not writers
        summary = _run_batches(batches, writers, book_check, findings)
        if expected:
            expected.finish()
        if book_check and until == Until():  # A replay that stops early leaves rows of the book file unread.
            book_check.finish()

    return ReplayResult(
        seconds=time.perf_counter() - began,
        format=kind,
        commands=run.commands,
        events=run.events,
        open_orders=run.engine.context.open_orders,
        state_hash=state_hash(run.engine),
        markets=summary.market_figures(run.units_of),
        rejections=summary.rejections.figures(),
        nasdaq=tally.figures() if tally else None,
        book_check=book_check.figures() if book_check else None,
        events_matched=expected.matched if expected else None,
        states_verified=run.checked if verify and from_journal else None,
    )


def _run_batches(
    batches: Iterable[Events], writers: list[Writer], book_check: BookCheck | None, findings: list[str]
) -> Summary:
    """Reading a batch is what runs it, so the audit may add to `findings` at each turn."""
    summary = Summary()
    for events in batches:
        summary.add(events)
        private, _ = events
        for write in writers:
            for stream in private.values():
                for event in stream:
                    write(event)
        if book_check:
            book_check.check()
        if findings:
            raise MismatchError(f"the audit failed {findings[0]}")
    return summary


@job
def send(
    log: Place,
    endpoint: str,
    *,
    speed: float | str = "max",
    keys: FilePath | None = None,
    until_seq: int | None = None,
    until_time: int | str | datetime | None = None,
    market: str | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    dates: DateOrder | None = None,
    on_progress: OnProgress | None = None,
    on_warning: OnWarning | None = None,
) -> SendResult:
    """Send a log to a running gateway, and wait for every answer. The options are those of `matchgate replay --send`.

    Progress is reported for a file, and not for a journal.
    """
    # Imported here, so that an offline replay does not load ZeroMQ.
    from matchgate.clients.connection.directory import Directory
    from matchgate.gateway.front.keyring import GATEWAY_PUBLIC
    from matchgate.replay.sender import Sender

    location, warn = Location(log), warner(on_warning)
    dialect, until = Dialect(market, encoding, decimal, dates), _parse_until(until_seq, until_time)
    key_folder = None if keys is None else Path(keys)
    sender = Sender(endpoint, _parse_speed(speed), key_folder)
    directory = Directory.of(endpoint, key_folder / GATEWAY_PUBLIC if key_folder else None)

    began, tally = time.perf_counter(), None
    with ExitStack() as stack:
        if is_journal(location):
            journal = stack.enter_context(reading_journal(location, warn))
            sending = sender.send(_up_to(until, _start_checked(until, journal_steps(journal), warn)))
        else:
            source = stack.enter_context(Source(location.path(), warn, encoding))
            _, steps, tally = open_log(source, directory.units, dialect)
            sending = sender.send(_up_to(until, _start_checked(until, steps, warn)))
            sending = tracked(sending, source.path.name, lambda _: source.progress(), on_progress)
        for _ in sending:
            pass

    return SendResult(
        commands=sender.sent,
        seconds=time.perf_counter() - began,
        rejections=sender.rejections.figures(),
        nasdaq=tally.figures() if tally else None,
    )


def _parse_until(seq: int | None, moment: int | str | datetime | None) -> Until:
    """A whole number is nanoseconds since 1970. Any other moment is read like a time in a file."""
    if seq is not None and seq < 0:
        raise InputError(f"--until-seq must be 0 or more, not {seq}")
    text = str(MAX_INT64 if moment is None else moment)
    is_ns = text.isdecimal() and len(text) <= len(str(MAX_INT64))
    time_ns = int(text) if is_ns else Times().read(text, "--until-time")
    return Until(MAX_INT64 if seq is None else min(seq, MAX_INT64), time_ns)


def _start_checked(until: Until, steps: Iterable[Step], warn: OnWarning) -> Iterator[Step]:
    """Hand on `steps`, and compare the first that has a time with the limit."""
    rest = iter(steps)
    for step in rest:
        clocks = (command.time for command in step.commands if isinstance(command, Clock))
        first_ns = next(clocks, None) if step.time is None else step.time
        if first_ns is not None:
            _check_start(until, first_ns, warn)
        yield step
        if first_ns is not None:
            break
    yield from rest


def _check_start(until: Until, first_ns: int, warn: OnWarning) -> None:
    if until.time < first_ns:
        warn(
            f"--until-time {until.time} is before the log's first time, {first_ns}, so nothing from then on is run; "
            "a whole number counts nanoseconds since 1970"
        )


def _parse_speed(speed: float | str) -> float | None:
    """A multiple of the recorded pace, such as 10 or "10x". None is flat out."""
    if speed == "max":
        return None
    multiple = float(parse_decimal(str(speed).removesuffix("x"), "--speed"))
    if multiple <= 0:
        raise InputError("--speed must be above zero, or max")
    return multiple


def _up_to(until: Until, steps: Iterable[Step]) -> Iterator[Step]:
    left = until.seq
    for step in steps:
        if left <= 0 or (step.time or 0) > until.time:
            return
        yield step._replace(commands=step.commands[:left])
        left -= len(step.commands)
