"""The library in a program that has its own habits: numpy, threads, forks, decimals, tables and another system."""

import asyncio
import dataclasses
import decimal
import pickle
import pprint
import subprocess
import sys
import threading
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import numpy as np
import pytest

from matchgate import AsyncClient, Client, Feed, InputError, MarketInfo, RejectedError
from matchgate.local import LocalGateway
from support.program import matchgate


@pytest.fixture(scope="module")
def gateway():
    with LocalGateway() as shared:
        yield shared


@pytest.fixture
def client(gateway, request):
    with gateway.client(request.node.name[:40], timeout=30) as own:
        yield own
        own.cancel_all()


def run(script, *arguments):
    done = subprocess.run([sys.executable, "-W", "error", "-c", script, *arguments], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, ""), done.stderr
    return done.stdout.splitlines()


def test_numpy_values_work_wherever_plain_ones_do(gateway):
    name, endpoints, patience = np.str_("AAPL"), np.array([gateway.orders_endpoint]), np.float32(30)
    options = {"role": np.str_("trader"), "resume": np.int64(1), "cancel_on_disconnect": np.True_, "timeout": patience}
    with (
        Client(np.str_("numpy"), endpoints, **options) as client,
        Feed(name, endpoint=endpoints[0], channel=np.str_("depth"), from_start=np.False_, timeout=patience) as feed,
    ):
        client.buy("AAPL", Decimal(10), Decimal(2), tif="ioc")  # Remembered, and awkward to compare with numpy's.
        order = client.buy(
            name, np.int64(10), np.float32(2.07), tif=np.str_("gtc"), post_only=np.True_, display=np.uint8(2),
            expires=np.timedelta64(1, "h"), tag=np.str_("t"), stp=np.str_("cancel_both"),
        ).wait(patience)  # fmt: skip
        client.amend(np.int32(order.id), qty=np.float64(8), price=np.array(2.08)).wait(np.int64(30))
        assert (order.qty, order.price, order.tag, type(order.tag)) == (8, Decimal("2.08"), "t", str)
        feed.sync()
        assert feed.book(name, np.int64(1)).bids == [(Decimal("2.08"), 2)]
        assert client.quote(name, np.str_("sell"), np.int16(1)).price == Decimal("2.08")
        bundle = {np.str_("A"): np.int64(1)}
        assert client.buy(np.str_("RACE"), 1, bundle=bundle).wait().filled == 1
        assert client.buy(name, 1, 1, expires=np.datetime64("2200-01-01")).wait().status == "open"
        client.cancel(np.int64(order.id)).wait()
        client.cancel_all(name).wait()
        assert next(client.events(np.float32(0))).seq == 1 and not client.orders


def test_a_bad_argument_fails_its_call_alone_and_says_the_way_out(gateway, client):
    with gateway.client("stranger") as stranger:
        theirs = stranger.buy("AAPL", 1, 1, tif="ioc")
    mistakes = [
        (lambda: client.buy("AAPL", 1, 1, expires=30), r"expires=timedelta\(seconds=30\)"),
        (lambda: client.buy("AAPL", 1, 1, expires=1_900_000_000_000), "nanoseconds since 1970"),
        (lambda: client.buy("AAPL", 1, 1, expires=timedelta.max), "expires"),
        (lambda: client.buy("AAPL", 1, 1, expires=datetime.max), "leave it out"),
        (lambda: client.buy("AAPL", 1, 1, expires=datetime.max.replace(tzinfo=UTC)), "leave it out"),
        (lambda: client.cancel(1.5), "order"),
        (lambda: client.buy("AAPL", 1, 1, tif="IOC"), "did you mean 'ioc'"),
        (lambda: client.buy("AAPL", 1, 1, tif="day"), "known: fok, gtc, ioc"),
        (lambda: client.quote("AAPL", "BUY", 1), "did you mean 'buy'"),
        (lambda: client.buy("AAPL", 1, 0.1 + 0.2), "round_price"),
        (lambda: client.buy(1, 1), "market, qty, price"),
        (lambda: client.buy(["AAPL"], 1, 1), "named by text"),
        (lambda: client.buy("AAPL", [1], 1), "qty .* is not a number"),
        (lambda: client.buy("AAPL", True, 1), "qty .* is not a number"),
        (lambda: client.buy("AAPL", 1, Decimal("sNaN")), "price .* is not a number"),
        (lambda: client.buy("\ud800", 1, 1), "no market is named"),
        (lambda: client.buy("AAPL", 1, 1, tag="\ud800"), "tag: .* UTF-8"),
        (lambda: client.buy("RACE", 1, bundle={"\ud800": 1}), "bundle: .* UTF-8"),
        (lambda: client.buy("RACE", 1, event=object()), "event: .* cannot be sent"),
        (lambda: client.cancel_all("\ud800"), "market: .* UTF-8"),
        (lambda: client.cancel(2**70), "order"),
        (lambda: client.amend("1", qty=1), "order"),
        (lambda: client.cancel(theirs), "use that account's client"),
        (lambda: client.wait("soon"), "number of seconds"),
        (lambda: Client("x", 5555), "one looks like tcp://"),
        (lambda: Client("x", gateway.orders_endpoint, role="Reader"), "did you mean 'reader'"),
        (lambda: Feed(gateway.orders_endpoint), "endpoint="),
    ]
    with client.batch():
        orders = []
        for call, words in mistakes:
            orders.append(client.buy("AAPL", 1, 1))
            with pytest.raises(InputError, match=words):
                call()
    client.wait()
    assert [(order.id, order.status) for order in orders] == [(n + 1, "open") for n in range(len(mistakes))]


