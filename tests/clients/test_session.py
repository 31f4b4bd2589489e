"""The client's side of a session, frame by frame, against a gateway in this process."""

from decimal import Decimal

import msgpack
import pytest

from matchgate.clients.connection.session import Session
from matchgate.clients.handles import CommandState, OrderState
from matchgate.protocol.codec import encode
from matchgate.protocol.commands import AddMarket, Amend, Cancel, CancelAll, Place
from matchgate.protocol.events import Fill, Rejected
from matchgate.protocol.limits import MAX_BATCH, MAX_FRAME_BYTES, SILENCE_S
from matchgate.protocol.replies import Pong
from support.floor import BOOK
from support.rig import STEP_S, Rig, bid, tags

RACE = '[markets.RACE]\nkind = "prediction"\noutcomes = ["A", "B"]\nliquidity = 10\n'


class Bot:
    """Carries frames between a session and the rig, when the test says so."""

    def __init__(self, rig, **options):
        self.rig, self.session = rig, Session("ann", "bot", **options)
        self.connect()

    def connect(self):
        self.connection = self.rig.connect().connection
        self.session.connected(self.rig.clock.now)

    def take_frames(self):
        self.session.tick(self.rig.clock.now)
        frames, self.session.outbox = self.session.outbox, []
        return frames

    def speak(self):
        for frame in self.take_frames():
            self.rig.gateway.receive(self.connection.peer, "", frame)
        self.rig.gateway.commit()

    def listen(self):
        while self.connection.to_client:
            self.session.receive(self.connection.to_client.popleft(), self.rig.clock.now)

    def talk(self, rounds=4):
        for _ in range(rounds):
            self.speak()
            self.listen()
        return self

    def wait(self, seconds):
        for _ in range(round(seconds / STEP_S)):
            self.rig.clock.now += STEP_S
            self.talk(1)

    def buy(self, qty=1, at=10, market="X", **options):
        order = Place(self.session.take_id(), market, "buy", qty, at, **options)
        handle = OrderState(None, order, self.session.units(market))
        self.session.submit(handle)
        return handle

    def command(self, kind, *fields):
        handle = CommandState(None, kind(self.session.take_id(), *fields))
        self.session.submit(handle)
        return handle

    def events(self):
        return [event for event, _ in self.session.backlog.items]


@pytest.fixture
def rig():
    return Rig(BOOK + RACE)


@pytest.fixture
def bot(rig):
    return Bot(rig).talk()


def test_a_handle_follows_its_order_through_fills_and_an_amend(rig, bot):
    order, sue = bot.buy(10, at=100), rig.login("sue")
    assert (order.id, order.status, order.answered) == (1, "pending", False)
    bot.talk()
    assert (order.status, order.answered) == ("open", True)
    sue.send(Place(1, "X", "sell", 4, 100))
    amend = bot.command(Amend, order.id, 12, 103)
    bot.talk()
    assert (amend.id, amend.answered, order.qty, order.price, order.filled, order.remaining) == (2, True, 12, 103, 4, 8)
    sue.send(Place(2, "X", "sell", 9, 100))
    bot.talk()
    assert (order.status, order.reason, order.filled, order.average_price) == ("filled", None, 12, 102)
    assert (bot.session.orders, bot.session.pending) == ({}, {})
    assert [command.qty for _, command in bot.session.backlog.items] == [10] * 4


def test_a_handle_says_how_its_order_ended(rig, bot):
    cancelled, expired = bot.buy(), bot.buy(expires=rig.clock.time_ns() + 2 * 10**8)
    rejected = bot.buy(expires=1)
    cancel, late = bot.command(Cancel, cancelled.id), bot.command(Cancel, cancelled.id)
    bot.wait(3 * STEP_S)
    assert [(order.status, order.reason, order.remaining) for order in (cancelled, expired, rejected)] == [
        ("cancelled", "requested", 0),
        ("expired", None, 0),
        ("rejected", "expiry_in_past", 0),
    ]
    assert (cancel.answered, cancel.error, late.answered, late.error.reason) == (True, None, True, "unknown_order")
    assert late.error.detail == "order 1 is not open"


def test_the_average_price_comes_from_the_exact_cost_where_a_fill_gives_one(bot):
    order = bot.buy(10**6, at=None, market="RACE", event="A")
    [fill] = (event for event in bot.talk().events() if isinstance(event, Fill))
    assert order.average_price == Decimal(fill.cost) != Decimal(fill.price) / 10**6


