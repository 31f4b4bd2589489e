"""Logins, cancel-on-disconnect, slow readers and keys, on a gateway in this process."""

from decimal import Decimal

import pytest

from matchgate.gateway.front.keyring import Keyring, make_key
from matchgate.gateway.front.logins import MAX_SESSIONS_PER_ACCOUNT
from matchgate.gateway.front.ports import SPARE_OPERATORS
from matchgate.protocol.commands import AddAccount, Cancel, Clock, Fund, Revoke
from matchgate.protocol.keys import key_id, read_key
from matchgate.protocol.limits import MIN_ROUTING_ID_BYTES, SILENCE_S, VERSION
from matchgate.protocol.requests import GetInfo, Login, Logout, Ping, SaveSnapshot
from support.floor import BOOK
from support.rig import STEP_S, Rig, bid, tags

GUARDED = {"cancel_on_disconnect": True}


@pytest.fixture
def rig():
    return Rig()


def guarded_bot(rig, account="ann", **fields):
    """It has one order resting."""
    bot = rig.login(account, **GUARDED, **fields)
    assert tags(bot.send(bid(1))) == ["accepted"]
    return bot


def test_a_welcome_says_where_the_account_stands_and_only_what_is_durable(rig):
    rig.login("ann").post(bid(4), bid(7), Cancel(9, 4))
    second = rig.connect()
    second.post(Login(VERSION, "ann"))
    [welcome] = second.read()
    assert (welcome.version, welcome.account, welcome.role) == (VERSION, "ann", "trader")
    assert (welcome.last_id, welcome.seq, welcome.feed, list(welcome.markets)) == (9, 3, "fake", ["X"])
    assert (welcome.venue_id, welcome.time) == (rig.gateway.ledger.engine.venue_id, rig.clock.time_ns())
    assert second.send(Ping())[0].seq == 3
    rig.restart()
    assert rig.open_orders("ann") == [7]


def test_the_time_in_a_welcome_never_runs_backwards(rig):
    [accepted] = rig.login("ann").send(bid(1))
    rig.clock.skew_ns -= 10**10
    assert rig.login("bob").welcome.time == accepted.time


@pytest.mark.parametrize(("resume", "seqs"), [(0, [1, 2, 3]), (1, [1, 2, 3]), (3, [3]), (4, []), (None, [])])
def test_a_resume_brings_each_event_from_that_number_once(rig, resume, seqs):
    rig.login("ann").post(bid(1), bid(2), bid(3))
    back = rig.connect()
    welcome, *events = back.login("ann", resume=resume)
    assert (welcome.seq, [event.seq for event in events]) == (3, seqs)
    assert [event.seq for event in back.send(bid(4))] == [4]


@pytest.mark.parametrize(
    ("login", "reason", "words"),
    [
        (Login(VERSION + 1, "ann"), "bad_version", f"not {VERSION + 1}"),
        (Login(VERSION), "bad_value", "needs an account"),
        (Login(VERSION, " ann"), "bad_value", "needs an account"),
        (Login(VERSION, "ann", resume=2), "bad_resume", "last event of ann is 0"),
        (Login(VERSION, "eve"), "unknown_account", "'eve'"),
        (Login(VERSION, "eve", role="reader"), "unknown_account", "'eve'"),
    ],
)
def test_a_faulty_login_is_refused_with_its_cause_and_opens_no_session(login, reason, words):
    peer = Rig(BOOK + "[accounts.ann]").connect()
    [refusal] = peer.send(login)
    assert refusal.reason == reason and words in refusal.detail
    assert not peer.logged_in()


def test_a_full_sandbox_takes_no_new_name_but_still_serves_the_old(rig, monkeypatch):
    monkeypatch.setattr("matchgate.gateway.front.access.MAX_ACCOUNTS", len(rig.gateway.ledger.engine.accounts) + 1)
    assert tags(rig.login("last").send(bid(1))) == ["accepted"]
    [refusal] = rig.connect().login("extra")
    assert refusal.reason == "too_large" and "accounts" in refusal.detail
    assert rig.login("last").welcome.last_id == 1


def test_each_role_gives_only_its_own_commands(rig):
    ann, root = rig.login("ann"), rig.login("root", role="operator")
    [refusal] = ann.send(Fund("ann", Decimal(5), id=3))
    assert (refusal.reason, refusal.id) == ("forbidden", 3) and "`fund`" in refusal.detail
    assert tags(root.send(Clock(2**62))) == ["forbidden"]
    [refusal] = root.send(AddAccount("bob"))
    assert (refusal.reason, refusal.detail) == ("bad_value", "missing field `id`")
    assert tags(root.send(AddAccount("bob", id=1))) == ["done"]
    assert tags(rig.login("ann", role="reader").send(bid(4))) == ["forbidden"]