@pytest.mark.parametrize("kind", [float, np.float64])
def test_a_whole_float_will_do_for_an_id(client, kind):
    order = client.buy("AAPL", 2, 1).wait()
    client.amend(kind(order.id), qty=1).wait()
    client.cancel(kind(order.id)).wait()
    assert (order.qty, order.status) == (1, "cancelled")


def test_the_feeds_port_and_a_cell_run_twice_are_named(gateway, client):
    connects = [lambda port: Client("lost", port, timeout=60), lambda port: Feed("AAPL", endpoint=port, timeout=60)]
    for connect in connects * 10:  # ZeroMQ reports a mismatch in more than one way.
        with pytest.raises(ConnectionError, match=r"that is the feed's port.*`orders`"):
            connect(gateway.feed_endpoint)
    with pytest.raises(RejectedError, match=r"notebook cell is run twice.*close\(\)") as refusal:
        gateway.client(client.account, timeout=1)
    assert refusal.value.reason == "account_in_use"


def test_threads_that_read_together_share_the_events_and_none_ends_early(client):
    seen, interval = [[], [], []], sys.getswitchinterval()

    def read(own):
        for event in client.events():
            own.append(event.seq)
            if event.type == "done":
                return

    readers = [threading.Thread(target=read, args=(own,)) for own in seen]
    sys.setswitchinterval(1e-5)
    try:
        for reader in readers:
            reader.start()
        for _ in range(1_000):
            client.buy("AAPL", 1, 1, tif="ioc")
        client.wait()
        assert all(reader.is_alive() for reader in readers)
    finally:
        sys.setswitchinterval(interval)
        for _ in readers:
            client.cancel_all()
        for reader in readers:
            reader.join()
    assert sorted(seq for own in seen for seq in own) == list(range(1, 2_004))
    assert all(own == sorted(own) for own in seen)


def test_tasks_that_read_together_share_the_events_and_none_ends_early(gateway):
    async def main():
        async with AsyncClient("tasks", gateway.orders_endpoint) as client:
            seen = asyncio.Queue()

            async def read():
                async for event in client.events():
                    seen.put_nowait(event.seq)

            readers = [asyncio.create_task(read()) for _ in range(3)]
            for seq in range(1, 21):
                await client.cancel_all()
                assert await seen.get() == seq
            assert all(reader.cancel() for reader in readers)

    asyncio.run(main())


def test_a_loop_that_is_closed_or_dropped_no_longer_holds_events(client, monkeypatch):
    monkeypatch.setattr("matchgate.clients.connection.backlog.KEPT", 2)
    client.cancel_all().wait()
    closed, dropped = client.events(), client.events()
    next(closed), client.cancel_all().wait(), next(dropped)
    for _ in range(5):
        client.cancel_all().wait()
    assert next(closed).seq == 3
    closed.close()
    del dropped
    client.cancel_all().wait()
    assert [event.seq for event in client.events(timeout=0)] == [7, 8]


