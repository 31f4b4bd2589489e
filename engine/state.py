"""The engine's whole state as plain values: for snapshots, and for the state hash."""

import hashlib
from functools import partial
from typing import Any

import msgspec

from matchgate.engine.accounts import Account, Holding
from matchgate.engine.engine import Engine
from matchgate.engine.kinds import build_market
from matchgate.engine.specs import AccountSpec, parse_spec, spec_fields

# Raised whenever the rows below change, since hashes of different layouts cannot be compared.
LAYOUT = 1


class _Row(msgspec.Struct, array_like=True, gc=False):
    """Stored by position: a new field goes last and has a default. Unbounded integers are text."""


class HoldingState(_Row):
    market: str
    position: str
    bought: str
    sold: str
    flow: str
    selling: int
    short_limit: str


class AccountState(_Row):
    name: str
    spec: dict[str, Any] | None
    unlimited: bool
    cash: str
    available: str
    holdings: list[HoldingState]


class MarketState(_Row):
    name: str
    spec: dict[str, Any]
    phase: str
    last_price: int
    cash: str
    fees: str
    own: Any


class Substance(_Row):
    """What is owned and offered. The state hash covers exactly this."""

    markets: list[MarketState]
    accounts: list[AccountState]
    expiring: list[tuple[str, int]]


class Counters(_Row):
    """What the state hash leaves out of an account: its orders' tags, and what moves even on a rejection."""

    name: str
    last_id: int
    seq: int
    guarded: bool
    rate_second: int
    rate_count: int
    tags: dict[int, str] = {}


class EngineState(_Row):
    substance: Substance
    counters: list[Counters]
    feed_seqs: dict[str, int]
    time: int
    commands: int
    sandbox: bool
    venue_id: str
    secret: str
    revoked: list[str]
    shift: int = 0


def state_hash(engine: Engine) -> str:
    """A digest of every market, order and balance. Rejected commands and idle time do not change it."""
    return hashlib.sha256(msgspec.msgpack.encode(_substance(engine))).hexdigest()[:32]


def dump(engine: Engine) -> EngineState:
    assert not engine.tasks, "a paused task cannot be saved"
    counters = [
        Counters(a.name, a.last_id, a.events.seq, a.guarded, a.rate_second, a.rate_count, a.tags)
        for a in engine.accounts.values()
    ]
    feed_seqs = {name: market.feed.seq for name, market in engine.markets.items()}
    context = engine.context
    return EngineState(
        _substance(engine), counters, feed_seqs, context.time, engine.commands,
        engine.sandbox, engine.venue_id, context.secret, engine.revoked, context.shift,
    )  # fmt: skip


def _substance(engine: Engine) -> Substance:
    markets = [
        MarketState(m.name, spec_fields(m.spec), m.phase, m.last_price, str(m.cash), str(m.fees), m.dump())
        for m in engine.markets.values()
    ]
    accounts = [_account_state(account) for _, account in sorted(engine.accounts.items())]
    in_use = [a for a in accounts if a.spec is not None or a.holdings or a.cash != "0" or a.available != "0"]
    expiring = [(order.holding.account.name, order.id) for order in engine.context.expiries.orders()]
    return Substance(markets, in_use, expiring)


def _account_state(account: Account) -> AccountState:
    holdings = [
        HoldingState(name, str(h.position), str(h.bought), str(h.sold), str(h.flow), h.selling, str(h.short_limit))
        for name, h in sorted(account.holdings.items())
        if h.position or h.bought or h.sold or h.flow or h.selling or h.short_limit
    ]
    spec = None if account.spec is None else spec_fields(account.spec)
    return AccountState(account.name, spec, account.unlimited, str(account.cash), str(account.available), holdings)


def load(state: EngineState) -> Engine:
    engine = Engine()
    engine.sandbox, engine.venue_id, engine.revoked = state.sandbox, state.venue_id, list(state.revoked)
    engine.commands, engine.context.time, engine.context.secret = state.commands, state.time, state.secret
    engine.context.shift = state.shift
    for counters in state.counters:
        account = engine.account(counters.name)
        account.last_id, account.events.seq, account.guarded = (
            counters.last_id,
            counters.seq,
            counters.guarded,
        )
        account.rate_second, account.rate_count = counters.rate_second, counters.rate_count
        account.tags = dict(counters.tags)
    for market_state in state.substance.markets:
        _load_market(engine, market_state, state.feed_seqs[market_state.name])
    for account_state in state.substance.accounts:
        _load_account(engine, account_state)
    for account in engine.accounts.values():
        account.orders = dict(sorted(account.orders.items()))
        engine.context.open_orders += len(account.orders)
    for name, order_id in state.substance.expiring:
        engine.context.expiries.add(engine.accounts[name].orders[order_id])
    engine.take_decisions()  # Building a market may draw again; `load` has put the recorded draw back.
    return engine


def _holding_of(engine: Engine, market: str, account: str) -> Holding:
    return engine.holding(engine.account(account), market)


def _load_market(engine: Engine, state: MarketState, feed_seq: int) -> None:
    market = engine.markets[state.name] = build_market(state.name, state.spec, engine.context)
    market.phase, market.last_price, market.feed.seq = state.phase, state.last_price, feed_seq
    market.cash, market.fees = int(state.cash), int(state.fees)
    for order in market.load(state.own, partial(_holding_of, engine, state.name)):
        order.holding.account.orders[order.id] = order
        order.holding.open_orders += 1
        market.open_orders += 1


def _load_account(engine: Engine, state: AccountState) -> None:
    account = engine.account(state.name)
    if state.spec is not None:
        account.adopt(parse_spec(state.spec, AccountSpec))
    account.unlimited, account.cash, account.available = (
        state.unlimited,
        int(state.cash),
        int(state.available),
    )
    for saved in state.holdings:
        holding = engine.holding(account, saved.market)
        holding.position, holding.bought, holding.sold = (
            int(saved.position),
            int(saved.bought),
            int(saved.sold),
        )
        holding.flow, holding.selling, holding.short_limit = (
            int(saved.flow),
            saved.selling,
            int(saved.short_limit),
        )
