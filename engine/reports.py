"""Read-only views of the engine, as protocol replies."""

from bisect import bisect_right
from typing import Any

from matchgate.engine.accounts import Account, Order
from matchgate.engine.engine import Engine
from matchgate.engine.market import Market
from matchgate.protocol.feed import Snapshot
from matchgate.protocol.limits import MAX_INT64, MAX_LISTED_ORDERS
from matchgate.protocol.replies import AccountReport, MarketInfo, OpenOrder, Quote
from matchgate.protocol.requests import GetAccount, GetQuote, GetSnapshot
from matchgate.protocol.units import money_text, plain


def market_info(market: Market) -> MarketInfo:
    spec, units = market.spec, market.units
    return MarketInfo(
        spec.kind, units.tick.text(1), units.lot.text(1), market.phase, market.details(),
        units.lot.text(market.max_qty), plain(spec.maker_fee_bps), plain(spec.taker_fee_bps),
    )  # fmt: skip


def markets(engine: Engine) -> dict[str, MarketInfo]:
    return {name: market_info(market) for name, market in engine.markets.items()}


def market_status(market: Market) -> dict[str, Any]:
    return {
        "kind": market.spec.kind,
        "phase": market.phase,
        "seq": market.feed.seq,
        "last_price": market.units.tick.text(market.last_price) if market.last_price else None,
        "cash": money_text(market.cash),
        "fees": money_text(market.fees),
        **market.status(),
    }


def snapshot(engine: Engine, request: GetSnapshot) -> Snapshot:
    market = engine.market(request.market)
    events = market.picture(request.channel)
    last_price = market.last_price or None
    return Snapshot(
        request.request,
        market.name,
        request.channel,
        market.feed.seq,
        engine.context.time,
        last_price,
        events,
    )


def quote(engine: Engine, request: GetQuote) -> Quote:
    market = engine.market(request.market)
    qty, value = market.quote(request)
    per_tick = market.unit_value * qty
    mean_price = (2 * value + per_tick) // (2 * per_tick) if qty else None
    return Quote(request.request, market.name, qty, money_text(value), mean_price)


def account_report(account: Account, request: GetAccount) -> AccountReport:
    ids = list(account.orders)  # They rise. Copying them all is far quicker than passing over the orders one by one.
    first = bisect_right(ids, request.after)
    orders = [_open_order(account.orders[order_id]) for order_id in ids[first : first + MAX_LISTED_ORDERS + 1]]
    positions = {
        name: holding.market.position(holding)
        for name, holding in sorted(account.holdings.items())
        if holding.position or holding.bought or holding.sold
    }
    return AccountReport(
        request.request, account.name, account.events.seq, money_text(account.cash), money_text(account.available),
        account.unlimited, positions, orders[:MAX_LISTED_ORDERS], len(orders) > MAX_LISTED_ORDERS,
    )  # fmt: skip


def _open_order(order: Order) -> OpenOrder:
    expires = min(order.expires + order.holding.market.context.shift, MAX_INT64) if order.expires >= 0 else None
    return OpenOrder(
        order.id, order.holding.market.name, "buy" if order.is_buy else "sell", order.qty, order.left,
        order.price or None, expires, order.tag(),
    )  # fmt: skip
