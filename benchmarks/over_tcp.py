"""A real gateway on loopback, with its journal synced, a funded account and a subscriber. Times are wall time."""

import gc
import os
import select
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate

import zmq
from in_process import BATCH, batches, funded_engine
from workload import ACCOUNT, Workload, venue_text

from matchgate.local import LocalGateway
from matchgate.protocol.codec import decode_update, encode
from matchgate.protocol.feed import Trade, topic
from matchgate.protocol.requests import Login
from matchgate.replay.runner import Replay
from matchgate.replay.summary import Summary
from matchgate.stores import reading_journal

ECHO = """
import os, sys, zmq
socket = zmq.Context().socket(zmq.ROUTER)
socket.sndhwm = 0
socket.bind("tcp://127.0.0.1:*")
print(socket.last_endpoint.decode(), flush=True)
file = os.open(sys.argv[1], os.O_WRONLY | os.O_APPEND) if len(sys.argv) > 1 else None
while True:
    message = socket.recv_multipart()
    if file:
        os.write(file, bytes(300))
        os.fdatasync(file)
    socket.send_multipart(message)
"""


def _count(frame: bytes) -> int:
    """The length of a MessagePack array, from its header."""
    return frame[0] & 15 if frame[0] < 0xDC else int.from_bytes(frame[1 : 3 if frame[0] == 0xDC else 5])


@contextmanager
def _dealer(endpoint: str) -> Iterator[zmq.Socket]:
    with zmq.Context.instance().socket(zmq.DEALER) as socket:
        socket.linger, socket.rcvtimeo, socket.sndhwm, socket.rcvhwm = 0, 60_000, 0, 0
        socket.connect(endpoint)
        gc.disable()
        try:
            yield socket
        finally:
            gc.enable()


@contextmanager
def venue(work: Workload, **options) -> Iterator[LocalGateway]:
    """On leaving, checks that the subscriber got exactly the workload's trades."""
    with LocalGateway(venue_text(), **options) as gateway, zmq.Context.instance().socket(zmq.SUB) as feed:
        feed.linger, feed.rcvtimeo, feed.rcvhwm = 0, 10_000, 0
        feed.subscribe(topic("orders", "M0"))
        feed.connect(gateway.feed_endpoint)
        feed.recv_multipart()  # A heartbeat: the gateway leads, and has the subscription.
        yield gateway
        trades = []
        while len(trades) < len(work.trades):
            trades += [(e.qty, e.price) for e in decode_update(feed.recv_multipart()[1]).events if type(e) is Trade]
        assert trades == work.trades, "the engines disagree"


class Script:
    """A workload with the number of private events that answer each command, so that nothing needs decoding."""

    def __init__(self, work: Workload) -> None:
        self.work, self.commands, engine = work, work.commands(), funded_engine()
        self.answers = []
        for command in self.commands:
            engine.apply(ACCOUNT, [command])
            self.answers.append(len(engine.take_events()[0][ACCOUNT]))

    def frames(self, start: int, end: int | None, size: int) -> list[tuple[bytes, int]]:
        parts = zip(batches(self.commands[start:end], size), batches(self.answers[start:end], size), strict=True)
        return [(encode(commands), sum(answers)) for commands, answers in parts]

    @contextmanager
    def warmed(self, gateway: LocalGateway) -> Iterator[zmq.Socket]:
        with _dealer(gateway.orders_endpoint) as socket:
            socket.send(encode([Login(1, ACCOUNT)]))
            socket.recv()
            _pipeline(socket, self.frames(0, self.work.warm, BATCH), 8)
            yield socket


def _pipeline(socket: zmq.Socket, frames: list[tuple[bytes, int]], window: int) -> float:
    """Keep `window` frames unanswered. Returns the seconds until the last answer."""
    owed = list(accumulate(answers for _, answers in frames))
    answered, began = 0, time.perf_counter()
    for at, (frame, _) in enumerate(frames):
        while at >= window and answered < owed[at - window]:
            answered += _count(socket.recv())
        socket.send(frame)
    while owed and answered < owed[-1]:
        answered += _count(socket.recv())
    return time.perf_counter() - began


