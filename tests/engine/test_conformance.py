"""Qualifies the engine with tracebook-conformance. The adapter converts units and names, and matches nothing."""

from decimal import Decimal

import pytest
from tracebook.conformance import BookSnapshot, BookState, EngineMetadata, Observation, Outcome, RestingOrder, TradeFill
from tracebook.conformance.model import canonical_decimal
from tracebook.conformance.qualification import run_qualification

from matchgate.engine.engine import Engine
from matchgate.protocol.commands import AddMarket, Amend, Cancel, CancelAll, Place
from matchgate.protocol.events import Fill, Rejected

LOT = Decimal("0.000001")
CODES = {"unknown_order": "ORDER_NOT_ACTIVE", "duplicate_id": "DUPLICATE_ORDER_ID"}
NOT_OPEN = 10**15


class Adapter:
    metadata = EngineMetadata("matchgate", "1", "Python")

    def __init__(self, config):
        self.engine, self.tick = Engine(), Decimal(str(config.tick_size))
        self.account = self.engine.account("all")
        self.ours, self.theirs = {}, {}

    def next_id(self):
        return self.account.last_id + 1

    def run(self, command):
        self.engine.apply("all", [command])
        return self.engine.take_events()[0]["all"]

    def ticks(self, price):
        """Tracebook snaps a price to its grid. We refuse one that is off it, so the snapping happens here."""
        return None if price is None else round(price / float(self.tick))

    def place(self, symbol, order_id, owner, side, qty, price, tif="gtc"):
        self.ours[symbol, order_id] = self.next_id()
        self.theirs[self.next_id()] = (order_id, owner)
        return self.run(Place(self.next_id(), symbol, side, qty, price, tif))

    def translate(self, event):
        """Our events, or a rejection code for what cannot be written as a command of ours."""
        target = self.ours.get((event.symbol, event.order_id), NOT_OPEN)
        order = self.account.orders.get(target)
        qty = None if event.quantity is None else int(Decimal(str(event.quantity)).quantize(LOT) / LOT)
        if event.op in ("new", "clear") and event.symbol not in self.engine.markets:
            self.run(AddMarket(event.symbol, {"kind": "book", "tick": self.tick, "lot": LOT}))
        if event.op == "new":
            side = event.side.name.lower()
            price = None if event.order_type.name == "MARKET" else self.ticks(event.price)
            if price == 0:
                return "INVALID_ORDER"
            if order is not None:
                return self.run(Place(target, event.symbol, side, qty, price))
            tif = {"IOC": "ioc", "FOK": "fok"}.get(event.order_type.name, "gtc")
            return self.place(event.symbol, event.order_id, event.owner, side, qty, price, tif)
        if event.op == "clear":
            return self.run(CancelAll(self.next_id(), event.symbol))
        if event.op == "cancel" or order is None:
            return self.run(Cancel(self.next_id(), target))
        if event.op == "reduce":
            if qty >= order.qty:
                return self.run(Cancel(self.next_id(), target))
            return self.run(Amend(self.next_id(), target, order.qty - qty))
        # Their replace always loses priority and our amend may keep it, so it is a cancel and a new order.
        terms = ("buy" if order.is_buy else "sell", qty or order.left, self.ticks(event.price) or order.price)
        self.run(Cancel(self.next_id(), target))
        return self.place(event.symbol, event.order_id, self.theirs[target][1], *terms)

    def apply(self, event, index):
        result = self.translate(event)
        events = [] if isinstance(result, str) else result
        code = next((CODES[e.reason] for e in events if isinstance(e, Rejected)), None) if events else result
        fills = [e for e in events if isinstance(e, Fill)]
        trades = []
        for pair in zip(fills[::2], fills[1::2], strict=True):
            buy, sell = sorted(pair, key=lambda fill: fill.side)
            amounts = canonical_decimal(buy.price * self.tick), canonical_decimal(buy.qty * LOT)
            trades.append(TradeFill(buy.market, self.theirs[buy.order][0], self.theirs[sell.order][0], *amounts))
        state = self.snapshot()
        outcome = Outcome("rejected", code, code) if code else Outcome("applied")
        return Observation(index, outcome, tuple(trades), state.digest(), state.order_count)

    def resting(self, side):
        return tuple(
            RestingOrder(
                self.theirs[order.id][0],
                canonical_decimal(order.price * self.tick),
                canonical_decimal(order.left * LOT),
                self.theirs[order.id][1],
            )
            for order in side.orders()
        )

    def snapshot(self):
        books = sorted((name, market.book) for name, market in self.engine.markets.items())
        return BookState(tuple(BookSnapshot(name, self.resting(b.bids), self.resting(b.asks)) for name, b in books))

    def close(self):
        pass


@pytest.mark.long
def test_the_engine_qualifies_under_fifo_full_v1():
    result = run_qualification(Adapter, profile="fifo-full-v1")
    assert result.qualified, result.to_dict()
