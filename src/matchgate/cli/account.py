from typing import Annotated

import typer

from matchgate.cli.common import options


def command(
    name: Annotated[str | None, typer.Argument(metavar="[ACCOUNT]", help="Needed unless --key names it.")] = None,
    orders: options.Orders = None,
    key: options.Key = None,
) -> None:
    """Show an account's cash, positions, profit and open orders.

    It logs in read-only, so it does not disturb a bot that is trading the account.

    Example: matchgate account alice
    """
    from matchgate.admin.statement import statement_of
    from matchgate.cli.common.accounts import log_in, show_statement

    with log_in(name, orders, key, "reader") as client:
        show_statement(statement_of(client))
