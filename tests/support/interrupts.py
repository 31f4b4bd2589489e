"""Interrupts clients at seeded instructions, and checks that they can still be stopped.

From tests/: `python -m support.interrupts COUNT [SEED]` interrupts each kind of client COUNT times by each means.

Python is made to report every bytecode of the library, and the interrupt strikes at a drawn one. That includes places
where today's interpreter never looks for a signal. Compiled code has no bytecode, so a signal cannot strike inside it;
without the `.so` files this covers those modules too.
"""

import asyncio
import dis
import faulthandler
import inspect
import random
import sys
import threading
import time
import warnings
from collections import Counter
from contextlib import closing, contextmanager, suppress
from datetime import timedelta
from pathlib import Path

import matchgate
from matchgate import AsyncClient, AsyncFeed, Client, Feed, GatewayUnavailableError, Runner, Strategy
from matchgate.local import LocalGateway
from matchgate.protocol.requests import GetAccount

LIBRARY = str(Path(matchgate.__file__).parent)
PATIENCE_S = 60
LIFE_EVERY = 12  # One story in so many opens and closes its own connections, which costs far more than the others.


@contextmanager
def standing_still(client):
    """Keep the thread of a client or feed from doing anything."""
    stopped, go_on = threading.Event(), threading.Event()
    client._link.post(lambda: stopped.set() or go_on.wait())
    stopped.wait()
    try:
        yield
    finally:
        go_on.set()


class Strike:
    """Calls `action` before the library's bytecode number `at`, in this thread. `seen` counts those that ran."""

    def __init__(self, at, action):
        self.at, self.action, self.seen, self.place = at, action, 0, None

    def __enter__(self):
        sys.settrace(self._on_call)
        return self

    def __exit__(self, *_):
        sys.settrace(None)

    def _on_call(self, frame, *_):
        if self.place is None and frame.f_code.co_filename.startswith(LIBRARY):
            frame.f_trace_opcodes, frame.f_trace_lines = True, False
            return self._on_step
        return None

    def _on_step(self, frame, event, _):
        if event == "opcode" and self.place is None and not on_the_way_to_a_yield(frame):
            self.seen += 1
            if self.seen == self.at:
                self.place = (frame.f_code.co_qualname, frame.f_lasti)
                sys.settrace(None)
                self.action()
        return self._on_step


def on_the_way_to_a_yield(frame):
    """An `async for` has its event after these four bytecodes, none of which looks for a signal."""
    code = frame.f_code
    steps = ("STORE_FAST", "LOAD_FAST", "ASYNC_GEN_WRAP", "YIELD_VALUE")
    return code.co_flags & inspect.CO_ASYNC_GENERATOR and dis.opname[code.co_code[frame.f_lasti]] in steps


def ctrl_c():
    raise KeyboardInterrupt


class Trial:
    """Tells stories, each with one interrupt at a place drawn from the length that the story had before."""

    def __init__(self, gateway, means, seed):
        self.gateway, self.means, self.rng = gateway, means, random.Random(f"{means} {seed}")
        self.account = f"{type(self).__name__}-{means}-{seed}"
        self.visitor = f"{self.account}-visitor"  # For the stories that open their own client.
        self.lengths, self.places, self.seqs = {}, Counter(), []
        self.guest = None

    def draw(self):
        story = self.rng.choice(self.lives if self.rng.randrange(LIFE_EVERY) == 0 else self.stories)
        length = self.lengths.get(story.__name__)
        if story in self.lives or not self.lengths:
            faulthandler.dump_traceback_later(PATIENCE_S, exit=True, file=sys.__stderr__)
        return story, self.rng.randint(1, length) if length else -1

    def note(self, story, strike):
        if strike.place is None:
            self.lengths[story.__name__] = strike.seen
        else:
            self.places[strike.place] += 1

    def check_nothing_is_left(self, client, report):
        assert not report.orders and not client.orders, (report.orders, client.orders)

    def check_each_event_came_once(self, last):
        assert self.seqs == list(range(1, last + 1)), "an event was lost or repeated"

    def check_visitor_is_free(self, may_have_orders):
        """Another program can log in, which a client that was still connected would prevent."""
        self.guest = None
        with self.gateway.client(self.visitor, timeout=PATIENCE_S / 2) as successor:
            assert may_have_orders or not successor.orders, successor.orders
            if successor.orders:
                successor.cancel_all().wait()


