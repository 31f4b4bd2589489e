"""Mutates valid input and feeds it to the real code.

python -m support.fuzz FRAMES      (from tests/)
"""

import random
import sys
from collections import Counter

import msgpack
import msgspec
import structlog

from matchgate.engine.state import state_hash
from matchgate.gateway import venue_file
from matchgate.gateway.core import Gateway
from matchgate.gateway.journal.files import FileJournal
from matchgate.gateway.journal.ledger import Ledger
from support.fakes import Connection, FakeClock, FakeDisk, FakeNetwork
from support.simulator import random_order, random_venue

ODD = [None, True, 0, -1, 1, 2**31, 2**63 - 1, 2**64 - 1, -(2**63), 10**12, 10**15, 1.5, float("nan"), float("inf")]
ODD += [
    "",
    "X",
    "RACE",
    "POWER",
    "A",
    "not (A",
    "\0",
    "NaN",
    "1e400",
    "é" * 70,
    b"\xff",
    [],
    [[]],
    {},
    {"A": -1},
    {1: 2},
]
ODD += [{"A": 10**15}, {"B": 0}, "fok", "auction", "sell", "trades", msgpack.ExtType(5, b"x"), msgpack.Timestamp(1)]
FIELDS = ["type", "id", "market", "qty", "price", "tif", "expires", "stop", "display", "bundle", "event", "order", "x"]


def mutate_bytes(rng, data):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 5])):
        at, draw = rng.randrange(len(data) + 1), rng.random()
        if draw < 0.5:
            data[at : at + 1] = rng.randbytes(1)
        elif draw < 0.65:
            del data[at : at + rng.randint(1, 8)]
        elif draw < 0.8:
            data[at:at] = rng.choice([rng.randbytes(3), data[rng.randrange(len(data) + 1) :][:12]])
        elif draw < 0.95:
            data[at : at + 1] = bytes([rng.choice(b'\x00\xc0\xc1\xcb\xcf\xd3\xdc\xdd\xdf\xff09,;.-e\n"')])
        else:
            del data[at:]
    return bytes(data)


def mutate_fields(rng, fields):
    """Some value, at any depth, is replaced, added or removed."""
    fields, name = dict(fields), rng.choice([*fields, *fields, rng.choice(FIELDS)])
    if isinstance(fields.get(name), dict) and fields[name] and rng.random() < 0.8:
        fields[name] = mutate_fields(rng, fields[name])
    elif rng.random() < 0.1:
        fields.pop(name, None)
    else:
        fields[name] = rng.choice(ODD)
    return fields


def valid_message(rng, command_id, venue, now_ns):
    market = rng.choice(list(venue.markets))
    if rng.random() < 0.6:
        return msgspec.to_builtins(random_order(rng, command_id, now_ns))
    command = {"id": command_id}
    return rng.choice(
        [
            command | {"type": "cancel", "order": max(1, command_id - rng.randint(1, 9))},
            command | {"type": "amend", "order": max(1, command_id - rng.randint(1, 9)), "qty": 4, "price": 99},
            command | {"type": "cancel_all", "market": market},
            command | {"type": "set_phase", "market": market, "phase": "open"},
            command | {"type": "resolve", "market": market, "outcome": "Z"},
            command | {"type": "fund", "name": "ann", "cash": "5", "positions": {"X": "1"}},
            command | {"type": "add_market", "market": f"N{command_id % 3}", "spec": venue.markets[market]},
            command | {"type": "add_account", "name": f"n{command_id % 3}", "spec": {"cash": "1", "max_rate": 5}},
            {"type": "login", "version": 1, "account": "ann", "resume": 1, "role": "operator"},
            {"type": "quote", "market": market, "side": "buy", "qty": 5, "event": "A or B"},
            {"type": "range", "market": market, "first": 1, "last": 9, "channel": "depth"},
            {"type": "snapshot", "market": market, "request": 3},
            {"type": "account", "after": 1},
        ]
    )


def fuzz_frames(seed, frames):
    """Each frame must be answered, and one answered only by rejections must leave the state hash alone."""
    rng, seen, clock, network = random.Random(seed), Counter(), FakeClock(), FakeNetwork()
    venue, ledger = random_venue(rng), Ledger(FileJournal(FakeDisk()))
    venue_file.set_up(ledger, venue, clock.time_ns(), lambda _: "fuzz")
    gateway = Gateway(ledger, network, clock)
    connection = network.connections[b"peer"] = Connection(b"peer", 10**6)

    def exchange(frame):
        gateway.receive(b"peer", "", frame)
        gateway.commit()
        while gateway.idle_s() == 0:
            gateway.commit()
        answers = [answer for frame in connection.to_client for answer in msgpack.unpackb(frame)]
        connection.to_client.clear()
        return answers

    before = state_hash(ledger.engine)
    for count in range(frames):
        session = gateway.sessions.by_peer.get(b"peer")
        if session is None or session.role != "operator" or ledger.engine.peek(session.account).last_id > 10**9:
            name = "ann" if ledger.engine.peek("ann").last_id < 10**9 else f"op{count}"
            exchange(msgpack.packb([{"type": "login", "version": 1, "account": name, "role": "operator"}]))
            session = gateway.sessions.by_peer[b"peer"]
        message = valid_message(rng, ledger.engine.peek(session.account).last_id + 1, venue, clock.time_ns() + 1)
        if rng.random() < 0.5:
            frame = msgpack.packb([mutate_fields(rng, message)])
        else:
            frame = mutate_bytes(rng, msgpack.packb([message]))
        where = f"seed {seed}, frame {count}: {frame!r}"
        try:
            answers = exchange(frame)
        except Exception as error:
            raise AssertionError(where) from error
        after = state_hash(ledger.engine)
        assert answers or frame == b"\x90", where
        assert all(answer.get("reason") != "internal_error" for answer in answers), where
        if all(answer["type"] == "rejected" for answer in answers):
            assert after == before, where
        seen.update(answer["reason"] if answer["type"] == "rejected" else "not rejected" for answer in answers[:1])
        before = after
    assert state_hash(Ledger(FileJournal(ledger.journal._disk)).engine) == before, f"seed {seed}"
    return seen


if __name__ == "__main__":
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger("error"))
    total = Counter()
    for each in range(int(sys.argv[1]) // 250):
        total += fuzz_frames(each, 250)
    print(f"{total.total():,} frames answered: {dict(total.most_common())}")