def test_one_program_trades_an_account_while_it_lives(rig):
    watcher = rig.login("ann", instance="screen", role="reader")
    first = rig.login("ann", instance="first")
    [refusal] = rig.connect().login("ann", instance="second")
    assert refusal.reason == "account_in_use" and "trading as ann" in refusal.detail
    others = [rig.login("ann"), rig.login("ann", instance="chart", role="reader")]
    assert all(peer.logged_in() for peer in (first, watcher, *others))
    first.vanish()
    assert tags(rig.login("ann", instance="second").send(bid(1))) == ["accepted"]


def test_an_account_has_a_limited_number_of_live_sessions(rig):
    peers = [rig.login("ann") for _ in range(MAX_SESSIONS_PER_ACCOUNT)]
    [refusal] = rig.connect().login("ann")
    assert refusal.reason == "busy" and f"{MAX_SESSIONS_PER_ACCOUNT} sessions" in refusal.detail
    assert rig.login("bob").logged_in()
    peers[3].vanish()
    assert rig.login("ann").logged_in()


def test_a_venue_has_a_limited_number_of_sessions(rig, monkeypatch):
    monkeypatch.setattr("matchgate.gateway.front.logins.MAX_SESSIONS", 2)
    rig.login("ann"), rig.login("bob")
    assert tags(rig.connect().login("cy")) == ["busy"]


def test_a_reader_with_the_traders_instance_name_ends_nothing(rig):
    bot = guarded_bot(rig, instance="bot")
    first, second = (rig.login("ann", role="reader", instance="bot") for _ in range(2))
    assert (bot.logged_in(), first.logged_in(), second.logged_in(), rig.open_orders("ann")) == (True, False, True, [1])
    assert rig.login("ann", instance="bot", **GUARDED).logged_in() and second.logged_in()


def test_readers_cannot_use_up_an_accounts_sessions(rig):
    for _ in range(MAX_SESSIONS_PER_ACCOUNT):
        rig.login("ann", role="reader")
    assert tags(rig.connect().login("ann", role="reader")) == ["busy"]
    assert all(rig.login("ann").logged_in() for _ in range(MAX_SESSIONS_PER_ACCOUNT))
    assert rig.login("ann", role="operator").logged_in()


def test_in_a_full_venue_the_newest_reader_gives_way_and_operators_have_spare_places(rig):
    rig.network.max_sessions = 3
    bot, older, newer = guarded_bot(rig), rig.login("ann", role="reader"), rig.login("bob", role="reader")
    [refusal] = rig.connect().login("cy", role="reader")
    assert refusal.reason == "busy" and "ulimit" in refusal.detail
    rig.login("bob")
    assert tags(newer.read()) == ["busy"] and [each.logged_in() for each in (bot, older, newer)] == [True, True, False]
    rig.login("cy")
    assert tags(rig.connect().login("di")) == ["busy"]
    answers = [tags(rig.connect().login(f"root{n}", role="operator")) for n in range(SPARE_OPERATORS + 1)]
    assert answers == [["welcome"]] * SPARE_OPERATORS + [["busy"]]


def test_a_full_venue_gives_away_the_place_of_one_that_left_but_no_reader_cuts_short_a_guard(rig):
    rig.network.max_sessions = 2
    guarded_bot(rig).vanish(), rig.login("bob").vanish()
    rig.login("cy", role="reader")
    assert tags(rig.connect().login("di", role="reader")) == ["busy"] and rig.open_orders("ann") == [1]


def test_an_operator_gets_into_a_venue_that_is_full_of_accounts(rig, monkeypatch):
    monkeypatch.setattr("matchgate.gateway.front.access.MAX_ACCOUNTS", 0)
    assert tags(rig.login("root", role="operator").send(AddAccount("bob", id=1))) == ["done"]


@pytest.mark.parametrize("with_keys", [False, True])
@pytest.mark.parametrize(("returns", "orders"), [(True, [1]), (False, [])])
def test_a_reader_on_the_traders_routing_id_leaves_it_the_usual_time_to_come_back(keys, with_keys, returns, orders):
    folder, ids = keys
    reader = key_id(read_key(folder / "ann.reader.key").public)
    trader, reader = (ids["ann"], reader) if with_keys else ("", "")
    rig = Rig(keyring=Keyring(folder) if with_keys else None)
    bot = guarded_bot(rig, key=trader)
    rig.wait(1)
    assert tags(rig.connect(reader, bot.connection.peer).login("ann", role="reader")) == ["welcome"]
    rig.wait(SILENCE_S - with_keys)  # Without keys, the reader's frame passes for the trader's own.
    assert rig.open_orders("ann") == [1]
    rig.wait(STEP_S, [rig.login("ann", trader, **GUARDED)] if returns else [])
    assert rig.open_orders("ann") == orders


