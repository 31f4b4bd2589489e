"""Long work can be paused between any two steps, and gives the result that it would have given in one piece."""

import random

import msgspec
import pytest

from matchgate.engine.tasks import Pace
from matchgate.engine.venue import Venue, build_engine
from matchgate.protocol.commands import SYSTEM, CancelAll, Command, Disconnect, Fund, Place, Proceed, SetPhase
from matchgate.protocol.events import Cancelled, Done, Expired, Fill, Rejected
from support.against_naive import LIMITS, MARKETS, NAMES, random_command
from support.floor import BOOK, Floor
from support.naive import NaiveExchange

TWO_BOOKS = BOOK + BOOK.replace("X", "Y")


def hurried():
    return Pace(lambda: True, 1)


def begin(floor, command, by=SYSTEM):
    """Run a command's first step alone. Returns whether it could begin."""
    return floor.engine.apply(by, [command], hurried()) == 1


def step(floor, place=0):
    begin(floor, Proceed(place))


def finish(floor):
    """Give each task a step in turn until none is left, and return all private events since they were last taken."""
    while floor.engine.tasks:
        for place in reversed(range(len(floor.engine.tasks))):
            step(floor, place)
    return [event for events in floor.engine.take_events()[0].values() for event in events]


@pytest.mark.parametrize("seed", range(6))
def test_pausing_after_every_step_changes_no_event(seed):
    rng, pauses = random.Random(seed), 0
    accounts = {name: {"cash": 9000, **LIMITS, "max_open_orders": 50} for name in NAMES}
    venue = Venue({name: {"kind": "book", "tick": 1, **rules} for name, rules in MARKETS.items()}, accounts)
    model, whole, paused = NaiveExchange(MARKETS, accounts), Floor(), Floor()
    whole.engine, paused.engine = build_engine(venue), build_engine(venue)
    for _ in range(400):
        account, fields = random_command(rng, model)
        model.run(account, fields)
        command = msgspec.convert(fields, Command)
        whole.engine.apply(account, [command])
        # Expiries that are put off are stamped with a later time, so they have a test of their own.
        paused.engine.apply(account, [command], None if fields["type"] == "clock" else hurried())
        while paused.engine.tasks:
            pauses += 1
            step(paused)
        assert paused.engine.take_output() == whole.engine.take_output()
    assert paused.hash() == whole.hash() and pauses > 20


def sweeping(venue=TWO_BOOKS):
    """Bob's market order is part of the way through 40 lots of Sue's."""
    floor = Floor(venue)
    iceberg = floor.sell(40, at=100, display=1, expires=1_000)
    assert begin(floor, Place(floor.next_id("bob"), "X", "buy", 40), "bob")
    while floor.left(iceberg) == 40:
        step(floor)
    assert floor.left(iceberg) > 20
    return floor, iceberg


def test_a_paused_sweep_holds_its_market_and_its_account_and_nothing_else():
    floor, _ = sweeping()
    assert not begin(floor, Place(1, "X", "buy", 1, 100), "cy")
    assert not begin(floor, Place(2, "Y", "buy", 1, 100), "bob")
    assert not begin(floor, SetPhase("X", "halted", id=1), "root")
    assert begin(floor, Place(1, "Y", "buy", 1, 100), "cy")
    assert sum(event.qty for event in finish(floor) if isinstance(event, Fill) and event.account == "bob") == 40
    assert begin(floor, Place(2, "X", "buy", 1, 100), "cy")


def test_an_order_that_comes_due_during_a_sweep_is_still_swept():
    floor, _ = sweeping()
    floor.engine.advance(2_000, False, hurried())
    events = finish(floor)
    assert sum(isinstance(event, Fill) for event in events) == 80 and not any(isinstance(e, Expired) for e in events)


def test_what_a_paused_market_buy_has_yet_to_pay_cannot_be_withdrawn():
    floor, _ = sweeping(BOOK + '[accounts.bob]\ncash = "4100"\n[accounts.sue]\npositions = { X = "40" }\n')
    begin(floor, Fund("bob", cash=-101, id=1), "root")
    begin(floor, Fund("bob", cash=-100, id=2), "root")
    assert [type(event) for event in finish(floor) if event.account == "root"] == [Rejected, Done]
    assert floor.engine.account("bob").cash == floor.engine.account("bob").available == 0


def test_cancel_all_waits_for_a_busy_market_and_counts_only_what_it_cancelled():
    floor, _ = sweeping()
    begin(floor, Place(2, "Y", "sell", 1, 100), "sue")
    assert floor.engine.apply("sue", [CancelAll(3)], Pace(lambda: False, 1)) == 1
    assert not floor.engine.tasks[1].ready()
    own = [event for event in finish(floor) if event.account == "sue"]
    assert [event.order for event in own if isinstance(event, Cancelled)] == [2] and own[-1].count == 1


def test_overdue_orders_cannot_trade_while_they_wait_their_turn_to_expire():
    floor = Floor(TWO_BOOKS)
    for _ in range(10):
        floor.sell(1, at=100, expires=50)
    later = floor.sell(1, at=101, expires=500)
    floor.engine.advance(100, False, hurried())
    assert floor.engine.context.open_orders == 10
    assert not begin(floor, Place(1, "X", "buy", 5, 101), "bob")
    assert begin(floor, Place(1, "Y", "buy", 5, 101), "cy")
    assert [event.order for event in finish(floor) if isinstance(event, Expired)] == list(range(1, 11))
    assert floor.buy(5, at=101).trades == [(later.key, 1, 101)]


def test_orders_of_all_markets_expire_by_time_and_then_by_arrival():
    rng, floor, expected = random.Random(1), Floor(TWO_BOOKS), []
    for _ in range(600):
        expires = rng.randint(1, 60)
        expected.append((expires, floor.sell(1, at=100, expires=expires, market=rng.choice("XY"))))
        if rng.random() < 0.3:
            floor.cancel(expected.pop(rng.randrange(len(expected)))[1])
    assert [(event.time, event.order) for event in floor.clock(60).events] == sorted((at, o.id) for at, o in expected)


def test_an_auction_pays_no_rebate_since_nobody_takes():
    floor = Floor(BOOK + 'phase = "auction"\nmaker_fee_bps = "-20"\ntaker_fee_bps = "30"\n')
    floor.buy(90, at=100, by="eve")
    floor.sell(95, at=100, by="eve")
    floor.run(SetPhase("X", "open"))
    assert floor.engine.account("eve").cash == floor.engine.market("X").fees == 0
    assert sorted(event.fee for event in floor.buy(5, at=100).events if isinstance(event, Fill)) == ["-1", "1.5"]


def test_a_disconnection_cancels_at_once_in_markets_that_are_free():
    floor, _ = sweeping()
    begin(floor, Place(2, "Y", "sell", 1, 100), "sue")
    floor.engine.apply(SYSTEM, [Disconnect("sue")], Pace(lambda: False, 1))
    assert list(floor.engine.account("sue").orders) == [1]


def test_a_disconnection_also_cancels_an_order_that_was_paused_before_it_was_accepted():
    floor = Floor(f'[markets.V]\nkind = "prediction"\nliquidity = 10\nvariables = {list("ABCDEFGHIJKL")}\n')
    bundle = {" or ".join(["A"] * count): 1 for count in range(100, 160)}
    assert begin(floor, Place(1, "V", "buy", 1, 1_000, bundle=bundle), "ann") and not floor.engine.account("ann").orders
    floor.engine.apply(SYSTEM, [Disconnect("ann")], Pace(lambda: False, 1))
    assert [getattr(event, "reason", None) for event in finish(floor)] == [None, "disconnected"]
