from collections import Counter

import pytest

from matchgate.gateway.core import Gateway
from support.fakes import FakeDisk
from support.simulator import simulate


@pytest.mark.parametrize("first", [0, 100, 200])
def test_nothing_is_lost_doubled_or_made_up_whatever_fails(first):
    seen = sum((simulate(seed) for seed in range(first, first + 100)), Counter())
    assert set(seen) >= {
        *("drop", "repeat", "disconnect", "stall", "crash_before", "crash_during", "crash_after", "full"),
        *("sync_fails", "torn tail", "damaged snapshot", "start from snapshot"),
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


@pytest.mark.parametrize("bug", [{"gateway_type": AcknowledgesBeforeTheSync}, {"disk_type": TrustsThePageCache}])
def test_the_simulator_catches_a_planted_bug_and_names_the_seed(bug):
    with pytest.raises(AssertionError, match=r"seed \d+ failed"):
        for seed in range(300):
            simulate(seed, **bug)