class Quoter(Strategy):
    def on_start(self):
        self.buy(1, 1), self.buy(1, 2)

    def on_event(self, event):
        if event.type == "accepted" and event.price == 2:
            self.buy(1, 3)
        elif event.type == "accepted" and event.price == 3:
            self.stop()


class Blocking(Trial):
    """The means are an exception, a handler that cancels all and waits, and one that closes the client as well."""

    def run(self, count):
        self.stories = [self.place, self.change, self.batch, self.ask, self.read, self.watch]
        self.lives = [self.visit, self.subscribe, self.host]
        with (
            self.gateway.client(self.account, timeout=PATIENCE_S) as self.client,
            self.gateway.feed("AAPL") as self.feed,
        ):
            while self.places.total() < count:
                self.tell(*self.draw())
            self.read()
            self.check_each_event_came_once(self.client._session.seq)
        return self.places

    def tell(self, story, at):
        self.runner, self.closed = None, False
        strike = Strike(at, {"exception": ctrl_c, "handler": self.handler, "closing handler": self.closer}[self.means])
        try:
            with strike:
                story()
        except KeyboardInterrupt:
            self.stop(story)  # While the traceback lives, as in a bot's own `except`.
        except GatewayUnavailableError:
            assert self.closed
        else:
            self.stop(story)
        self.note(story, strike)
        if story in (self.visit, self.host):
            self.check_visitor_is_free(may_have_orders=story == self.visit and self.closed)

    def handler(self):
        if self.runner:
            self.runner.stop()
        with suppress(GatewayUnavailableError):
            (self.guest or self.client).cancel_all().wait()

    def closer(self):
        self.handler()
        if self.guest:
            self.closed = True
            self.guest.close()

    def stop(self, story):
        if self.guest:
            try:
                self.guest.cancel_all().wait()
            except GatewayUnavailableError:
                assert self.guest._link.ended  # It is closed, and the story cancelled its order first.
            self.guest.close()
        elif story in self.stories:
            receipt = self.client.cancel_all()
            if story == self.batch:  # Without a wait, which would send it even from within a batch.
                self.client._link.wait(lambda: receipt.answered, None)
            self.check_nothing_is_left(self.client, self.client._request(GetAccount()))
            assert receipt.answered and receipt.error is None

    def place(self):
        self.client.buy("AAPL", 1, 1, expires=timedelta(hours=1), tag="t").wait()

    def change(self):
        order = self.client.buy("AAPL", 2, 1)
        self.client.amend(order, qty=1)
        self.client.cancel(order)
        order.wait_done()

    def batch(self):
        with self.client.batch():
            self.client.buy("AAPL", 1, 1), self.client.buy("AAPL", 1, 2)
        self.client.wait()

    def ask(self):
        self.client.buy("AAPL", 1, 1), self.client.orders, self.client.balance()

    def read(self):
        for event in self.client.events(timeout=0):
            self.seqs.append(event.seq)

    def watch(self):
        self.client.buy("AAPL", 1, 1)
        self.feed.sync(), self.feed.book("AAPL"), next(self.feed.events(timeout=0), None)

    def visit(self):
        with Client(self.visitor, self.gateway.orders_endpoint, timeout=PATIENCE_S) as self.guest:
            try:
                self.guest.buy("AAPL", 1, 1).wait()
                self.guest.cancel_all()
            except KeyboardInterrupt:
                self.guest.cancel_all()
                raise

    def subscribe(self):
        with Feed("AAPL", endpoint=self.gateway.orders_endpoint, timeout=PATIENCE_S) as feed:
            feed.book("AAPL")

    def host(self):
        self.runner = Runner(Quoter(), "AAPL", self.visitor, self.gateway.orders_endpoint, timeout=PATIENCE_S)
        self.runner.run()


