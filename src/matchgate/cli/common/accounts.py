"""Shows an account to a person."""

from pathlib import Path

from matchgate.cli.common.options import CONNECT_S
from matchgate.cli.common.output import say, show_table
from matchgate.clients.blocking import Client
from matchgate.protocol.errors import InputError
from matchgate.protocol.limits import Role
from matchgate.protocol.replies import AccountReport
from matchgate.protocol.requests import GetAccount

_ORDERS_SHOWN = 100


def log_in(account: str | None, orders: str | None, key: Path | None, role: Role | None = None) -> Client:
    if account is None and key is None:
        raise InputError(f"name the account{'' if role else ' with --account'}, or give its --key")
    return Client(account, orders, key=key, role=role, timeout=CONNECT_S)


def show_account(client: Client, name: str | None = None, with_orders: bool = True) -> None:
    report: AccountReport = client._request(GetAccount(name=name))
    credit = "unlimited credit" if report.unlimited else f"{report.available} available"
    say(f"{report.account}: cash {report.cash}, {credit}")
    rows = []
    for market, held in report.positions.items():
        rows.append((market, held.qty if held.outcomes is None else "", held.bought, held.sold, held.profit))
        rows += [(f"  pays if {outcome}", paid, "", "", "") for outcome, paid in (held.outcomes or {}).items()]
    if rows:
        say()
        show_table(("market", "position", "bought", "sold", "profit"), rows)
    if not with_orders:
        return
    orders = []
    for order in report.orders[:_ORDERS_SHOWN]:
        units = client._converter(order.market).units
        price = "market" if order.price is None else units.tick.text(order.price)
        orders.append(
            (order.order, order.market, order.side, price, units.lot.text(order.qty), units.lot.text(order.left))
        )
    say()
    if orders:
        show_table(("order", "market", "side", "price", "qty", "left"), orders, left=3)
    else:
        say("No open orders.")
    if len(report.orders) > len(orders):
        say(f"... and {len(report.orders) - len(orders):,}{' or' if report.more else ''} more")
