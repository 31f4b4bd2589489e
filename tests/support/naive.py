"""A slow, obvious exchange to test the engine against. It shares no code with it.

Orders are dicts in one list, the best is found by sorting, reservations are summed afresh each time, and
fill-or-kill is decided by trying the order on a copy. Tick and lot are 1.
"""

import copy
from collections import defaultdict
from fractions import Fraction


class Refused(Exception):
    pass


class NaiveExchange:
    def __init__(self, markets, accounts):
        self.rules = markets
        self.limits = accounts
        self.cash = defaultdict(Fraction, {name: Fraction(a["cash"]) for name, a in accounts.items()})
        self.position = defaultdict(int, {(n, m): q for n, a in accounts.items() for m, q in a["positions"].items()})
        self.phase = dict.fromkeys(markets, "open")
        self.last = dict.fromkeys(markets)
        self.last_id = defaultdict(int)
        self.sent = defaultdict(int)
        self.orders = []
        self.time = self.tickets = 0
        self.events = []
        self.prints = []

    def tell(self, account, kind, **fields):
        self.events.append({"account": account, "type": kind, "time": self.time, **fields})

    def ticket(self):
        self.tickets += 1
        return self.tickets

    def run(self, account, command):
        """The private events, and the trades as (market, price, qty)."""
        self.events, self.prints = [], []
        try:
            if "id" in command:
                if command["id"] <= self.last_id[account]:
                    raise Refused("duplicate_id")
                self.last_id[account] = command["id"]
            getattr(self, "do_" + command["type"])(account, command)
        except Refused as refusal:
            order = command["id"] if command["type"] == "order" else command.get("order")
            self.tell(account, "rejected", id=command["id"], order=order, reason=str(refusal))
        return self.events, self.prints

    # Means and limits.

    def fee_rate(self, market, maker):
        return Fraction(self.rules[market].get("maker_fee_bps" if maker else "taker_fee_bps", 0)) / 10_000

    def with_fees(self, market, value):
        return value * (1 + max(self.fee_rate(market, True), self.fee_rate(market, False)))

    def available(self, account, without=None):
        buys = [o for o in self.orders if o["account"] == account and o["side"] == "buy" and o is not without]
        held = sum(self.with_fees(o["market"], (o["price"] or o["stop"] or 0) * o["left"]) for o in buys)
        return self.cash[account] - held

    def check_means(self, order, without=None):
        account, market = order["account"], order["market"]
        if not self.limits:
            return
        if order["side"] == "sell":
            others = [o for o in self.orders if o is not without and o["side"] == "sell"]
            selling = sum(o["left"] for o in others if (o["account"], o["market"]) == (account, market))
            if self.position[account, market] - selling - order["left"] < -self.limits[account]["short_limits"][market]:
                raise Refused("insufficient_position")
            return
        if order["price"] or order["stop"]:
            value = (order["price"] or order["stop"]) * order["left"]
        else:
            value = sum(price * qty for _, price, qty in self.try_out(order))
        if self.with_fees(market, value) > self.available(account, without):
            raise Refused("insufficient_funds")

    def admit(self, account, market, qty):
        self.sent[account, self.time // 10**9] += 1
        if self.limits and self.sent[account, self.time // 10**9] > self.limits[account]["max_rate"]:
            raise Refused("rate_limited")
        if self.phase[market] in ("halted", "closed"):
            raise Refused("market_not_open")
        if qty > self.rules[market].get("max_qty", 10**12):
            raise Refused("order_too_large")

    def band(self, market):
        percent, last = self.rules[market].get("band_percent"), self.last[market]
        return (last - last * percent // 100, last + last * percent // 100) if percent and last else (1, 10**15)

    def check_price(self, order):
        low, high = self.band(order["market"])
        if order["price"] and not low <= order["price"] <= high:
            raise Refused("price_out_of_range")
        if order["post_only"] and self.phase[order["market"]] == "open" and self.opposite(order, order["price"]):
            raise Refused("would_trade")

    # Commands.

    def do_order(self, account, command):
        order = dict.fromkeys(("price", "stop", "display", "stp", "expires", "post_only")) | {"tif": "gtc"} | command
        order |= {"account": account, "left": command["qty"], "shown": 0}
        market, rests = order["market"], order["tif"] == "gtc" and order["price"]
        if market not in self.rules:
            raise Refused("unknown_market")
        self.admit(account, market, order["qty"])
        if self.limits and sum(o["account"] == account for o in self.orders) >= self.limits[account]["max_open_orders"]:
            raise Refused("too_many_orders")
        if order["expires"] is not None and order["expires"] < self.time:
            raise Refused("expiry_in_past")
        if (order["post_only"] and (order["stop"] or not rests)) or (order["display"] and not rests):
            raise Refused("bad_value")
        if not order["stop"]:
            if self.phase[market] == "auction" and not rests:
                raise Refused("market_not_open")
            self.check_price(order)
        self.check_means(order)
        order["born"] = order["ticket"] = self.ticket()
        self.orders.append(order)
        terms = {name: order[name] for name in ("market", "side", "qty", "price")}
        self.tell(account, "accepted", order=order["id"], **terms)
        self.run_stops(market, [self.last[market]] if order["stop"] else self.execute(order))

    def find(self, account, order_id):
        for order in self.orders:
            if (order["account"], order["id"]) == (account, order_id):
                return order
        raise Refused("unknown_order")

    def do_cancel(self, account, command):
        self.cancel(self.find(account, command["order"]), "requested", id=command["id"])

    def do_cancel_all(self, account, command):
        mine = [o for o in self.orders if o["account"] == account and command.get("market") in (None, o["market"])]
        for order in mine:
            self.cancel(order, "requested")
        self.tell(account, "done", order=None, id=command["id"], count=len(mine))

    def do_amend(self, account, command):
        order = self.find(account, command["order"])
        qty, price = command.get("qty", order["qty"]), command.get("price", order["price"])
        left = qty - (order["qty"] - order["left"])
        if left <= 0:
            self.cancel(order, "requested", id=command["id"])
            return
        self.admit(account, order["market"], qty)
        if price and not order["price"]:
            raise Refused("unsupported")
        changed = order | {"qty": qty, "price": price, "left": left, "shown": min(left, order["shown"])}
        if price != order["price"] and not order["stop"]:
            self.check_price(changed)
        self.check_means(changed, without=order)
        loses_place = price != order["price"] or qty > order["qty"]
        order |= changed
        self.tell(account, "amended", order=order["id"], id=command["id"], qty=qty, price=price, left=left)
        if loses_place and order["stop"]:
            order["ticket"] = self.ticket()
        elif loses_place:
            order["shown"] = 0
            self.run_stops(order["market"], self.execute(order))

    def do_clock(self, _, command):
        due = [o for o in self.orders if o["expires"] is not None and o["expires"] <= command["time"]]
        for order in sorted(due, key=lambda o: (o["expires"], o["born"])):
            self.time = max(self.time, order["expires"])
            self.tell(order["account"], "expired", order=order["id"], qty=order["left"])
            self.orders.remove(order)
        self.time = max(self.time, command["time"])

    def do_set_phase(self, _, command):
        market = command["market"]
        if command["phase"] in ("open", "closed"):
            self.auction(market)
        self.phase[market] = command["phase"]
        self.run_stops(market, [self.last[market]])

    # Matching.

    def cancel(self, order, reason, **fields):
        self.tell(order["account"], "cancelled", order=order["id"], qty=order["left"], reason=reason, **fields)
        self.orders.remove(order)
        order["left"] = 0

    def queue(self, market, side):
        resting = [o for o in self.orders if (o["market"], o["side"]) == (market, side) and o["shown"]]
        return sorted(resting, key=lambda o: (-o["price"] if side == "buy" else o["price"], o["ticket"]))

    def opposite(self, order, limit):
        if order["side"] == "buy":
            return [o for o in self.queue(order["market"], "sell") if o["price"] <= limit]
        return [o for o in self.queue(order["market"], "buy") if o["price"] >= limit]

    def rest(self, order):
        order["shown"], order["ticket"] = min(order["left"], order["display"] or order["left"]), self.ticket()

    def try_out(self, order):
        trial = copy.copy(self)
        trial.orders = [dict(o) for o in self.orders if o is not order] + [dict(order)]
        trial.cash, trial.position, trial.last = self.cash.copy(), self.position.copy(), self.last.copy()
        trial.events, trial.prints = [], []
        trial.sweep(trial.orders[-1])
        return trial.prints

    def execute(self, order):
        """Returns the prices traded at."""
        before = len(self.prints)
        if self.phase[order["market"]] != "open":
            self.rest(order)
        elif order["tif"] == "fok" and sum(qty for *_, qty in self.try_out(order)) < order["left"]:
            self.cancel(order, "killed")
        else:
            self.sweep(order)
            if order["left"] and order["tif"] == "gtc" and order["price"]:
                self.rest(order)
            elif order["left"]:
                self.cancel(order, "unfilled")
        return [price for _, price, _ in self.prints[before:]]

    def sweep(self, taker):
        limit = taker["price"] or self.band(taker["market"])[taker["side"] == "buy"]
        while taker["left"] and (makers := self.opposite(taker, limit)):
            maker = makers[0]
            if taker["stp"] and maker["account"] == taker["account"]:
                if taker["stp"] in ("cancel_resting", "cancel_both"):
                    self.cancel(maker, "self_trade")
                if taker["stp"] in ("cancel_incoming", "cancel_both"):
                    self.cancel(taker, "self_trade")
            else:
                self.trade([(taker, False), (maker, True)], min(taker["left"], maker["shown"]), maker["price"])

    def trade(self, parties, qty, price):
        market = parties[0][0]["market"]
        self.prints.append((market, price, qty))
        self.last[market] = price
        for order, maker in parties:
            sign, rate = (1 if order["side"] == "buy" else -1), self.fee_rate(market, maker)
            nobody_takes = all(is_maker for _, is_maker in parties)
            fee = qty * price * (max(0, rate) if nobody_takes else rate)
            self.cash[order["account"]] -= sign * qty * price + fee
            self.position[order["account"], market] += sign * qty
            order["left"] -= qty
            terms = {"market": market, "side": order["side"], "qty": qty, "price": price, "left": order["left"]}
            self.tell(
                order["account"], "fill", order=order["id"], maker=maker, **terms, **({"fee": fee} if rate else {})
            )
            if not order["left"]:
                self.orders.remove(order)
            elif maker:
                order["shown"] -= qty
                if not order["shown"]:
                    self.rest(order)

    def run_stops(self, market, prices):
        queue = []
        while self.phase[market] == "open":
            prices = [price for price in prices if price]
            for order in sorted(self.orders, key=lambda o: o["ticket"]):
                waits = order["market"] == market and order["stop"] and order not in queue
                if waits and any(p >= order["stop"] if order["side"] == "buy" else p <= order["stop"] for p in prices):
                    queue.append(order)
            if not queue:
                return
            order, prices = queue.pop(0), []
            order["stop"] = None
            self.tell(order["account"], "triggered", order=order["id"])
            try:
                self.check_means(order, without=order)
            except Refused as refusal:
                self.cancel(order, str(refusal))
            else:
                prices = self.execute(order)

    def auction(self, market):
        def merit(price):
            buying = sum(o["left"] for o in self.queue(market, "buy") if o["price"] >= price)
            selling = sum(o["left"] for o in self.queue(market, "sell") if o["price"] <= price)
            return -min(buying, selling), abs(buying - selling), abs(price - (self.last[market] or 0)), price

        prices = [o["price"] for side in ("buy", "sell") for o in self.queue(market, side)]
        price = min(prices, key=merit, default=0)
        while prices and merit(price)[0]:
            buy, sell = self.queue(market, "buy")[0], self.queue(market, "sell")[0]
            self.trade([(buy, True), (sell, True)], min(buy["shown"], sell["shown"]), price)
