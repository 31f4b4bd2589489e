"""A live strategy's clock, through corrections of the venue's and through sleep."""

import pytest

from matchgate.clients.strategies.clock import SteadyClock

SECOND = 10**9


@pytest.mark.parametrize(
    ("readings", "waiting", "moved"),
    [
        pytest.param([(1, 3600, 0)], False, 0, id="corrected forward"),
        pytest.param([(1, -3600, 0)], False, 0, id="corrected back"),
        pytest.param([(1, -3600, 0), (99, 0, 0), (100, 0.5, 0)], False, 0.5, id="both, and then drift"),
        pytest.param([(1, -0.5, 0)], False, 0, id="drift back"),
        pytest.param([(1, 0, 3600), (4, 3600, 3600)], False, 3600, id="this machine slept"),
        pytest.param([(1, 0, 3600), (61, 3600, 3600)], False, 0, id="the venue's machine is this one"),
        pytest.param([(1, 3600, 0)], True, 3600, id="waiting for a start"),
    ],
)
def test_only_time_that_passed_counts(readings, waiting, moved):
    clock = SteadyClock(0, 0)
    for seconds in readings:
        clock.follow(*(round(value * SECOND) for value in seconds), waiting=waiting)
    assert clock.offset_ns == moved * SECOND