FORK = """
import os, sys, warnings
from matchgate import Client, Feed, InputError
warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
with Client("parent", sys.argv[1], cancel_on_disconnect=True, timeout=30) as client, Feed(endpoint=sys.argv[1]) as feed:
    order = client.buy("AAPL", 1, 1).wait()
    if os.fork() == 0:
        calls = client.cancel_all, client.balance, order.wait_done, feed.sync, lambda: next(client.events())
        for call in (*calls, lambda: client.orders, lambda: feed.book("AAPL")):
            try:
                call()
            except InputError as error:
                print("after a fork" in str(error))
        with Client("child", sys.argv[1], timeout=30) as own:
            print(own.cancel_all().wait().answered)
        sys.exit()  # Through the `with` block, and the exit handlers.
    print(os.wait()[1], client.balance().cash, order.status, client.cancel(order).wait().id)
"""


def test_a_forked_child_is_told_so_and_harms_nothing(gateway):
    assert run(FORK, gateway.orders_endpoint) == ["True"] * 8 + ["0 0 open 2"]


def test_the_programs_decimal_context_changes_nothing(start_gateway):
    gateway = start_gateway()
    hostile = decimal.Context(prec=2, rounding=decimal.ROUND_UP, Emax=3, Emin=-3, traps=list(decimal.Context().traps))
    with decimal.localcontext(hostile) as context, gateway.client("a") as a, gateway.client("b") as b:
        for price in (61234.57, "61234.58", Decimal("61234.61")):
            a.sell("AAPL", 1237, price).wait()
        order = b.buy("AAPL", 1237 + 1).wait()
        b.buy("AAPL", 1, "61234.01").wait()
        fill = next(event for event in b.events(timeout=0) if event.type == "fill")
        with gateway.feed("AAPL") as feed:
            shown = order.average_price, fill.amount, feed.book("AAPL").mid, a.markets["AAPL"].round_price(61234.567)
        assert list(map(str, shown)) == ["61234.57000808", "75747163.09", "61234.295", "61234.57"]
        with pytest.raises(InputError, match="not a number"):
            a.buy("AAPL", "many")
        assert not any(context.flags.values())


@pytest.mark.parametrize(
    ("price", "nearest", "buy", "sell"),
    [
        (1.15, "1.15", "1.15", "1.15"),
        ("1.16", "1.15", "1.15", "1.20"),
        (np.float64(0.3001), "0.30", "0.30", "0.35"),
        (np.float64(0.1) + 0.2, "0.30", "0.30", "0.30"),
    ],
)
def test_a_price_rounds_to_the_tick_and_never_against_its_side(price, nearest, buy, sell):
    market = MarketInfo("book", "0.05", "10", "open")
    assert [str(market.round_price(price, side)) for side in (None, "buy", "sell")] == [nearest, buy, sell]
    assert market.round_qty(29.9) == 20


def test_views_and_orders_are_rows_as_pandas_reads_them(gateway, client):
    """`DataFrame` asks `is_dataclass` of the first element of a list, and then calls `asdict` on each."""
    with gateway.feed("AAPL") as feed:
        client.sell("AAPL", 5, "24.07"), client.buy("AAPL", 1, "24.00")
        order = client.buy("AAPL", 2, "24.07", tag="t").wait()
        feed.sync()
        [trade], book, event = feed.trades(timeout=0), feed.book("AAPL"), next(client.events())
    for row, some in [
        (order, {"id": 3, "filled": 2, "average_price": Decimal("24.07"), "status": "filled", "tag": "t"}),
        (event, {"type": "accepted", "seq": 1, "qty": 5}),
        (trade, {"market": "AAPL", "qty": 2, "side": "buy"}),
        (book, {"bid": 24, "ask": Decimal("24.07"), "mid": Decimal("24.035"), "phase": "open"}),
        (client.balance().positions["AAPL"], {"bought": 2}),
    ]:
        assert dataclasses.is_dataclass(row) and some.items() <= dataclasses.asdict(row).items()
        assert pprint.pformat(row, width=10) == repr(row)
    assert pickle.loads(pickle.dumps(event)) == event and len({event, event}) == 1
    with pytest.raises(AttributeError):
        event.qty = 1


