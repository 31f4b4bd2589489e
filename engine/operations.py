"""The commands off the hot path: cancel-all, the operator's, and the gateway's own."""

from collections.abc import Mapping
from decimal import Decimal
from itertools import islice

from matchgate.engine.accounts import Account, Order
from matchgate.engine.kinds import build_market
from matchgate.engine.registry import Registry
from matchgate.engine.specs import AccountSpec, parse_spec
from matchgate.engine.tasks import Steps, Stepwise
from matchgate.protocol import commands as c
from matchgate.protocol import reasons
from matchgate.protocol.errors import InputError, RejectedError
from matchgate.protocol.events import Done
from matchgate.protocol.limits import MAX_ACCOUNTS, MAX_MARKETS, NAME_RULE, is_name
from matchgate.protocol.units import money_text, to_money


def run(registry: Registry, sender: Account, command: c.Command) -> Steps:
    if isinstance(command, c.Internal):
        yield from _run_internal(registry, sender, command)
        return
    if command.id:
        registry.spend_id(sender, command.id)
    try:
        ended = yield from _operate(registry, sender, command)
    except InputError as error:
        raise RejectedError(reasons.BAD_VALUE, str(error)) from None
    if sender.name != c.SYSTEM:
        sender.events.emit(Done(sender.name, sender.events.next_seq(), registry.context.time, None, command.id, ended))


def _run_internal(registry: Registry, sender: Account, command: c.Internal) -> Steps:
    context = registry.context
    match command:
        case c.Configure(sandbox, venue_id, secret):
            registry.sandbox, registry.venue_id, context.secret = sandbox, venue_id, secret
        case c.CorrectClock(time):
            context.shift += time - context.time
            context.time = time
        case c.Guard(name, on):
            registry.account(name).guarded = on
        case c.Disconnect(name):
            registry.account(name).guarded = False
            yield from _cancel_orders(registry, registry.account(name), reasons.DISCONNECTED)
        case c.Withdraw(name, order_id) if order := registry.account(name).orders.get(order_id):
            order.holding.market.cancel(order, reasons.INTERNAL_ERROR)
        case c.Invalid(reason, detail, command_id):
            # An unreadable command leaves its id free: the id may be as wrong as the rest.
            if command_id and reason == reasons.INTERNAL_ERROR:
                registry.spend_id(sender, command_id)
            raise RejectedError(reason, detail)


def _operate(registry: Registry, sender: Account, command: c.Command) -> Stepwise[int]:
    """Ends with the number of orders that the command has ended."""
    match command:
        case c.CancelAll(_, market):
            only = None if market is None else registry.market(market).name
            return (yield from _cancel_orders(registry, sender, reasons.REQUESTED, only))
        case c.CancelAccount(name):
            return (yield from _cancel_orders(registry, registry.known_account(name), reasons.OPERATOR))
        case c.SetPhase() | c.Resolve() | c.Void():
            return (yield from _change_market(registry, command))
        case c.AddMarket(name, fields):
            _check_new(name, name in registry.markets, len(registry.markets), MAX_MARKETS, "market")
            registry.markets[name] = build_market(name, fields, registry.context)
        case c.AddAccount(name, fields):
            _add_account(registry, name, parse_spec(fields, AccountSpec))
        case c.Fund(name, cash, positions):
            _fund(registry, registry.known_account(name), to_money(cash, "cash"), _in_lots(registry, positions))
        case c.Revoke(key_id) if key_id not in registry.revoked:
            registry.revoked.append(key_id)
    return 0


def _change_market(registry: Registry, command: c.SetPhase | c.Resolve | c.Void) -> Stepwise[int]:
    name, market = command.market, registry.market(command.market)
    if market.phase in ("resolved", "void"):
        raise RejectedError(reasons.MARKET_NOT_OPEN, f"{name} is already {market.phase}")
    open_before = market.open_orders
    if isinstance(command, c.SetPhase):
        yield from market.set_phase(command.phase) or ()
    else:
        holders = sorted(holder for holder, account in registry.accounts.items() if name in account.holdings)
        holdings = [registry.accounts[holder].holdings[name] for holder in holders]
        yield from market.resolve(command.outcome if isinstance(command, c.Resolve) else None, holdings) or ()
    return open_before - market.open_orders


def _cancel_orders(registry: Registry, account: Account, reason: str, market: str | None = None) -> Stepwise[int]:
    """Oldest first. Orders in a busy market are left for a later pass, and so is one that is still on its way in."""
    cancelled = 0
    while True:
        busy, orders = registry.paused_in.get(account.name), _newest_first(account, market)
        while orders:
            order = orders.pop()
            if order.holding.market.busy:
                busy = order.holding.market
            elif order.left:  # It may have traded during a pause.
                order.holding.market.cancel(order, reason)
                cancelled += 1
            yield None
        if busy is None:
            return cancelled
        yield busy


def _newest_first(account: Account, market: str | None) -> list[Order]:
    """The search ends at the last one wanted, so repeating it costs little."""
    orders = reversed(account.orders.values())
    if market is None:
        return list(orders)
    holding = account.holdings.get(market)
    return list(islice((order for order in orders if order.holding is holding), holding.open_orders if holding else 0))


def _check_new(name: str, exists: bool, count: int, limit: int, what: str) -> None:
    if not is_name(name):
        raise InputError(f"{name!r} will not do: {NAME_RULE}")
    if exists:
        raise RejectedError(reasons.ALREADY_EXISTS, f"the {what} {name} already exists")
    if count >= limit:
        raise RejectedError(reasons.TOO_LARGE, f"a venue has at most {limit:,} {what}s")


def _in_lots(registry: Registry, amounts: Mapping[str, Decimal]) -> dict[str, int]:
    lots = {}
    for name, amount in amounts.items():
        market = registry.market(name)
        if not market.holds_inventory():
            raise InputError(f"{name} is a {market.spec.kind} market, where positions come only from trading")
        lots[name] = market.units.lot.steps(amount, "position")
    return lots


def _add_account(registry: Registry, name: str, spec: AccountSpec) -> None:
    existing = registry.accounts.get(name)
    _check_new(name, existing is not None and existing.in_use(), len(registry.accounts), MAX_ACCOUNTS, "account")
    cash = to_money(spec.cash, "cash")
    positions, short_limits = _in_lots(registry, spec.positions), _in_lots(registry, spec.short_limits)
    if min(cash, 0, *positions.values(), *short_limits.values()) < 0:
        raise InputError("an account's cash, positions and short limits cannot be negative")
    account = registry.account(name)
    account.adopt(spec)
    for market, limit in short_limits.items():
        registry.holding(account, market).short_limit = limit
    _fund(registry, account, cash, positions)


def _fund(registry: Registry, account: Account, cash: int, positions: dict[str, int]) -> None:
    if cash < 0 and not account.unlimited and -cash > account.available:
        detail = f"{account.name} has only {money_text(account.available)} available"
        raise RejectedError(reasons.INSUFFICIENT_FUNDS, detail)
    for market, lots in positions.items():
        holding = registry.holding(account, market)
        if lots < 0 and not account.unlimited and -lots > holding.position - holding.selling:
            free = holding.market.units.lot.text(max(0, holding.position - holding.selling))
            raise RejectedError(reasons.INSUFFICIENT_POSITION, f"{account.name} has only {free} of {market} free")
    account.credit(cash)
    for market, lots in positions.items():
        registry.holding(account, market).position += lots
