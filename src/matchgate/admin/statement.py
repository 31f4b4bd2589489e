"""An account's cash, positions and open orders, in decimals."""

from decimal import Decimal
from typing import Any

from msgspec import Struct

from matchgate.clients.blocking import Client
from matchgate.clients.views import Position, balance_view
from matchgate.jobs import Fields
from matchgate.protocol.replies import AccountReport, OpenOrder
from matchgate.protocol.requests import GetAccount
from matchgate.protocol.units import Units


class Statement(Fields, Struct, frozen=True, kw_only=True):
    """An account's balance, with the fields of a `Balance`, and its open orders."""

    account: str
    cash: Decimal
    available: Decimal
    unlimited: bool
    positions: dict[str, Position]
    orders: list[dict[str, Any]]  # order, market, side, price (None for a market order), qty, remaining
    more_orders: bool  # The account has more orders than the gateway lists in one answer.

    def rows(self) -> list[dict[str, Any]]:
        """One row for each position."""
        return [
            {"market": market, "qty": held.qty, "bought": held.bought, "sold": held.sold, "profit": held.profit}
            for market, held in self.positions.items()
        ]

    def __repr__(self) -> str:
        orders = f"{len(self.orders):,}{' or more' if self.more_orders else ''} open orders"
        return f"<Statement of {self.account!r}: cash {self.cash:f}, {len(self.positions):,} positions, {orders}>"


def statement_of(client: Client, account: str | None = None) -> Statement:
    """The client's own statement. An operator may name another account."""
    report: AccountReport = client._request(GetAccount(name=account))
    balance = balance_view(report)
    return Statement(
        account=report.account,
        cash=balance.cash,
        available=balance.available,
        unlimited=balance.unlimited,
        positions=balance.positions,
        orders=[_in_decimals(order, client._converter(order.market).units) for order in report.orders],
        more_orders=report.more,
    )


def _in_decimals(order: OpenOrder, units: Units) -> dict[str, Any]:
    return {
        "order": order.order,
        "market": order.market,
        "side": order.side,
        "price": None if order.price is None else units.tick.decimal(order.price),
        "qty": units.lot.decimal(order.qty),
        "remaining": units.lot.decimal(order.left),
    }
