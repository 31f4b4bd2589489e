"""An engine to trade on directly, in ticks and lots."""

import tomllib
from collections import Counter

import msgspec

from matchgate.engine import state
from matchgate.engine.venue import Venue, build_engine
from matchgate.protocol.commands import SYSTEM, Amend, Cancel, Clock, Place
from matchgate.protocol.events import Fill, Rejected

BOOK = '[markets.X]\nkind = "book"\ntick = "1"\n'


def venue_of(text):
    return msgspec.convert(tomllib.loads(text), Venue)


class Outcome:
    """What one command caused. For an order, it also stands for that order."""

    def __init__(self, account, command_id, private, public):
        self.account, self.id = account, command_id
        self.events = [event for events in private.values() for event in events]
        self.own = private.get(account, [])
        self.feed = [event for events in public.values() for event in events]

    @property
    def key(self):
        return self.account, self.id

    @property
    def types(self):
        return [event.__struct_config__.tag for event in self.own]

    @property
    def reason(self):
        return next((event.reason for event in self.own if hasattr(event, "reason")), None)

    @property
    def rejected(self):
        return next((event.reason for event in self.own if isinstance(event, Rejected)), None)

    @property
    def trades(self):
        """(maker's key, qty, price), in the order of the trades."""
        makers = sorted((e for e in self.events if isinstance(e, Fill) and e.maker), key=lambda fill: fill.trade)
        return [((fill.account, fill.order), fill.qty, fill.price) for fill in makers]


class Floor:
    """Orders go to the venue's first market unless they name another."""

    def __init__(self, venue=BOOK):
        self.engine = build_engine(venue_of(venue))
        self.market = next(iter(self.engine.markets))
        self.ids = Counter()

    def next_id(self, account):
        self.ids[account] += 1
        return self.ids[account]

    def run(self, command, by=SYSTEM):
        self.engine.apply(by, [command])
        return Outcome(by, getattr(command, "id", None), *self.engine.take_events())

    def place(self, side, qty, at=None, by="ann", market=None, **options):
        return self.run(Place(self.next_id(by), market or self.market, side, qty, at, **options), by)

    def buy(self, qty, at=None, by="bob", **options):
        return self.place("buy", qty, at, by, **options)

    def sell(self, qty, at=None, by="sue", **options):
        return self.place("sell", qty, at, by, **options)

    def cancel(self, order):
        return self.run(Cancel(self.next_id(order.account), order.id), order.account)

    def amend(self, order, qty=None, at=None):
        return self.run(Amend(self.next_id(order.account), order.id, qty, at), order.account)

    def clock(self, time):
        return self.run(Clock(time))

    def left(self, order):
        found = self.engine.account(order.account).orders.get(order.id)
        return found.left if found else 0

    def hash(self):
        return state.state_hash(self.engine)

    def restart(self):
        """Carry on from a snapshot that has been through its bytes."""
        saved = msgspec.msgpack.encode(state.dump(self.engine))
        self.engine = state.load(msgspec.msgpack.decode(saved, type=state.EngineState))

    def money(self):
        return total_money(self.engine)


def total_money(engine):
    return sum(a.cash for a in engine.accounts.values()) + sum(m.cash + m.fees for m in engine.markets.values())
