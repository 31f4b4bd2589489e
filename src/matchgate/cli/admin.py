from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from matchgate.cli.common import options
from matchgate.cli.common.output import say, show_table
from matchgate.cli.common.settings import parse_settings
from matchgate.protocol.errors import InputError

if TYPE_CHECKING:
    from matchgate.admin import Applied, Operator, VenueStatus

command = typer.Typer(
    no_args_is_help=True,
    help="Operate a running venue. Every change is journalled.\n\nExample: matchgate admin halt AAPL",
)

Market = Annotated[str, typer.Argument(metavar="MARKET")]
Account = Annotated[str, typer.Argument(metavar="ACCOUNT")]
Settings = Annotated[
    list[str] | None, typer.Argument(metavar="[KEY=VALUE]...", help="Settings, as in a venue file's table.")
]


@command.command()
def status(
    json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    orders: options.Orders = None,
    key: options.Key = None,
) -> None:
    """Show the markets, the journal and the keys.

    Example: matchgate admin status
    """
    import msgspec

    with _connect(orders, key) as operator:
        venue = operator.status()
    if json:
        print(msgspec.json.encode(venue).decode())
    else:
        _show_status(venue)


@command.command()
def add_market(
    market: Market, settings: Settings = None, orders: options.Orders = None, key: options.Key = None
) -> None:
    """Open a new market.

    Example: matchgate admin add-market MSFT kind=book tick=0.01
    """
    with _connect(orders, key) as operator:
        _confirm(f"{market} is added", operator.add_market(market, **parse_settings(settings)))


@command.command()
def halt(market: Market, orders: options.Orders = None, key: options.Key = None) -> None:
    """Stop trading. Orders stay, and can be cancelled.

    Example: matchgate admin halt AAPL
    """
    with _connect(orders, key) as operator:
        _confirm(f"{market} is halted", operator.halt(market))


@command.command()
def auction(market: Market, orders: options.Orders = None, key: options.Key = None) -> None:
    """Collect orders without matching, until resume or close.

    Example: matchgate admin auction AAPL
    """
    with _connect(orders, key) as operator:
        _confirm(f"{market} is in an auction", operator.auction(market))


@command.command()
def resume(market: Market, orders: options.Orders = None, key: options.Key = None) -> None:
    """Run any pending auction, and trade again.

    Example: matchgate admin resume AAPL
    """
    with _connect(orders, key) as operator:
        _confirm(f"{market} is open", operator.resume(market))


@command.command()
def close(market: Market, orders: options.Orders = None, key: options.Key = None) -> None:
    """Run any pending auction, and stop trading.

    Example: matchgate admin close AAPL
    """
    with _connect(orders, key) as operator:
        _confirm(f"{market} is closed", operator.close_market(market))


@command.command()
def resolve(
    market: Market,
    outcome: Annotated[str, typer.Argument(metavar="OUTCOME")],
    orders: options.Orders = None,
    key: options.Key = None,
) -> None:
    """Settle a prediction market on its outcome.

    Example: matchgate admin resolve RACE B
    """
    with _connect(orders, key) as operator:
        _confirm(f"{market} is resolved to {outcome}", operator.resolve(market, outcome))


@command.command()
def void(market: Market, orders: options.Orders = None, key: options.Key = None) -> None:
    """End a prediction market without an outcome.

    Example: matchgate admin void RACE
    """
    with _connect(orders, key) as operator:
        _confirm(f"{market} is void", operator.void(market))


@command.command()
def add_account(
    account: Account, settings: Settings = None, orders: options.Orders = None, key: options.Key = None
) -> None:
    """Open a funded account.

    Example: matchgate admin add-account carol cash=5000 positions.AAPL=100 max_rate=500
    """
    with _connect(orders, key) as operator:
        _confirm(f"{account} is added", operator.add_account(account, **parse_settings(settings)))


@command.command()
def fund(account: Account, settings: Settings = None, orders: options.Orders = None, key: options.Key = None) -> None:
    """Deposit, or withdraw with a negative amount.

    Example: matchgate admin fund carol cash=250.50 positions.AAPL=-10
    """
    from matchgate.cli.common.accounts import show_balance

    with _connect(orders, key) as operator:
        amounts = parse_settings(settings)
        if not amounts or amounts.keys() - {"cash", "positions"}:
            raise InputError("give cash=AMOUNT, positions.MARKET=QTY, or both")
        show_balance(operator.fund(account, **amounts))


@command.command()
def account(account: Account, orders: options.Orders = None, key: options.Key = None) -> None:
    """Show anyone's cash, positions and orders.

    Example: matchgate admin account carol
    """
    from matchgate.cli.common.accounts import show_statement

    with _connect(orders, key) as operator:
        show_statement(operator.account(account))


@command.command()
def cancel_orders(account: Account, orders: options.Orders = None, key: options.Key = None) -> None:
    """Cancel all of an account's orders.

    Example: matchgate admin cancel-orders carol
    """
    with _connect(orders, key) as operator:
        _confirm(f"{account} has no open orders", operator.cancel_orders(account))


@command.command()
def revoke(
    whose: Annotated[str, typer.Argument(metavar="ACCOUNT|KEY_ID")],
    orders: options.Orders = None,
    key: options.Key = None,
) -> None:
    """Revoke a key, or all of an account's, for good.

    Example: matchgate admin revoke carol --key keys/root.operator.key
    """
    line = "The {role} key of {account} is revoked. Its open orders stay."
    with _connect(orders, key) as operator:
        for revoked in operator.revoke(whose):
            say(line.format_map(revoked))


@command.command()
def snapshot(orders: options.Orders = None, key: options.Key = None) -> None:
    """Save a snapshot now.

    Example: matchgate admin snapshot
    """
    with _connect(orders, key) as operator:
        say(f"Saved a snapshot at record {operator.snapshot():,}.")


def _connect(orders: str | None, key: Path | None) -> "Operator":
    from matchgate.admin import Operator

    return Operator(orders, key=key)


def _confirm(what: str, done: "Applied") -> None:
    say(f"{what}{f'; {done.orders_ended:,} open orders ended' if done.orders_ended else ''}.")


def _show_status(venue: "VenueStatus") -> None:
    from matchgate.admin.operator import MARKET_COLUMNS

    say(f"{venue.commands:,} commands in {venue.record:,} records; last snapshot at record {venue.snapshot:,}")
    say(f"{venue.accounts:,} accounts, {venue.sessions:,} sessions, {venue.open_orders:,} open orders")
    say(f"state hash {venue.state_hash}\n")
    rows = [{"market": name} | {c: market[c] for c in MARKET_COLUMNS} for name, market in venue.markets.items()]
    titles = ("market", "kind", "phase", "last price", "market's cash", "fees")
    show_table(titles, [list(row.values()) for row in rows], left=3)
    for row in rows:  # Below the table go the figures that only some kinds of market have.
        figures = venue.markets[row["market"]].items()
        if own := [f"{name} {value}" for name, value in figures if value is not None and name not in (*row, "seq")]:
            say(f"{row['market']}: {', '.join(own)}")
    if venue.keys:
        say()
        keys = [(key["account"], key["role"], key["key_id"], "revoked" if key["revoked"] else "") for key in venue.keys]
        show_table(("account", "role", "key id", ""), keys, left=4)
