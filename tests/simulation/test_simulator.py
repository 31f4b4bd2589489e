from collections import Counter

import pytest

from matchgate.gateway.core import Gateway
from matchgate.gateway.journal.ledger import Ledger
from support.fakes import FakeDisk
from support.simulator import simulate


@pytest.mark.parametrize("first", [0, *(pytest.param(first, marks=pytest.mark.long) for first in (100, 200))])
def test_nothing_is_lost_doubled_or_made_up_whatever_fails(first):
    seen = sum((simulate(seed) for seed in range(first, first + 100)), Counter())
    assert set(seen) >= {
        *("drop", "repeat", "disconnect", "stall", "crash_before", "crash_during", "crash_after", "full"),
        *("sync_fails", "torn tail", "damaged snapshot", "start from snapshot", "split frame"),
        *("paused task", "clock step", "clock correction"),
        *("fill in X", "fill in POWER", "fill in RACE"),
    }


class AcknowledgesBeforeTheSync(Gateway):
    def _write(self, batch, overlap):
        if batch is not None:
            self._release(batch)
            self.ledger.journal.append(batch.payload)


class TrustsThePageCache(FakeDisk):
    """Stands for a gateway that restarts without syncing what it has just read back."""

    def seal(self, name, size):
        del self.files[name][size:]
        self.synced[name] = min(size, self.synced[name])


class SkipsAFlush(Gateway):
    """Does something `too_soon`: while a write may still be under way."""

    def commit(self, more_waiting=False):
        self._write(self.ledger.seal(), overlap=more_waiting)
        self.too_soon()
        super().commit(more_waiting)


class AnswersBeforeTheSync(SkipsAFlush):
    def too_soon(self):
        self._requests.serve()


class SnapshotsBeforeTheSync(SkipsAFlush):
    def too_soon(self):
        if self._snapshots.due():
            self._snapshots.start()
            self._workers.jobs[-1].run()


class JournalsASplitFrameWhole(Ledger):
    def execute(self, time, account, commands, frame=None, *rest):
        done = super().execute(time, account, commands, frame, *rest)
        self._inputs[-1].commands = frame or self._inputs[-1].commands
        return done


BUGS = {
    AcknowledgesBeforeTheSync: "gateway_type",
    AnswersBeforeTheSync: "gateway_type",
    SnapshotsBeforeTheSync: "gateway_type",
    JournalsASplitFrameWhole: "ledger_type",
    TrustsThePageCache: "disk_type",
}


@pytest.mark.parametrize("bug", BUGS)
def test_the_simulator_catches_a_planted_bug_and_names_the_seed(bug):
    with pytest.raises(AssertionError, match=r"seed \d+ failed"):
        for seed in range(300):
            simulate(seed, **{BUGS[bug]: bug})
