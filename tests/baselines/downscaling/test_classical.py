"""The two classical methods, on fields that each should get exactly."""

import numpy as np
from helpers import series

from climbridge.baselines import BCSD, ConstructedAnalogues

RNG = np.random.default_rng(0)


def test_bcsd_puts_a_uniform_anomaly_on_the_fine_climatology():
    climate, weather = RNG.normal(10, 3, (8, 12)), RNG.normal(0, 4, (400, 1, 1))
    model = BCSD().fit(series(climate + weather), factor=4)
    record = series(np.broadcast_to(climate + 25, (3, 8, 12))).to_dataset()
    np.testing.assert_allclose(model.apply(model.coarsen(record)).tas, record.tas, atol=1e-3)


def test_analogues_find_the_detail_that_goes_with_a_coarse_pattern():
    patterns = RNG.normal(0, 2, (3, 12, 12))
    days = series(np.tensordot(RNG.normal(size=(750, 3)), patterns, 1)).to_dataset()
    train, test = days.isel(time=slice(730)), days.isel(time=slice(730, None))

    def error(model):
        return float(np.abs(model.fit(train, factor=4).apply(model.coarsen(test)).tas - test.tas).mean())

    assert error(ConstructedAnalogues(ridge=1e-4)) < 0.01 < 1 < error(BCSD())
