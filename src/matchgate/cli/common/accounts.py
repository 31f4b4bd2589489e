"""What the commands on one account share: logging in as the options say, and printing a statement."""

from pathlib import Path

from matchgate.admin.statement import Statement
from matchgate.cli.common.options import CONNECT_S
from matchgate.cli.common.output import say, show_table
from matchgate.clients.blocking import Client
from matchgate.protocol.errors import InputError
from matchgate.protocol.limits import Role

_ORDERS_SHOWN = 100  # A few screens. The rest are counted.


def log_in(account: str | None, orders: str | None, key: Path | None, role: Role | None = None) -> Client:
    if account is None and key is None:
        raise InputError(f"name the account{'' if role else ' with --account'}, or give its --key")
    return Client(account, orders, key=key, role=role, timeout=CONNECT_S)


def show_balance(statement: Statement) -> None:
    credit = "unlimited credit" if statement.unlimited else f"{statement.available:f} available"
    say(f"{statement.account}: cash {statement.cash:f}, {credit}")
    rows = []
    for market, held in statement.positions.items():
        position = f"{held.qty:f}" if held.outcomes is None else ""
        rows.append((market, position, f"{held.bought:f}", f"{held.sold:f}", f"{held.profit:f}"))
        rows += [(f"  pays if {outcome}", f"{paid:f}", "", "", "") for outcome, paid in (held.outcomes or {}).items()]
    if rows:
        say()
        show_table(("market", "position", "bought", "sold", "profit"), rows)


def show_statement(statement: Statement) -> None:
    show_balance(statement)
    rows = []
    for order in statement.orders[:_ORDERS_SHOWN]:
        price = "market" if order["price"] is None else f"{order['price']:f}"
        qty, left = f"{order['qty']:f}", f"{order['remaining']:f}"
        rows.append((order["order"], order["market"], order["side"], price, qty, left))
    say()
    if rows:
        show_table(("order", "market", "side", "price", "qty", "left"), rows, left=3)
    else:
        say("No open orders.")
    if hidden := len(statement.orders) - len(rows):
        say(f"... and {hidden:,}{' or' if statement.more_orders else ''} more")
