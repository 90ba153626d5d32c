"""What the network learns, and how it is applied in tiles."""

import numpy as np
import pytest
import torch
import xarray as xr
from helpers import series
from scipy import ndimage, signal

from climbridge.data.calendars import Days
from climbridge.data.datasets.mountain_coast import world
from climbridge.data.spatial import conservation
from climbridge.data.spatial.nesting import Nesting, box_weights
from climbridge.evaluation.scores import detail
from climbridge.models.superres.conservation import TileNesting
from climbridge.training import SuperResolution
from climbridge.training.superres import model as superres
from climbridge.training.superres.noise import SLOW_CORRELATION, daily_noise


def lasting_detail(seed, days):
    """A smooth field, plus detail of a known size that lasts from day to day."""
    rng = np.random.default_rng(seed)
    detail = ndimage.gaussian_filter(rng.standard_normal((days, 16, 16)), 1, axes=(1, 2), mode="wrap")
    detail = signal.lfilter([1], [1, -0.65], detail, axis=0)
    return series(10 + 3 * rng.standard_normal((days, 1, 1)) + detail / detail.std()).to_dataset()


def skill(steps):
    model = SuperResolution(width=8, steps=steps, batch_size=8, validation_fraction=0, learning_rate=0.01)
    model.fit(lasting_detail(0, 1500), factor=4)
    test = lasting_detail(1, 300)
    members = model.apply(model.coarsen(test), members=4).tas.values.swapaxes(0, 1)
    spread = np.sqrt(members.var(0, ddof=1).mean() * 1.25 / ((members.mean(0) - test.tas.values) ** 2).mean())
    roughness = np.diff(members).std() / np.diff(test.tas.values).std()
    return spread, roughness, detail.lag1(members[0] - members[1], Days.of(test))


def test_it_learns_the_size_the_texture_and_the_persistence_of_the_detail():
    truth, tolerances = np.array([1, 1, 0.65]), [0.12, 0.1, 0.12]
    assert (np.abs(skill(300) - truth) < tolerances).all()
    assert (np.abs(skill(1) - truth) > tolerances).sum() >= 2


def test_tiles_leave_no_seams(monkeypatch):
    reference = world.simulate((2001, 2001), (45, 122), model=False, seed=0).isel(time=slice(40))
    model = SuperResolution(width=4, steps=2, batch_size=2, validation_fraction=0).fit(reference, factor=3)
    coarse = model.coarsen(reference.isel(time=slice(3)))
    whole = model.apply(coarse)
    monkeypatch.setattr(superres, "PREDICTION_TILE", 20)
    xr.testing.assert_allclose(model.apply(coarse), whole, atol=1e-3)


def test_noise_is_standard_and_lasts_as_training_assumes():
    (noise,) = daily_noise((0, 0), np.arange(-30, 30), (60, 60), np.array([[0.0, 0.7]], "f4"))
    np.testing.assert_allclose(noise.std((2, 3)), 1, atol=0.05)
    correlations = (noise[1:] * noise[:-1]).mean((2, 3))
    np.testing.assert_allclose(correlations, np.tile([0, 0.7 * SLOW_CORRELATION], (59, 1)), atol=0.08)


@pytest.mark.parametrize("method", ["shifted_to", "scaled_to"])
def test_training_conserves_as_prediction_does(method):
    valid = np.hypot(*np.indices((12, 16))) > 5
    nesting = Nesting.of_squares(valid, 4)
    fine, truth = np.random.default_rng(0).gamma(2, 1, (2, 1, 12, 16)).astype("f4") * valid
    pieces = [torch.tensor(array[None]) for array in (nesting.parents.astype(int), nesting.weights)]
    box = torch.tensor(box_weights(4), dtype=torch.float32)
    tiles = TileNesting(*pieces, 12, (box, box), conservation.SMOOTH_STEPS, conservation.LARGEST_LOG_FACTOR)
    in_torch = getattr(tiles, method)(torch.tensor(fine), torch.tensor(truth), torch.tensor(valid[None]).float())
    in_numpy = getattr(conservation, method)(fine, nesting.means(truth), nesting)
    np.testing.assert_allclose(in_torch[0][valid], in_numpy[0][valid], atol=1e-4)
