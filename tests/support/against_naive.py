"""Runs seeded random commands through the engine and the naive model. As a script, it prints the state hashes."""

import random
import sys
from collections import Counter
from fractions import Fraction

import msgspec

from matchgate.clients.mirror import Mirror
from matchgate.engine import engine as engine_module
from matchgate.engine.venue import Venue, build_engine
from matchgate.protocol.commands import Command
from matchgate.protocol.feed import Trade
from support.floor import Floor
from support.naive import NaiveExchange

MARKETS = {"X": {}, "Y": {"maker_fee_bps": "-1.5", "taker_fee_bps": "25", "band_percent": 4, "max_qty": 30}}
NAMES = ("ann", "bob", "cy")
LIMITS = {"positions": {"X": 60, "Y": 40}, "short_limits": {"X": 0, "Y": 25}, "max_open_orders": 12, "max_rate": 25}
RARE_TERMS = {
    "tif": lambda rng, time: rng.choice(["ioc", "fok"]),
    "expires": lambda rng, time: max(0, time + rng.randint(-1, 4) * 250_000_000),
    "post_only": lambda rng, time: True,
    "stop": lambda rng, time: rng.randint(96, 104),
    "display": lambda rng, time: rng.randint(1, 6),
    "stp": lambda rng, time: rng.choice(["cancel_resting", "cancel_incoming", "cancel_both"]),
}


def random_command(rng, model):
    account, draw = rng.choice(NAMES), rng.random()
    command_id = max(1, model.last_id[account] + (1 if rng.random() < 0.98 else 0))
    mine = [order["id"] for order in model.orders if order["account"] == account]
    target = {"id": command_id, "order": rng.choice(mine) if mine and rng.random() < 0.9 else rng.randint(1, 50)}
    if draw < 0.65:
        order = {"type": "order", "id": command_id, "market": rng.choices("XYZ", (30, 30, 1))[0]}
        order |= {"side": rng.choice(["buy", "sell"]), "qty": rng.choice([1, 2, 5, 5, 10, 17, 35])}
        if rng.random() < 0.88:
            order["price"] = rng.randint(96, 102) + 2 * (order["side"] == "sell")
        return account, order | {
            name: make(rng, model.time) for name, make in RARE_TERMS.items() if rng.random() < 0.17
        }
    if draw < 0.76:
        return account, {"type": "cancel", **target}
    if draw < 0.93:
        qty, price = {"qty": rng.randint(1, 20)}, {"price": rng.randint(95, 105)}
        return account, {"type": "amend", **target, **rng.choice([qty, price, qty | price])}
    if draw < 0.94:
        return account, {"type": "cancel_all", "id": command_id, **rng.choice([{}, {"market": "X"}])}
    if draw < 0.965:
        return "", {"type": "clock", "time": model.time + rng.randint(0, 3) * 250_000_000}
    shut = [market for market, phase in model.phase.items() if phase != "open"]
    phase = rng.choice(["open"] * 12 + ["closed", "halted"] if shut else ["auction"] * 4 + ["halted", "closed"])
    return "", {"type": "set_phase", "market": shut[0] if shut else rng.choice("XY"), "phase": phase}


def comparable(event):
    fields = {k: v for k, v in msgspec.to_builtins(event).items() if k not in ("seq", "detail", "trade")}
    return fields | ({"fee": Fraction(fields["fee"])} if "fee" in fields else {})


def check_books(model, mirrors):
    for market, mirror in mirrors.items():
        for side, sign in (("buy", -1), ("sell", 1)):
            ours = sorted((o for o in mirror.orders.values() if o.side == side), key=lambda o: sign * o.price)
            queue = model.queue(market, side)
            assert [(o.price, o.qty) for o in ours] == [(o["price"], o["shown"]) for o in queue]
            levels = Counter()
            for order in queue:
                levels[order["price"]] += order["shown"]
            assert mirror.levels[side] == levels
            if top := mirror.top:
                best = (top.bid, top.bid_qty) if side == "buy" else (top.ask, top.ask_qty)
                assert best == next(iter(levels.items()), (0, 0))


def run_seed(seed, commands=400):
    """Returns the final state hash, and a count of each kind of event seen."""
    rng, seen = random.Random(seed), Counter()
    accounts = {name: {"cash": rng.choice([1500, 4000, 9000]), **LIMITS} for name in NAMES} if seed % 3 else {}
    model, floor = NaiveExchange(MARKETS, accounts), Floor()
    floor.engine = build_engine(Venue({m: {"kind": "book", "tick": 1, **r} for m, r in MARKETS.items()}, accounts))
    mirrors = {name: Mirror(name, market.units) for name, market in floor.engine.markets.items()}
    money, seqs = floor.money(), Counter()
    for step in range(commands):
        account, fields = random_command(rng, model)
        events, prints = model.run(account, fields)
        floor.engine.apply(account, [msgspec.convert(fields, Command)])
        output = floor.engine.take_output()
        private, public = output.events()
        for chunks, streams in ((output.private, private), (output.public, public)):
            assert [chunk.events for chunk in chunks] == [msgspec.msgpack.encode(each) for each in streams.values()]
        where = f"seed {seed}, step {step}: {account} {fields}"
        for name in NAMES:
            ours = private.get(name, [])
            assert [comparable(e) for e in ours] == [e for e in events if e["account"] == name], where
            assert [e.seq for e in ours] == list(range(seqs[name] + 1, seqs[name] + len(ours) + 1)), where
            seqs[name] += len(ours)
            state = floor.engine.account(name)
            assert Fraction(state.cash, 10**24) == model.cash[name], where
            assert Fraction(state.available, 10**24) == model.available(name), where
            assert all(h.position == model.position[name, m] for m, h in state.holdings.items()), where
        assert [(m, e.price, e.qty) for m, es in public.items() for e in es if type(e) is Trade] == prints, where
        for market, changes in public.items():
            for change in changes:
                assert change.seq == mirrors[market].seq + 1, where
                mirrors[market].apply(change)
        check_books(model, mirrors)
        assert floor.money() == money, where
        seen.update(event.get("reason", event["type"]) for event in events)
        if rng.random() < 0.01:
            before = floor.hash()
            floor.restart()
            assert floor.hash() == before, where
    return floor.hash(), seen


if __name__ == "__main__":
    print(engine_module.__file__)
    for each in range(int(sys.argv[1])):
        print(run_seed(each)[0])
