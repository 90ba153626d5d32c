"""When a downscaler warns of its wettest days, and when it does not."""

import numpy as np
import pytest
from helpers import series

from climbridge import ClimbridgeError
from climbridge.baselines import BCSD, LinearScaling, QuantileDeltaMapping
from climbridge.models import SuperResolution


def rain(seed, days):
    """Rain that covers the region, and varies a little between its coarse cells of 2 x 2."""
    rng = np.random.default_rng(seed)
    cells = rng.gamma(0.3, 10, (days, 1, 1)) * rng.uniform(0.7, 1.3, (days, 6, 6))
    return series(cells.repeat(2, 1).repeat(2, 2), "pr").to_dataset()


def coarsened(data, factor=2):
    return data.coarsen(lat=factor, lon=factor).mean()


def scattered(data):
    return data.copy(data={"pr": np.random.default_rng(0).permuted(data.pr.values, axis=0)})


def test_records_that_the_correction_has_raised():
    fine = np.random.default_rng(0).gamma(0.3, 10, (3, 3650, 6, 6)).repeat(2, 2).repeat(2, 3)
    reference, *runs = (series(values, "pr").to_dataset() for values in fine)
    historical, run = map(coarsened, runs)
    by_month = BCSD(corrector=QuantileDeltaMapping(keep_mean=True, pool_tail=False)).fit(reference, historical)
    pooled = BCSD().fit(reference, historical)
    by_mean = BCSD(corrector=LinearScaling(group="none")).fit(reference, historical)
    cases = [(by_month, run, True), (by_month, historical, False), (pooled, run, False), (by_mean, run, False)]
    for model, data, is_raised in cases:
        model.apply(data.copy(data={"pr": 2 * data.pr.values}).chunk())
        assert any("record rain" in text for text in model.cautions) == is_raised


def test_a_rough_input_that_is_taken_as_it_is():
    model = SuperResolution(width=4, steps=1, batch_size=2, validation_fraction=0).fit(rain(0, 365), factor=2)
    run = coarsened(rain(1, 90))
    for data, is_rough in [(scattered(run), True), (run, False)]:
        model.apply(data.chunk())
        assert any("TOO WET" in text for text in model.cautions) == is_rough


def test_an_input_that_is_coarser_than_in_training_is_refused():
    with pytest.raises(ClimbridgeError, match="4 times as large"):
        BCSD().fit(rain(0, 60), factor=2).apply(coarsened(rain(1, 30), 4))


def test_a_wider_input_is_not_taken_for_a_coarser_one():
    arctic = rain(0, 30).assign_coords(lat=72.0 + np.arange(12))
    hemisphere = series(np.ones((30, 42, 6)), "pr", lat=0.5 + 2 * np.arange(42), lon=0.5 + 2 * np.arange(6))
    assert BCSD().fit(arctic, factor=2).apply(hemisphere).notnull().all()
