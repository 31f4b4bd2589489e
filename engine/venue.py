"""A venue's markets and accounts, and the commands that bring an engine in line with them."""

from typing import Any

import msgspec

from matchgate.engine.engine import Engine
from matchgate.engine.specs import spec_fields
from matchgate.protocol.commands import SYSTEM, AddAccount, AddMarket, Command, Configure
from matchgate.protocol.errors import InputError
from matchgate.protocol.events import Rejected


class Venue(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The tables of a venue file. With no accounts it is a sandbox: any name, unlimited credit."""

    markets: dict[str, dict[str, Any]] = {}
    accounts: dict[str, dict[str, Any]] = {}


def build_engine(venue: Venue) -> Engine:
    """A new engine with the venue's markets and accounts. Raises InputError, naming the table at fault."""
    engine = Engine()
    engine.apply(SYSTEM, [Configure(sandbox=not venue.accounts)])
    tables: list[tuple[str, Command]] = [(f"markets.{n}", AddMarket(n, spec)) for n, spec in venue.markets.items()]
    tables += [(f"accounts.{name}", AddAccount(name, spec)) for name, spec in venue.accounts.items()]
    for table, command in tables:
        engine.apply(SYSTEM, [command])
        for event in engine.take_events()[0].get(SYSTEM, []):
            if isinstance(event, Rejected):
                raise InputError(f"[{table}]: {event.detail}")
    engine.take_decisions()
    engine.commands = 0
    return engine


def additions(venue: Venue, engine: Engine) -> list[Command]:
    """The commands that add what the venue has and the engine lacks."""
    wanted = build_engine(venue)
    commands: list[Command] = [
        AddMarket(name, spec_fields(market.spec))
        for name, market in wanted.markets.items()
        if name not in engine.markets
    ]
    for name, account in wanted.accounts.items():
        if account.spec is not None and (name not in engine.accounts or engine.accounts[name].spec is None):
            commands.append(AddAccount(name, spec_fields(account.spec)))
    return commands


def differences(venue: Venue, engine: Engine) -> list[str]:
    """Each setting in which the venue contradicts the one that the engine was given."""
    wanted = build_engine(venue)
    found = []
    if engine.sandbox and not wanted.sandbox:
        found.append("the file has accounts, and the stored venue is a sandbox")
    pairs: list[tuple[str, Any, Any]] = [
        (f"markets.{name}", market.spec, engine.markets[name].spec)
        for name, market in wanted.markets.items()
        if name in engine.markets
    ]
    pairs += [
        (f"accounts.{name}", account.spec, engine.accounts[name].spec)
        for name, account in wanted.accounts.items()
        if account.spec is not None and name in engine.accounts and engine.accounts[name].spec is not None
    ]
    for table, new, old in pairs:
        for field in new.__struct_fields__ if type(new) is type(old) else ("kind",):
            if getattr(new, field) != getattr(old, field):
                in_file, stored = spec_fields(new)[field], spec_fields(old)[field]
                found.append(f"[{table}] {field} is {in_file} in the file and {stored} in the journal")
    return found