def test_silence_ends_only_the_sessions_that_promised_heartbeats(rig):
    guarded_bot(rig)
    named, plain, beating = rig.login("bob", instance="bot"), rig.login("cy"), guarded_bot(rig, "di")
    named.send(bid(1))
    rig.wait(SILENCE_S, [beating])
    assert rig.open_orders("ann") == [1]
    rig.wait(STEP_S, [beating])
    assert [rig.open_orders(name) for name in ("ann", "bob", "di")] == [[], [1], [1]]
    assert [peer.logged_in() for peer in (named, plain, beating)] == [False, True, True]


def test_a_guarded_bot_that_never_speaks_has_the_full_time(rig):
    rig.login("ann").send(bid(1))
    rig.login("ann", **GUARDED)
    rig.wait(SILENCE_S)
    assert rig.open_orders("ann") == [1]


def test_orders_are_cancelled_when_the_last_guarded_session_leaves(rig):
    first, second, watcher = guarded_bot(rig), rig.login("ann", **GUARDED), rig.login("ann")
    first.send(Logout())
    assert rig.open_orders("ann") == [1]
    rig.clock.now += STEP_S
    second.send(Logout())
    [cancelled] = watcher.read()
    assert (cancelled.reason, cancelled.time) == ("disconnected", rig.clock.time_ns())


def test_a_guarded_bot_found_gone_on_a_send_loses_its_orders_at_once(rig):
    guarded_bot(rig).vanish()
    rig.login("ann").send(bid(2))
    rig.gateway.commit()
    assert rig.open_orders("ann") == []


def test_a_reader_cannot_have_orders_cancelled_by_leaving(rig):
    rig.login("ann").send(bid(1))
    rig.login("ann", role="reader", **GUARDED).send(Logout())
    assert rig.open_orders("ann") == [1]


@pytest.mark.parametrize(("fields", "orders"), [(GUARDED, [1, 2]), ({}, [2])])
def test_a_bot_that_reconnects_keeps_its_orders_only_if_it_guards_them_again(rig, fields, orders):
    old = guarded_bot(rig, instance="bot")
    rig.connect().send(Login(VERSION, "ann", instance="bot", **fields), bid(2))
    assert rig.open_orders("ann") == orders
    assert not old.logged_in()


@pytest.mark.parametrize(
    ("account", "fields", "orders"), [("ann", GUARDED, [1]), ("ann", {}, []), ("bob", GUARDED, [])]
)
def test_a_second_login_on_a_connection_replaces_the_first(rig, account, fields, orders):
    bot = guarded_bot(rig)
    bot.login(account, **fields)
    assert rig.open_orders("ann") == orders
    assert tags(bot.send(bid(2))) == ["accepted"]


def test_after_a_crash_a_guarded_account_has_the_usual_time_to_come_back(rig):
    for name in ("ann", "bob", "cy"):
        guarded_bot(rig, name)
    rig.login("di").send(bid(1))
    rig.restart()
    watcher, bob = rig.login("ann", role="reader"), rig.login("bob", **GUARDED)
    rig.login("cy").send(bid(2))
    rig.wait(SILENCE_S, [bob])
    assert [rig.open_orders(name) for name in ("ann", "bob", "cy", "di")] == [[1], [1], [2], [1]]
    rig.wait(STEP_S, [bob])
    assert [rig.open_orders(name) for name in ("ann", "bob", "cy", "di")] == [[], [1], [2], [1]]
    assert tags(watcher.read()) == ["disconnected"]
    rig.login("ann").send(bid(2))
    rig.wait(2 * STEP_S, [bob])
    assert rig.open_orders("ann") == [2]


def test_a_guard_that_has_fired_does_not_fire_again_after_a_crash(rig):
    guarded_bot(rig).send(Logout())
    rig.login("ann").send(bid(2))
    rig.restart()
    rig.wait(SILENCE_S + STEP_S)
    assert rig.open_orders("ann") == [2]


def test_a_reader_without_room_falls_behind_alone_and_then_gets_every_event_once(rig):
    slow, quick = rig.login("ann", role="reader"), rig.login("ann")
    quick.send(bid(1))
    slow.connection.room = 0
    assert [quick.send(bid(n))[0].seq for n in (2, 3, 4)] == [2, 3, 4]
    rig.wait(2)
    slow.connection.room = 100
    rig.wait(2 * STEP_S)
    assert [quick.send(bid(n))[0].seq for n in (5, 6)] == [5, 6]
    assert [event.seq for event in slow.read()] == [1, 2, 3, 4, 5, 6]


def test_a_reader_that_is_one_event_short_is_still_behind(rig):
    slow, quick = rig.login("ann", role="reader"), rig.login("ann")
    slow.connection.room = 0
    quick.send(bid(1)), quick.send(bid(2))
    slow.connection.room = 100
    rig.wait(3 * STEP_S)
    assert [event.seq for event in slow.read()] == [1, 2]


