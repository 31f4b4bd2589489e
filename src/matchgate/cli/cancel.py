from typing import Annotated

import typer

from matchgate.cli.common import options
from matchgate.cli.common.output import say
from matchgate.protocol.errors import InputError


def command(
    order: Annotated[int | None, typer.Argument(metavar="[ORDER]", help="As `matchgate account` lists it.")] = None,
    everything: Annotated[bool, typer.Option("--all", help="Every open order of the account.")] = False,
    account: options.Account = None,
    orders: options.Orders = None,
    key: options.Key = None,
) -> None:
    """Cancel an order, or all of an account's.

    Example: matchgate cancel 1 --account alice
    """
    from matchgate.cli.common.accounts import log_in

    if (order is None) != everything:
        raise InputError("give either an order's number or --all")
    with log_in(account, orders, key) as client:
        (client.cancel_all() if order is None else client.cancel(order)).wait()
        cancelled = sum(event.type == "cancelled" for event in client.events(timeout=0))
    say(f"{cancelled:,} orders are cancelled" if order is None else f"order {order} is cancelled")
