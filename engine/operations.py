"""The commands off the hot path: cancel-all, the operator's, and the gateway's own."""

from collections.abc import Mapping
from decimal import Decimal
from itertools import islice
from typing import TYPE_CHECKING

from matchgate.engine.accounts import Account
from matchgate.engine.kinds import build_market
from matchgate.engine.specs import AccountSpec, parse_spec
from matchgate.protocol import commands as c
from matchgate.protocol import reasons
from matchgate.protocol.errors import InputError, RejectedError
from matchgate.protocol.events import Done
from matchgate.protocol.limits import MAX_ACCOUNTS, MAX_MARKETS, NAME_RULE, is_name
from matchgate.protocol.units import money_text, to_money

if TYPE_CHECKING:
    from matchgate.engine.engine import Engine


def run(engine: "Engine", sender: Account, command: c.Command) -> None:
    if isinstance(command, c.Internal):
        _run_internal(engine, sender, command)
        return
    if command.id:
        engine.spend_id(sender, command.id)
    open_before = engine.context.open_orders
    try:
        _operate(engine, sender, command)
    except InputError as error:
        raise RejectedError(reasons.BAD_VALUE, str(error)) from None
    if sender.name != c.SYSTEM:
        count = open_before - engine.context.open_orders
        sender.events.emit(Done(sender.name, sender.events.next_seq(), engine.context.time, None, command.id, count))


def _run_internal(engine: "Engine", sender: Account, command: c.Internal) -> None:
    match command:
        case c.Clock(time):
            engine.advance(time, True)
        case c.Configure(sandbox, venue_id, secret):
            engine.sandbox, engine.venue_id, engine.context.secret = sandbox, venue_id, secret
        case c.Guard(name, on):
            engine.account(name).guarded = on
        case c.Disconnect(name):
            engine.account(name).guarded = False
            _cancel_orders(engine.account(name), reasons.DISCONNECTED)
        case c.Withdraw(name, order_id) if order := engine.account(name).orders.get(order_id):
            order.holding.market.cancel(order, reasons.INTERNAL_ERROR)
        case c.Invalid(reason, detail, command_id):
            # An unreadable command leaves its id free: the id may be as wrong as the rest.
            if command_id and reason == reasons.INTERNAL_ERROR:
                engine.spend_id(sender, command_id)
            raise RejectedError(reason, detail)


def _operate(engine: "Engine", sender: Account, command: c.Command) -> None:
    match command:
        case c.CancelAll(_, market):
            _cancel_orders(sender, reasons.REQUESTED, None if market is None else engine.market(market).name)
        case c.AddMarket(name, fields):
            _check_new(name, name in engine.markets, len(engine.markets), MAX_MARKETS, "market")
            engine.markets[name] = build_market(name, fields, engine.context)
        case c.SetPhase(name, phase):
            _check_unsettled(engine, name)
            engine.market(name).set_phase(phase)
        case c.Resolve(name) | c.Void(name):
            _check_unsettled(engine, name)
            holdings = [a.holdings[name] for _, a in sorted(engine.accounts.items()) if name in a.holdings]
            engine.market(name).resolve(command.outcome if isinstance(command, c.Resolve) else None, holdings)
        case c.AddAccount(name, fields):
            _add_account(engine, name, parse_spec(fields, AccountSpec))
        case c.Fund(name, cash, positions):
            _fund(engine, known_account(engine, name), to_money(cash, "cash"), _in_lots(engine, positions))
        case c.CancelAccount(name):
            _cancel_orders(known_account(engine, name), reasons.OPERATOR)
        case c.Revoke(key_id) if key_id not in engine.revoked:
            engine.revoked.append(key_id)


def known_account(engine: "Engine", name: str) -> Account:
    account = engine.accounts.get(name)
    if account is None or not (account.spec or account.unlimited):
        raise RejectedError(reasons.UNKNOWN_ACCOUNT, f"this venue has no account named {name!r}")
    return account


def _cancel_orders(account: Account, reason: str, market: str | None = None) -> None:
    """The search goes from the newest and ends at the last one wanted, so repeating it costs little."""
    newest_first = reversed(account.orders.values())
    if market is None:
        orders = list(newest_first)
    else:
        holding = account.holdings.get(market)
        count = holding.open_orders if holding else 0
        orders = list(islice((order for order in newest_first if order.holding is holding), count))
    for order in reversed(orders):
        order.holding.market.cancel(order, reason)


def _check_new(name: str, exists: bool, count: int, limit: int, what: str) -> None:
    if not is_name(name):
        raise InputError(f"{name!r} will not do: {NAME_RULE}")
    if exists:
        raise RejectedError(reasons.ALREADY_EXISTS, f"the {what} {name} already exists")
    if count >= limit:
        raise RejectedError(reasons.TOO_LARGE, f"a venue has at most {limit:,} {what}s")


def _check_unsettled(engine: "Engine", name: str) -> None:
    if (phase := engine.market(name).phase) in ("resolved", "void"):
        raise RejectedError(reasons.MARKET_NOT_OPEN, f"{name} is already {phase}")


def _in_lots(engine: "Engine", amounts: Mapping[str, Decimal]) -> dict[str, int]:
    lots = {}
    for name, amount in amounts.items():
        market = engine.market(name)
        if not market.holds_inventory():
            raise InputError(f"{name} is a {market.spec.kind} market, where positions come only from trading")
        lots[name] = market.units.lot.steps(amount, "position")
    return lots


def _add_account(engine: "Engine", name: str, spec: AccountSpec) -> None:
    existing = engine.accounts.get(name)
    _check_new(name, existing is not None and existing.in_use(), len(engine.accounts), MAX_ACCOUNTS, "account")
    cash = to_money(spec.cash, "cash")
    positions, short_limits = _in_lots(engine, spec.positions), _in_lots(engine, spec.short_limits)
    if min(cash, 0, *positions.values(), *short_limits.values()) < 0:
        raise InputError("an account's cash, positions and short limits cannot be negative")
    account = engine.account(name)
    account.adopt(spec)
    for market, limit in short_limits.items():
        engine.holding(account, market).short_limit = limit
    _fund(engine, account, cash, positions)


def _fund(engine: "Engine", account: Account, cash: int, positions: dict[str, int]) -> None:
    if cash < 0 and not account.unlimited and -cash > account.available:
        detail = f"{account.name} has only {money_text(account.available)} available"
        raise RejectedError(reasons.INSUFFICIENT_FUNDS, detail)
    for market, lots in positions.items():
        holding = engine.holding(account, market)
        if lots < 0 and not account.unlimited and -lots > holding.position - holding.selling:
            free = holding.market.units.lot.text(max(0, holding.position - holding.selling))
            raise RejectedError(reasons.INSUFFICIENT_POSITION, f"{account.name} has only {free} of {market} free")
    account.credit(cash)
    for market, lots in positions.items():
        engine.holding(account, market).position += lots