class Asyncio(Trial):
    """The means are an exception, a handler that cancels all, and cancelling the task."""

    def run(self, count):
        self.stories = [self.place, self.change, self.batch, self.ask, self.read, self.watch]
        self.lives = [self.visit, self.subscribe]
        endpoint = self.gateway.orders_endpoint
        with closing(asyncio.new_event_loop()) as self.loop:
            complete, complaints = self.loop.run_until_complete, []
            self.loop.set_exception_handler(lambda _, complaint: complaints.append(complaint))
            self.client = complete(AsyncClient(self.account, endpoint, timeout=PATIENCE_S).__aenter__())
            self.feed = complete(AsyncFeed("AAPL", endpoint=endpoint, timeout=PATIENCE_S).__aenter__())
            while self.places.total() < count:
                story, at = self.draw()
                self.tell(story, at)
                complete(self.stop(story))
            complete(self.read())
            self.check_each_event_came_once(self.client._session.seq)
            complete(self.client.close()), complete(self.feed.close())
        assert not complaints, complaints[0]
        return self.places

    def tell(self, story, at):
        async def told():
            with suppress(KeyboardInterrupt):
                await story()

        task = self.loop.create_task(told())
        strike = Strike(at, {"exception": ctrl_c, "handler": self.handler, "cancel": task.cancel}[self.means])
        with suppress(asyncio.CancelledError):
            try:
                with strike:
                    self.loop.run_until_complete(task)
            except KeyboardInterrupt:  # It struck in a callback and ended the loop, so do as `asyncio.run` does.
                task.cancel()
                self.loop.run_until_complete(task)
        assert task.cancelled() or self.means != "cancel" or strike.place is None, "a cancellation was lost"
        with suppress(asyncio.CancelledError):
            task.result()
        self.note(story, strike)

    async def stop(self, story):
        if self.guest:
            with suppress(GatewayUnavailableError):
                await self.guest.cancel_all()
            await self.guest.close()
        if story == self.visit:
            self.check_visitor_is_free(may_have_orders=False)
        elif story in self.stories:
            receipt = self.client.cancel_all()
            if story == self.batch:
                await self.client._link.wait_async(lambda: receipt.answered, None)
            self.check_nothing_is_left(self.client, await self.client._request(GetAccount()))
            assert receipt.answered and receipt.error is None

    def handler(self):
        with suppress(GatewayUnavailableError):
            (self.guest or self.client).cancel_all()

    async def place(self):
        await self.client.buy("AAPL", 1, 1, expires=timedelta(hours=1), tag="t")

    async def change(self):
        order = self.client.buy("AAPL", 2, 1)
        self.client.amend(order, qty=1)
        self.client.cancel(order)
        await order.wait_done()

    async def batch(self):
        with self.client.batch():
            self.client.buy("AAPL", 1, 1), self.client.buy("AAPL", 1, 2)
        await self.client.wait()

    async def ask(self):
        self.client.buy("AAPL", 1, 1), self.client.orders, await self.client.balance()

    async def read(self):
        async for event in self.client.events(timeout=0):
            self.seqs.append(event.seq)

    async def watch(self):
        self.client.buy("AAPL", 1, 1)
        await self.feed.sync()
        self.feed.book("AAPL"), await anext(self.feed.events(timeout=0), None)

    async def visit(self):
        async with AsyncClient(self.visitor, self.gateway.orders_endpoint, timeout=PATIENCE_S) as self.guest:
            try:
                await self.guest.buy("AAPL", 1, 1)
                self.guest.cancel_all()
            except (KeyboardInterrupt, asyncio.CancelledError):
                self.guest.cancel_all()
                raise

    async def subscribe(self):
        async with AsyncFeed("AAPL", endpoint=self.gateway.orders_endpoint, timeout=PATIENCE_S) as feed:
            feed.book("AAPL")


TRIALS = [
    *((Blocking, means) for means in ("exception", "handler", "closing handler")),
    *((Asyncio, means) for means in ("exception", "handler", "cancel")),
]


def interrupt(gateway, kind, means, count, seed=0):
    """Returns how often each place was struck. A hang ends the process, with the stack of each thread."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.filterwarnings("ignore", "coroutine .* was never awaited")  # Struck between a call and its await.
            warnings.filterwarnings("ignore" if means == "closing handler" else "error", "closed with")
            return kind(gateway, means, seed).run(count)
    finally:
        faulthandler.cancel_dump_traceback_later()


if __name__ == "__main__":
    count, seed = int(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 0
    with LocalGateway() as gateway:
        for kind, means in TRIALS:
            began = time.process_time()
            places = interrupt(gateway, kind, means, count, seed)
            cpu_ms = (time.process_time() - began) * 1000 / count
            print(
                f"{kind.__name__}, {means}: {count:,} at {len(places):,} places, {cpu_ms:.1f} ms of CPU each",
                flush=True,
            )