def test_the_gateway_rests_longer_and_longer_between_tries_at_a_full_reader(rig):
    slow = rig.login("ann")
    slow.connection.room = 0
    slow.post(bid(1))
    rests = []
    for _ in range(4):
        rig.gateway.commit()
        rests.append(rig.gateway.idle_s())
        rig.clock.now += rests[-1]
    assert rests == pytest.approx([0.001, 0.002, 0.004, 0.008])


def test_readers_that_are_behind_take_turns(rig):
    bot = rig.login("ann")
    for first in range(1, 5_000, 1_000):
        bot.send(*(Cancel(n, 1) for n in range(first, first + 1_000)))
    readers = [rig.connect(), rig.connect()]
    for reader in readers:
        reader.post(Login(VERSION, "ann", resume=1))
        reader.read()
    rig.gateway.commit(), rig.gateway.commit()
    assert all(0 < len(reader.read()) < 5_000 for reader in readers)


def test_a_reader_that_leaves_while_behind_is_sent_no_more(rig):
    rig.login("ann").send(bid(1))
    reader = rig.connect()
    assert tags(reader.send(Login(VERSION, "ann", resume=1), Logout())) == ["welcome"]
    assert rig.gateway.idle_s() > 0


def test_damage_in_old_history_ends_the_session_that_asks_for_it_and_no_other(rig):
    bot = rig.login("ann")
    bot.send(bid(1))
    rig.login("root", role="operator").send(SaveSnapshot())
    [segment] = (content for name, content in rig.disk.files.items() if name.endswith(".journal"))
    segment[-1] ^= 1
    reader = rig.connect()
    _, refusal = reader.login("ann", resume=1)
    assert refusal.reason == "internal_error" and "journal" in refusal.detail
    assert not reader.logged_in() and tags(bot.send(bid(2))) == ["accepted"]


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """The folder, and the id of each account's key."""
    folder = tmp_path_factory.mktemp("keys")
    make_key(folder, "ann", "reader")
    roles = {"ann": "trader", "bob": "trader", "root": "operator"}
    return folder, {name: key_id(read_key(make_key(folder, name, role)).public) for name, role in roles.items()}


@pytest.mark.parametrize(
    ("holder", "account", "role", "answer"),
    [
        ("ann", None, None, ("ann", "trader")),
        ("ann", "ann", "reader", ("ann", "reader")),
        ("root", None, None, ("root", "operator")),
        ("ann", "bob", None, "forbidden"),
        ("ann", "ann", "operator", "forbidden"),
        ("stranger", "ann", None, "unknown_key"),
    ],
)
def test_a_key_gives_its_own_account_and_no_higher_role(keys, holder, account, role, answer):
    folder, ids = keys
    [reply] = Rig(keyring=Keyring(folder)).connect(ids.get(holder, holder)).login(account, role=role)
    assert (getattr(reply, "reason", None) or (reply.account, reply.role)) == answer


def test_with_keys_a_routing_id_must_be_hard_to_guess_and_is_no_use_to_another_key(keys):
    folder, ids = keys
    rig = Rig(keyring=Keyring(folder))
    [refusal] = rig.connect(ids["ann"], b"a" * (MIN_ROUTING_ID_BYTES - 1)).login("ann")
    assert refusal.reason == "forbidden" and "routing id" in refusal.detail
    ann = guarded_bot(rig, key=ids["ann"])
    assert tags(rig.connect(ids["bob"], ann.connection.peer).send(bid(2))) == ["not_logged_in"]
    assert rig.open_orders("ann") == []


@pytest.mark.parametrize("private_feed", [False, True])
def test_a_revoked_key_is_shut_out_at_once_and_for_good(keys, private_feed):
    folder, ids = keys
    rig, evictions = Rig(keyring=Keyring(folder, private_feed)), []
    rig.network.evict_subscribers = lambda: evictions.append("all")
    ann, bob, root = guarded_bot(rig, key=ids["ann"]), rig.login("bob", ids["bob"]), rig.login("root", ids["root"])
    assert tags(root.send(Revoke(ids["ann"], id=1))) == ["done"]
    [notice] = ann.read()
    assert notice.reason == "unknown_key" and "revoked" in notice.detail
    assert (ann.logged_in(), bob.logged_in(), rig.open_orders("ann")) == (False, True, [])
    assert evictions == ["all"] * private_feed
    rig.restart()
    assert tags(rig.connect(ids["ann"]).login("ann")) == ["unknown_key"]
    assert tags(rig.connect(ids["ann"]).send(GetInfo())) == ["unknown_key" if private_feed else "info"]
    assert tags(rig.connect(ids["bob"]).send(GetInfo())) == ["info"]
