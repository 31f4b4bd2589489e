from typing import Annotated, Any, Literal

import typer

from matchgate.cli.common import options
from matchgate.cli.common.output import say
from matchgate.protocol.errors import InputError


def command(
    side: Annotated[Literal["buy", "sell"], typer.Argument(metavar="buy|sell", case_sensitive=False)],
    market: Annotated[str, typer.Argument(metavar="MARKET")],
    qty: Annotated[str, typer.Argument(metavar="QTY")],
    price: Annotated[str | None, typer.Argument(metavar="[PRICE]", help="Without it, a market order.")] = None,
    account: options.Account = None,
    tif: Annotated[Literal["gtc", "ioc", "fok"], typer.Option(help="Time in force.")] = "gtc",
    lifetime: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Expire after this long. Clearing markets need it.")
    ] = None,
    post_only: Annotated[bool, typer.Option("--post-only", help="Reject it if it would trade.")] = False,
    stop: Annotated[str | None, typer.Option(metavar="PRICE", help="Wait until a trade reaches this.")] = None,
    display: Annotated[str | None, typer.Option(metavar="QTY", help="Show only this much at a time.")] = None,
    event: Annotated[str | None, typer.Option(metavar="EXPRESSION", help="In a prediction market.")] = None,
    tag: Annotated[str | None, typer.Option(metavar="TEXT", help="Your own text, given back on its events.")] = None,
    orders: options.Orders = None,
    key: options.Key = None,
) -> None:
    """Place an order.

    Example: matchgate order buy AAPL 100 24.07 --account alice
    """
    from datetime import timedelta

    from matchgate.cli.common.accounts import log_in

    if lifetime is not None and not 0 < lifetime <= 1e9:
        raise InputError("--lifetime must be above 0 and at most 10^9")
    terms: dict[str, Any] = {"tif": tif, "post_only": post_only, "stop": stop, "display": display, "event": event}
    with log_in(account, orders, key) as client:
        policy = client.markets[market].details.get("policy") if market in client.markets else None
        if lifetime is None and policy in ("wait", "hedge"):
            raise InputError(f"a bid in {market} must expire; give --lifetime SECONDS")
        terms["expires"] = None if lifetime is None else timedelta(seconds=lifetime)
        terms["tag"] = tag
        order = (client.buy if side == "buy" else client.sell)(market, qty, price, **terms).wait()
        filled = f", {order.filled:f} filled at {order.average_price:f}" if order.filled else ""
        rest = f", {order.remaining:f} to go" if order.remaining else f" ({order.reason})" if order.reason else ""
        say(f"order {order.id} is {order.status}{rest}{filled}")
