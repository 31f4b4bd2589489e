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
    """`files` is what a process sees, and `synced` how much of each file survives a power cut.

    A failed sync marks its pages clean. They can still be read, but no later sync writes them: they are `stale`.
    """

    def __init__(self, rng=None):
        self.rng, self.fault_rate = rng, 0.0
        self.files, self.synced = {}, {}
        self.stale = {}  # The (start, end) ranges of each file that the disk lacks, whatever `synced` says.
        self.overwritten = {}  # What each file held before it was changed in place without a sync.
        self.unnamed = set()  # Files whose directory failed to sync when they were made.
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
        if fault == "sync_fails":
            self._fail_sync(name)
        self._raise(fault)

    def _fail_sync(self, name):
        self.stale.setdefault(name, []).append((self.synced[name], len(self.files[name])))
        self.synced[name] = len(self.files[name])

    def create(self, name, data):
        fault = self._fault()
        if fault in (None, "crash_after"):
            self.files[name], self.synced[name] = bytearray(data), len(data)
            self.stale.pop(name, None)
            self.unnamed.discard(name)
        elif fault == "sync_fails" and name not in self.files and self.rng.random() < 0.5:
            self.files[name], self.synced[name] = bytearray(data), len(data)
            self.unnamed.add(name)
        self._raise(fault)

    def overwrite(self, name, offset, data):
        fault = self._fault()
        if fault in (None, "crash_after"):
            content, end = self.files.setdefault(name, bytearray()), offset + len(data)
            if content[offset:end] != data:
                self.overwritten.setdefault(name, bytes(content))
            content[offset:end] = data
            ranges = self.stale.get(name, [])
            dirty = [each for each in ranges if offset <= each[0] and each[1] <= end]
            self.stale[name] = [each for each in ranges if each not in dirty]
            self.synced[name] = min([self.synced.get(name, 0), *(start for start, _ in dirty)])
        self._raise(fault)

    def drop_cache(self, name):
        """It is only advice, and is taken half the time."""
        if self.stale.get(name) and self.rng.random() < 0.5:
            self._lose_stale(name)

    def _lose_stale(self, name):
        content = self.files[name]
        for start, end in self.stale.pop(name, ()):
            content[start:end] = bytes(len(content[start:end]))

    def seal(self, name, size):
        fault = self._fault()
        if fault in (None, "crash_after"):
            del self.files[name][size:]
            self.synced[name] = size
            self.stale[name] = [(start, min(end, size)) for start, end in self.stale.get(name, ()) if start < size]
            self.overwritten.pop(name, None)
        if fault == "sync_fails":
            self._fail_sync(name)
        self._raise(fault)

    def remove(self, name):
        self._raise(self._fault())
        del self.files[name], self.synced[name]
        self.unnamed.discard(name)

    def _raise(self, fault):
        if fault == "full":
            raise OSError(errno.ENOSPC, "No space left on device")
        if fault == "sync_fails":
            raise OSError(errno.EIO, "Input/output error")
        if fault:
            raise Crash

    def cut_power(self):
        """Unsynced data is lost from some point on, or keeps its length with a hole of zeros or noise.

        A change in place is kept, lost or torn.
        """
        while self.unnamed:
            del self.files[self.unnamed.pop()]
        for name, content in self.files.items():
            self._lose_stale(name)
            if (old := self.overwritten.pop(name, None)) is not None:
                kept = self.rng.choice([0, len(content), self.rng.randint(0, len(content))])
                content[kept:] = old[kept:]
                self.synced[name] = min(self.synced[name], len(content))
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
    max_sessions = 10**6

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
