"""A clock, a disk, a network and a worker thread that fail on a seed's command."""

import errno
from collections import deque

from matchgate.gateway.front.ports import Sent


class Crash(BaseException):
    """The process dies here. No handler of the product's may catch it."""


class FakeClock:
    """It stands still, unless `stall_rate` is set. Then, now and again, a look at it finds a whole turn gone."""

    def __init__(self, rng=None):
        self.rng, self.stall_rate = rng, 0.0
        self.now = 1000.0
        self.skew_ns = 1_700_000_000 * 10**9

    def monotonic(self):
        if self.stall_rate and self.rng.random() < self.stall_rate:
            self.now += 0.025
        return self.now

    def time_ns(self):
        return int(self.now * 1e9) + self.skew_ns


class FakeDisk:
    """`files` is what a process sees, and `synced` how much of each file survives a power cut."""

    def __init__(self, rng=None):
        self.rng, self.fault_rate = rng, 0.0
        self.files, self.synced = {}, {}
        self.faults = []

    def _fault(self):
        if self.fault_rate and self.rng.random() < self.fault_rate:
            self.faults.append(self.rng.choice(["crash_before", "crash_during", "crash_after", "full", "sync_fails"]))
            return self.faults[-1]
        return None

    def names(self):
        return sorted(self.files)

    def describe(self, name):
        return name

    def size(self, name):
        return len(self.files[name])

    def read(self, name, offset, size):
        return bytes(self.files[name][offset : offset + size])

    def append(self, name, data):
        fault = self._fault()
        if fault in ("crash_during", "full"):
            data = data[: self.rng.randint(0, len(data) - (fault == "full"))]
        if fault != "crash_before":
            self.files[name] += data
        if fault in (None, "crash_after"):
            self.synced[name] = len(self.files[name])
        self._raise(fault)

    def create(self, name, data):
        fault = self._fault()
        if fault in (None, "crash_after"):
            self.files[name], self.synced[name] = bytearray(data), len(data)
        self._raise(fault)

    def seal(self, name, size):
        fault = self._fault()
        if fault in (None, "crash_after"):
            del self.files[name][size:]
            self.synced[name] = size
        self._raise(fault)

    def remove(self, name):
        self._raise(self._fault())
        del self.files[name], self.synced[name]

    def _raise(self, fault):
        if fault == "full":
            raise OSError(errno.ENOSPC, "No space left on device")
        if fault == "sync_fails":
            raise OSError(errno.EIO, "Input/output error")
        if fault:
            raise Crash

    def cut_power(self):
        """Unsynced data is lost from some point on, or keeps its length with a hole of zeros or noise."""
        for name, content in self.files.items():
            safe = self.synced[name]
            start = self.rng.randint(safe, len(content))
            end = self.rng.randint(start, len(content))
            if self.rng.random() < 0.5:
                del content[start:]
            else:
                content[start:end] = self.rng.choice([bytes, self.rng.randbytes])(end - start)
            self.synced[name] = len(content)


class Connection:
    def __init__(self, peer, room):
        self.peer, self.room, self.open = peer, room, True
        self.to_gateway, self.to_client, self.feed = deque(), deque(), deque()
        self.topics = []


class FakeNetwork:
    feed_endpoint = "fake"

    def __init__(self):
        self.connections = {}
        self.tap = lambda frame: None

    def send(self, peer, frame):
        self.tap(frame)
        connection = self.connections.get(peer)
        if connection is None or not connection.open:
            return Sent.GONE
        if len(connection.to_client) >= connection.room:
            return Sent.FULL
        connection.to_client.append(frame)
        return Sent.OK

    def publish(self, topic, body):
        for connection in self.connections.values():
            if connection.open and topic in connection.topics and len(connection.feed) < 3 * connection.room:
                connection.feed.append(body)

    def evict_subscribers(self):
        pass


class LateWorker:
    """Stands for threads. A job runs when its result is needed, or earlier and out of turn at `run_some`."""

    class Job:
        def __init__(self, work):
            self.work, self.error = work, None

        def run(self):
            work, self.work = self.work, None
            try:
                work and work()
            except Exception as error:
                self.error = error

        def result(self):
            self.run()
            if self.error:
                raise self.error

        def done(self):
            self.result()
            return True

    def __init__(self):
        self.jobs = []

    def submit(self, function, *args):
        self.jobs.append(self.Job(lambda: function(*args)))
        return self.jobs[-1]

    def run_some(self, rng):
        self.jobs = [job for job in self.jobs if job.work]
        if self.jobs and rng.random() < 0.5:
            rng.choice(self.jobs).run()