def test_commands_are_taken_only_from_a_ready_trader_with_room(rig):
    bot = Bot(rig).talk(1)
    assert not bot.session.takes_commands(2)
    bot.talk().buy()
    assert bot.session.takes_commands(2) and not bot.session.takes_commands(1)
    bot.session.receive(encode([Rejected("", 0, 0, None, None, "unknown_key", "revoked")]), rig.clock.now)
    assert not bot.session.takes_commands(2)
    assert not Bot(Rig(), role="reader").talk().session.takes_commands(2)


@pytest.mark.parametrize(("resume", "seqs"), [(None, []), (0, [1, 2, 3]), (1, [1, 2, 3]), (2, [2, 3]), (4, [])])
def test_a_new_client_reads_the_past_from_where_it_asks_and_takes_up_the_open_orders(rig, resume, seqs):
    rig.login("ann").send(bid(5, qty=7, price=9), bid(6), Cancel(8, 6))
    bot = Bot(rig, resume=resume).talk()
    assert [event.seq for event in bot.events()] == seqs
    [order] = bot.session.orders.values()
    assert (order.id, order.market, order.side, order.qty, order.price) == (5, "X", "buy", 7, 9)
    assert (order.status, order.answered, bot.buy().id) == ("open", True, 9)


def test_an_order_taken_up_shows_what_had_already_filled(rig):
    rig.login("ann").send(bid(1, qty=7))
    rig.login("sue").send(Place(1, "X", "sell", 2, 10))
    [order] = Bot(rig).talk().session.orders.values()
    assert (order.filled, order.remaining) == (2, 5)


def test_a_client_is_ready_only_once_every_page_of_open_orders_has_come(rig, monkeypatch):
    monkeypatch.setattr("matchgate.engine.reports.MAX_LISTED_ORDERS", 3)
    rig.login("ann").send(*map(bid, range(1, 8)))
    bot = Bot(rig).talk(3)
    assert (bot.session.ready, list(bot.session.orders)) == (False, [1, 2, 3, 4, 5, 6])
    bot.talk(1)
    assert (bot.session.ready, list(bot.session.orders)) == (True, [1, 2, 3, 4, 5, 6, 7])


def test_a_client_fails_if_it_is_refused_its_open_orders(rig):
    bot = Bot(rig).talk(1)
    [[request]] = map(msgpack.unpackb, bot.take_frames())
    refusal = Rejected("", 0, 0, None, None, "internal_error", "no", request["request"])
    bot.session.receive(encode([refusal]), rig.clock.now)
    assert (bot.session.ready, bot.session.failure.reason) == (False, "internal_error")


def test_an_order_in_a_market_added_after_the_login_is_taken_up(rig, bot):
    rig.login("root", role="operator").send(AddMarket("NEW", {"kind": "book", "tick": "0.5"}, id=1))
    rig.login("ann").send(Place(4, "NEW", "buy", 1, 3))
    assert [(order.id, order.price) for order in bot.talk().session.orders.values()] == [(4, Decimal("1.5"))]


@pytest.mark.parametrize("command", [bid(1), CancelAll(1), bid(7), CancelAll(7)])
def test_ids_that_another_session_spends_are_skipped(rig, bot, command):
    rig.login("ann").send(command)
    assert bot.talk().buy().id == command.id + 1


def test_after_a_reconnection_only_what_never_ran_is_sent_again(bot):
    ran, cancel = bot.buy(), bot.command(Cancel, 1)
    bot.speak()
    lost = bot.buy()
    bot.take_frames()
    fresh = bot.buy()
    bot.connect()
    assert tags(bot.talk().events()) == ["accepted", "requested", "accepted", "accepted"]
    assert (ran.status, cancel.error, lost.status, fresh.status) == ("cancelled", None, "open", "open")


@pytest.mark.parametrize(
    "theirs",
    [
        bid(1, qty=2),
        bid(1, price=11),
        Place(1, "X", "sell", 1, 10),
        Place(1, "RACE", "buy", 1, 10, event="A"),
        CancelAll(1),
    ],
)
def test_another_programs_command_under_the_same_id_is_not_taken_for_ones_own(rig, bot, theirs):
    order = bot.buy()
    bot.take_frames()
    bot.connection.open = False
    rig.login("ann").send(theirs)
    bot.connect()
    bot.talk()
    assert (order.status, order.reason) == ("rejected", "duplicate_id") and "another program" in order.error.detail