WITHOUT_POSIX = """
import os, select, signal, socket, sys, time
for module, names in {
    os: "fork register_at_fork pipe pipe2 eventfd getuid geteuid getpgid killpg setsid fchmod fdatasync mkfifo uname",
    select: "poll epoll",
    signal: "SIGHUP SIGALRM SIGKILL SIGPIPE SIGUSR1 alarm setitimer pthread_kill pthread_sigmask",
    socket: "AF_UNIX MSG_DONTWAIT MSG_NOSIGNAL",
    time: "clock_gettime clock_gettime_ns CLOCK_BOOTTIME tzset",
}.items():
    for name in names.split():
        vars(module).pop(name, None)
sys.modules.update(dict.fromkeys(["fcntl", "termios", "resource", "pwd", "grp"]))

def over_loopback():  # As Windows makes a pair.
    with socket.create_server(("127.0.0.1", 0)) as server:
        first = socket.create_connection(server.getsockname())
        return server.accept()[0], first
socket.socketpair = over_loopback

import asyncio
from matchgate import AsyncClient, Client, Feed, Runner
from matchgate.clients.bots import MarketMaker
from matchgate.cli import main

where = {"endpoint": sys.argv[1], "key": sys.argv[2], "timeout": 30}
with Client(**where) as client, Feed("X", **where) as feed:
    client.buy("X", 1, 7).wait()
    feed.sync()
    print(feed.book("X").bid, flush=True)
Runner(MarketMaker(), "X", **where).run(seconds=0.05)
async def trade():
    async with AsyncClient(**where) as client:
        print(len(client.orders), (await client.buy("X", 1, 7)).status, flush=True)
asyncio.run(trade())
sys.argv[1:] = ["feed", "X", "--seconds", "0.05", "--orders", sys.argv[1], "--key", sys.argv[2]]
main()
"""


def test_a_bot_needs_no_call_that_only_posix_has(start_gateway, tmp_path):
    keys = tmp_path / "keys"
    matchgate("keygen", "ann", "--keys", keys)
    venue = '[markets.X]\nkind = "book"\ntick = "0.01"\n[accounts.ann]\ncash = "100000"\n'
    gateway = start_gateway(venue, options=["--keys", str(keys)])
    copy = tmp_path / "ann.key"
    copy.write_bytes(next(keys.rglob("ann*.key")).read_bytes())
    copy.chmod(0o666)  # As Windows reports every file.
    assert run(WITHOUT_POSIX, gateway.orders_endpoint, str(copy)) == ["7.00", "0 open"]


@pytest.mark.parametrize("url", ["nats://ann:hunter2@127.0.0.1:1/X", "nats://ann:hunter2,b@127.0.0.1:1/X"])
def test_a_password_given_for_an_endpoint_is_not_repeated(url, monkeypatch):
    monkeypatch.setenv("MATCHGATE_ORDERS", url)
    for connect in (lambda: Client("ann", url), lambda: Client("ann", [url.encode()]), lambda: Feed(url), Feed):
        with pytest.raises(InputError, match="tcp://") as caught:
            connect()
        assert "hunter2" not in str(caught.value)


def test_a_moment_means_the_same_in_every_form(client):
    class Timestamp(datetime):
        def astimezone(self, tz):
            raise TypeError("as in pandas, where one without a zone cannot be converted")

    local, utc = datetime(2200, 1, 2, 3), datetime(2200, 1, 2, 3, tzinfo=UTC)
    forms = [(Timestamp(2200, 1, 2, 3), local), (Timestamp(2200, 1, 2, 3, tzinfo=UTC), utc)]
    forms += [(np.datetime64("2200-01-02T03", unit), utc) for unit in ("h", "ns")]
    for given, meant in forms:
        assert client.buy("AAPL", 1, 1, expires=given).wait()._command.expires == int(meant.timestamp()) * 10**9
    for never in (np.datetime64("NaT"), np.datetime64("2700-01-01"), datetime.max, datetime.min):
        with pytest.raises(InputError, match="expires"):
            client.buy("AAPL", 1, 1, expires=never)
