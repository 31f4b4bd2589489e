"""The volume forecast, against its model worked out directly with matrices."""

import numpy as np
import pytest

from matchgate.clients.strategies.forecast import Dynamics, VolumeForecast

USUAL = np.array([300.0, 200, 100, 100, 150, 200, 400])
TODAY = np.array([900.0, 350, 80, 260, 140, 500])


@pytest.mark.parametrize("seen", [0, 1, 3, 6])
def test_the_filter_gives_the_mean_volumes_conditional_on_the_slices_seen(seen):
    forecast, model = VolumeForecast([USUAL.tolist()], len(USUAL)), Dynamics()  # One day is too few to fit.
    for index in range(seen):
        forecast.observe(index, TODAY[index])

    lags = abs(np.subtract.outer(range(len(USUAL)), range(len(USUAL))))
    covariance = model.level + model.burst * model.persistence**lags + model.noise * (lags == 0)
    gain = covariance[seen:, :seen] @ np.linalg.inv(covariance[:seen, :seen])
    mean = gain @ np.log(TODAY[:seen] / USUAL[:seen])
    variance = np.diag(covariance[seen:, seen:] - gain @ covariance[:seen, seen:])
    volumes = USUAL[seen:] * np.exp(mean + variance / 2)
    assert forecast.expect(seen) == pytest.approx((volumes[0], volumes.sum()))
