from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from matchgate.cli.common import options

if TYPE_CHECKING:
    from matchgate.cli.common.operating import Operator

command = typer.Typer(
    no_args_is_help=True,
    help="Operate a running venue. Every change is journalled.\n\nExample: matchgate admin halt AAPL",
)

Market = Annotated[str, typer.Argument(metavar="MARKET")]
Account = Annotated[str, typer.Argument(metavar="ACCOUNT")]
Settings = Annotated[
    list[str] | None, typer.Argument(metavar="[KEY=VALUE]...", help="Settings, as in a venue file's table.")
]


def _operator(orders: str | None, key: Path | None) -> "Operator":
    from matchgate.cli.common.operating import Operator

    return Operator(orders, key)


@command.command()
def status(
    json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    orders: options.Orders = None,
    key: options.Key = None,
) -> None:
    """Show the markets, the journal and the keys.

    Example: matchgate admin status
    """
    _operator(orders, key).show_status(json)


@command.command()
def add_market(
    market: Market, settings: Settings = None, orders: options.Orders = None, key: options.Key = None
) -> None:
    """Open a new market.

    Example: matchgate admin add-market MSFT kind=book tick=0.01
    """
    _operator(orders, key).give("add_market", f"{market} is added", market=market, spec=settings or [])


@command.command()
def halt(market: Market, orders: options.Orders = None, key: options.Key = None) -> None:
    """Stop trading. Orders stay, and can be cancelled.

    Example: matchgate admin halt AAPL
    """
    _operator(orders, key).give("set_phase", f"{market} is halted", market=market, phase="halted")


@command.command()
def auction(market: Market, orders: options.Orders = None, key: options.Key = None) -> None:
    """Collect orders without matching, until resume or close.

    Example: matchgate admin auction AAPL
    """
    _operator(orders, key).give("set_phase", f"{market} is in an auction", market=market, phase="auction")


@command.command()
def resume(market: Market, orders: options.Orders = None, key: options.Key = None) -> None:
    """Run any pending auction, and trade again.

    Example: matchgate admin resume AAPL
    """
    _operator(orders, key).give("set_phase", f"{market} is open", market=market, phase="open")


@command.command()
def close(market: Market, orders: options.Orders = None, key: options.Key = None) -> None:
    """Run any pending auction, and stop trading.

    Example: matchgate admin close AAPL
    """
    _operator(orders, key).give("set_phase", f"{market} is closed", market=market, phase="closed")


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
    _operator(orders, key).give("resolve", f"{market} is resolved to {outcome}", market=market, outcome=outcome)


@command.command()
def void(market: Market, orders: options.Orders = None, key: options.Key = None) -> None:
    """End a prediction market without an outcome.

    Example: matchgate admin void RACE
    """
    _operator(orders, key).give("void", f"{market} is void", market=market)


@command.command()
def add_account(
    account: Account, settings: Settings = None, orders: options.Orders = None, key: options.Key = None
) -> None:
    """Open a funded account.

    Example: matchgate admin add-account carol cash=5000 positions.AAPL=100 max_rate=500
    """
    _operator(orders, key).give("add_account", f"{account} is added", name=account, spec=settings or [])


@command.command()
def fund(account: Account, settings: Settings = None, orders: options.Orders = None, key: options.Key = None) -> None:
    """Deposit, or withdraw with a negative amount.

    Example: matchgate admin fund carol cash=250.50 positions.AAPL=-10
    """
    _operator(orders, key).fund(account, settings or [])


@command.command()
def account(account: Account, orders: options.Orders = None, key: options.Key = None) -> None:
    """Show anyone's cash, positions and orders.

    Example: matchgate admin account carol
    """
    _operator(orders, key).show_account(account)


@command.command()
def cancel_orders(account: Account, orders: options.Orders = None, key: options.Key = None) -> None:
    """Cancel all of an account's orders.

    Example: matchgate admin cancel-orders carol
    """
    _operator(orders, key).give("cancel_account", f"{account} has no open orders", name=account)


@command.command()
def revoke(
    whose: Annotated[str, typer.Argument(metavar="ACCOUNT|KEY_ID")],
    orders: options.Orders = None,
    key: options.Key = None,
) -> None:
    """Revoke a key, or all of an account's, for good.

    Example: matchgate admin revoke carol --key keys/root.operator.key
    """
    _operator(orders, key).revoke(whose)


@command.command()
def snapshot(orders: options.Orders = None, key: options.Key = None) -> None:
    """Save a snapshot now.

    Example: matchgate admin snapshot
    """
    _operator(orders, key).save_snapshot()
