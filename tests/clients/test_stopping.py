"""A bot can always be stopped. `support.interrupts` has the stories, and runs them any number of times."""

import asyncio
import random
import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, suppress

import pytest

from matchgate import AsyncClient, Client, GatewayUnavailableError
from matchgate.local import LocalGateway
from support.interrupts import TRIALS, Strike, ctrl_c, interrupt, standing_still
from support.program import PROGRAM, eventually


@pytest.fixture(scope="module")
def gateway():
    with LocalGateway() as shared:
        yield shared


@pytest.mark.parametrize(("kind", "means"), TRIALS)
def test_an_interrupt_at_any_instruction_leaves_no_hang_and_no_order(gateway, kind, means):
    assert len(interrupt(gateway, kind, means, 100)) > 50  # Different places.


def test_a_batch_ends_with_its_statement_wherever_that_is_interrupted(gateway):
    with gateway.client("batcher", timeout=30) as client:
        client.buy("AAPL", 1, 1)
        for at in range(1, 1_000):
            try:
                with Strike(at, ctrl_c), client.batch():
                    pass
                break
            except KeyboardInterrupt:
                receipt = client.cancel_all()
                assert client._link.wait(lambda receipt=receipt: receipt.answered, 30)
        assert 30 < at < 999


def test_a_batch_also_serves_an_exit_stack_and_a_decorator(gateway):
    with gateway.client("stacker") as client:

        def quote():
            orders = [client.buy("AAPL", 1, 1), time.sleep(0.02) or client.buy("AAPL", 1, 2)]
            assert [order.status for order in orders] == ["pending"] * 2
            return orders[-1]

        with ExitStack() as stack:
            stack.enter_context(client.batch())
            last = quote()
        eventually(lambda: last.answered)
        decorated = client.batch()(quote)
        for _ in range(2):
            last = decorated()
            eventually(lambda last=last: last.answered)
        client.cancel_all()


def test_threads_and_real_signals_share_a_client_and_its_ids_increase(gateway):
    handles, stop, rng = [], threading.Event(), random.Random(1)
    with gateway.client("crowded", timeout=30) as client:

        def trade():
            while not stop.is_set():
                handles.append(client.buy("AAPL", 1, 1, tif="ioc"))
                handles[-1].wait()

        def on_signal(*_):
            handles.append(client.cancel_all().wait())
            raise KeyboardInterrupt

        threads = [threading.Thread(target=trade) for _ in range(2)]
        interval, before = sys.getswitchinterval(), signal.signal(signal.SIGALRM, on_signal)
        sys.setswitchinterval(1e-5)
        try:
            for thread in threads:
                thread.start()
            for _ in range(200):
                with suppress(KeyboardInterrupt):
                    signal.setitimer(signal.ITIMER_REAL, rng.uniform(0.0001, 0.002))
                    trade()
        finally:
            stop.set()
            sys.setswitchinterval(interval)
            signal.signal(signal.SIGALRM, before)
            for thread in threads:
                thread.join()
        client.wait()
        assert len({handle.id for handle in handles}) == len(handles) > 200
        assert all(handle.answered and handle.error is None for handle in handles)


def test_an_order_is_listed_and_can_be_amended_before_the_thread_has_seen_it(gateway):
    with gateway.client("hasty") as client:
        with standing_still(client):
            order = client.buy("AAPL", 5, 1)
            assert client.orders == [order]
            amend = client.amend(order.id, qty=3)
        assert amend.wait().id == order.id + 1 and order.qty == 3
        client.cancel_all()


def test_a_client_that_nothing_refers_to_lets_go_of_the_account_and_leaves_its_orders(gateway):
    with gateway.client("dropped") as client:
        client.buy("AAPL", 1, 1)
    Client("dropped", gateway.orders_endpoint)
    [order] = gateway.client("dropped", timeout=30).orders  # A handle keeps its client.
    order._client.cancel(order)
    assert order.wait_done(30).status == "cancelled"
    order._client.close()
    with pytest.raises(GatewayUnavailableError, match="closed"):
        order._client.cancel_all()


def test_a_task_whose_answers_are_always_ready_can_still_be_cancelled(gateway):
    async def main():
        async with AsyncClient("spinner", gateway.orders_endpoint) as client:
            receipt = await client.cancel_all()

            async def spin():
                for _ in range(10_000):
                    await receipt

            task = asyncio.create_task(spin())
            await asyncio.sleep(0)
            assert task.cancel()
            await asyncio.wait([task])
            assert task.cancelled()

    asyncio.run(main())


RESTING = """
import time
from matchgate import Strategy
class Resting(Strategy):
    def on_start(self):
        self.buy(1, 1)
    def on_stop(self):
        print("stopping", flush=True)
        time.sleep(0.3)
"""


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_the_run_command_cancels_its_orders_on_each_signal(gateway, tmp_path, ending):
    (tmp_path / "resting.py").write_text(RESTING)
    command = [
        "env",
        "--default-signal=HUP",
        *PROGRAM,
        "run",
        tmp_path / "resting.py",
        "AAPL",
        "--account",
        ending.name,
    ]
    with (
        gateway.client(ending.name, role="reader") as reader,
        subprocess.Popen([*command, "--orders", gateway.orders_endpoint], stdout=subprocess.PIPE) as bot,
    ):
        try:
            events = reader.events(timeout=60)
            assert next(events).type == "accepted"
            bot.send_signal(ending)
            assert bot.stdout.readline() == b"stopping\n"
            bot.send_signal(signal.SIGHUP)  # A closing terminal sends a second.
            assert (next(events).type, bot.wait(60)) == ("cancelled", 0)
        finally:
            bot.kill()