def test_an_order_that_was_never_sent_is_not_confused_with_its_twin(rig, bot):
    bot.connection.open = False
    first, second = bot.buy(), bot.buy()
    rig.login("ann").send(bid(1))
    bot.connect()
    bot.talk()
    assert (first.reason, second.status) == ("duplicate_id", "open")


def test_a_fill_missed_while_away_is_no_answer_to_a_waiting_command(rig):
    bot = Bot(rig).talk()
    order = bot.buy(5)
    bot.talk()
    bot.connection.open = False
    rig.login("sue").send(Place(1, "X", "sell", 2, 10))
    cancel = bot.command(Cancel, order.id)
    bot.connect()
    bot.talk()
    assert (order.filled, order.status, cancel.answered, cancel.error) == (2, "cancelled", True, None)


def test_a_repeated_frame_is_ignored_and_a_missing_one_breaks_the_connection(rig, bot):
    frames = []
    for _ in range(3):
        bot.buy()
        bot.speak()
        frames.append(bot.connection.to_client.pop())
    for frame in (frames[0], frames[0]):
        bot.session.receive(frame, rig.clock.now)
    assert not bot.session.broken
    bot.session.receive(frames[2], rig.clock.now)
    assert bot.session.broken and [event.seq for event in bot.events()] == [1]


@pytest.mark.parametrize(("seq", "broken"), [(0, False), (1, True), (None, True)])
def test_a_heartbeat_shows_up_a_lost_event_or_a_lost_session(rig, bot, seq, broken):
    bot.session.receive(encode([Pong(0, seq)]), rig.clock.now)
    assert bot.session.broken == broken


def test_a_command_that_is_never_answered_breaks_the_connection_in_the_end(bot):
    bot.wait(4 * SILENCE_S)
    bot.buy()
    bot.take_frames()
    bot.wait(3 * SILENCE_S)
    assert not bot.session.broken
    bot.wait(STEP_S)
    assert bot.session.broken


def test_a_batch_may_be_held_back_for_any_time_and_goes_as_one_frame(bot):
    bot.session.holding_back += 1
    orders = [bot.buy(), bot.buy()]
    bot.wait(4 * SILENCE_S)
    assert not bot.session.broken and [order.status for order in orders] == ["pending"] * 2
    bot.session.holding_back -= 1
    assert [message["id"] for message in msgpack.unpackb(bot.take_frames()[0])] == [1, 2]


@pytest.mark.parametrize(("count", "size"), [(MAX_BATCH + 1, 1), (7, MAX_FRAME_BYTES // 3)])
def test_a_burst_is_cut_into_frames_that_the_gateway_takes(bot, count, size):
    for _ in range(count):
        bot.command(CancelAll, "X" * size)
    frames = bot.take_frames()
    assert all(len(frame) <= MAX_FRAME_BYTES and len(msgpack.unpackb(frame)) <= MAX_BATCH for frame in frames)
    assert [message["id"] for frame in frames for message in msgpack.unpackb(frame)] == list(range(1, count + 1))


def test_a_command_too_large_for_any_frame_goes_alone_for_the_gateway_to_refuse(bot):
    bot.command(CancelAll, "X" * MAX_FRAME_BYTES), bot.buy()
    assert [len(msgpack.unpackb(frame)) for frame in bot.take_frames()] == [1, 1]


@pytest.mark.parametrize(("options", "orders"), [({"cancel_on_disconnect": True}, []), ({}, [1])])
def test_a_farewell_frees_the_account_and_cancels_orders_only_if_that_was_asked(rig, options, orders):
    bot = Bot(rig, **options).talk()
    bot.buy()
    bot.talk()
    assert tags(rig.connect().login("ann", instance="next")) == ["account_in_use"]
    bot.session.farewell()
    bot.speak()
    assert rig.open_orders("ann") == orders
    assert tags(rig.connect().login("ann", instance="next")) == ["welcome"]


@pytest.mark.parametrize(("resume", "seqs"), [(1, [1, 2, 3]), (None, [2, 3])])
def test_unread_events_are_dropped_unless_the_client_asked_for_the_past(rig, monkeypatch, resume, seqs):
    monkeypatch.setattr("matchgate.clients.connection.backlog.KEPT", 2)
    bot = Bot(rig, resume=resume).talk()
    bot.buy(), bot.buy(), bot.buy()
    assert [event.seq for event in bot.talk().events()] == seqs