def gateway_and_replay(script: Script, **options) -> tuple[float, float]:
    """Commands a second in frames of 1,000, and the rate at which that journal then replays."""
    with venue(script.work, **options) as gateway:
        with script.warmed(gateway) as socket:
            live = script.work.timed / _pipeline(socket, script.frames(script.work.warm, None, BATCH), 16)
        replay, summary, began = Replay(), Summary(), time.perf_counter()
        replay.brief = True  # As in `matchgate replay` without --json.
        with reading_journal(gateway.data, print) as journal:
            for events in replay.run_journal(journal, verify=False):
                summary.add(events)
        return live, replay.commands / (time.perf_counter() - began)


def client_library(work: Workload) -> float:
    """Decimal prices in and live handles out, in batches of 1,000. The collector stays on."""
    prices = {op.price: f"{op.price // 100}.{op.price % 100:02d}" for op in work.ops}
    ops = [(number, is_buy, prices[price], qty) for number, is_buy, price, qty in work.ops]
    with venue(work) as gateway, gateway.client(ACCOUNT, timeout=60) as client:
        orders = {}
        gc.collect()
        gc.freeze()  # The benchmark's own millions of objects are not the library's burden.
        for part in (ops[: work.warm], ops[work.warm :]):
            began = time.perf_counter()
            for batch in batches(part):
                with client.batch():
                    for number, is_buy, price, qty in batch:
                        if qty:
                            orders[number] = (client.buy if is_buy else client.sell)("M0", qty, price)
                        else:
                            client.cancel(orders.pop(number))
            client.wait()
        seconds = time.perf_counter() - began
        gc.unfreeze()
        return work.timed / seconds


@contextmanager
def _echo(sync: bool) -> Iterator[zmq.Socket]:
    with tempfile.NamedTemporaryFile() as file:
        command = [sys.executable, "-c", ECHO, *([file.name] if sync else [])]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                with _dealer(server.stdout.readline().strip()) as socket:
                    socket.send(b"\x91")
                    socket.recv()
                    yield socket
            finally:
                server.kill()


def one_per_frame(script: Script) -> tuple[float, float]:
    """The gateway's rate and a bare echo's, with 900 frames in flight."""
    frames = script.frames(script.work.warm, None, 1)
    with venue(script.work) as gateway, script.warmed(gateway) as socket:
        ours = len(frames) / _pipeline(socket, frames, 900)
    with _echo(sync=False) as socket:
        return ours, len(frames) / _pipeline(socket, [(frame, 1) for frame, _ in frames], 900)


def round_trips(script: Script) -> tuple[list[float], list[float]]:
    """Sorted times of one command after another: the gateway's, and an echo's that syncs. They take turns."""
    ours, theirs = [], []
    with venue(script.work) as gateway, script.warmed(gateway) as socket, _echo(sync=True) as echo:
        for turn in batches(script.frames(script.work.warm, None, 1), 200):
            ours += [_pipeline(socket, [frame], 1) for frame in turn]
            theirs += [_pipeline(echo, [(frame, 1)], 1) for frame, _ in turn]
    return sorted(ours), sorted(theirs)


def latencies(script: Script, rate: float) -> list[float]:
    """Sorted times from when each command was due to be sent until its answer. What is due shares a frame."""
    commands, count = script.commands[script.work.warm :], script.work.timed
    owed = list(accumulate(script.answers[script.work.warm :]))
    arrivals, sent, answered = [], 0, 0
    with venue(script.work) as gateway, script.warmed(gateway) as socket:
        os.sync()
        began = time.perf_counter()
        while answered < owed[-1]:
            due = min(count, sent + BATCH, int((time.perf_counter() - began) * rate) + 1)
            if due > sent:
                socket.send(encode(commands[sent:due]))
                sent = due
            if not socket.events & zmq.POLLIN:
                pause = sent / rate - (time.perf_counter() - began) if sent < count else 0.01
                select.select([socket.fd], [], [], max(pause, 0.00002))
            while socket.events & zmq.POLLIN:
                answered += _count(socket.recv())
                arrivals.append((answered, time.perf_counter() - began))
    times, at = [], 0
    for number, needed in enumerate(owed):
        while arrivals[at][0] < needed:
            at += 1
        times.append(arrivals[at][1] - number / rate)
    return sorted(times)
