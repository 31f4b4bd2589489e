"""Reads a venue file, and brings a journal in line with it."""

import codecs
import secrets
import tomllib
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path

import structlog

from matchgate.engine.specs import parse_spec
from matchgate.engine.venue import Venue, additions, build_engine, differences
from matchgate.gateway.journal.ledger import Ledger
from matchgate.protocol.commands import SYSTEM, Command, Configure
from matchgate.protocol.errors import InputError

log = structlog.get_logger()

_MAX_FILE_BYTES = 16 << 20


def default_text() -> str:
    return files("matchgate.gateway").joinpath("default_venue.toml").read_text()


def default_venue() -> Venue:
    return parse_spec(tomllib.loads(default_text()), Venue)


def read_venue(path: Path) -> Venue:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_FILE_BYTES + 1)
        if len(data) > _MAX_FILE_BYTES:
            raise InputError(f"a venue file is at most {_MAX_FILE_BYTES >> 20} MiB")
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = data.decode("utf-16" if wide else "utf-8-sig")
        venue = parse_spec(tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n")), Venue)
        if not venue.markets:
            raise InputError('it has no markets; add a table such as [markets.AAPL] with kind = "book"')
        build_engine(venue)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: byte {error.start} is not UTF-8; save the file as UTF-8") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from None
    return venue


def check_agrees(ledger: Ledger, venue: Venue | None) -> None:
    if venue is not None and ledger.engine.venue_id and (found := differences(venue, ledger.engine)):
        raise InputError(
            "the venue file disagrees with the stored venue:\n  "
            + "\n  ".join(found)
            + "\nRestore these settings, start without --venue, or use a new data directory."
        )


def set_up(ledger: Ledger, venue: Venue | None, time: int, token: Callable[[int], str] = secrets.token_hex) -> None:
    """Open a batch that founds the venue or adds what is new in the file. The caller commits it."""
    check_agrees(ledger, venue)
    engine = ledger.engine
    commands: list[Command] = []
    if not engine.venue_id:
        venue = venue or default_venue()
        commands.append(Configure(not venue.accounts, token(8), token(16)))
    if venue is None:
        return
    commands += additions(venue, engine)
    stored = [name for name in engine.markets if name not in venue.markets]
    stored += [name for name, account in engine.accounts.items() if account.spec and name not in venue.accounts]
    if stored:
        log.info("keeping what the journal has and the venue file lacks", names=stored)
    if commands:
        told = engine.peek(SYSTEM).events.seq
        ledger.order(time, commands)
        if ledger.engine.account(SYSTEM).events.seq > told:  # The gateway is told only of rejections.
            detail = getattr(ledger.engine.take_events()[0][SYSTEM][0], "detail", "")
            raise InputError(f"the venue file cannot be applied to the stored venue: {detail}")
