"""The two classical methods, on fields that each should get exactly."""

import numpy as np
import pytest
import xarray as xr
from helpers import series
from scipy import ndimage

from climbridge.baselines import BCSD, ConstructedAnalogues
from climbridge.baselines.downscaling import local_analogues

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

    assert error(ConstructedAnalogues(local=False, ridge=1e-4)) < 0.01 < 1 < error(BCSD())


def test_local_analogues_are_a_calibrated_ensemble_with_the_detail_of_the_neighbourhood():
    """A slope to the east puts a known pattern in each coarse cell, beside noise of 0.3."""
    rng = np.random.default_rng(1)
    coarse = rng.normal(0, 2, (1560, 4, 4))
    slopes = np.diff(coarse, append=coarse[..., -1:])
    detail = np.kron(slopes, np.tile([0.3, -0.3], (4, 2))) + rng.normal(0, 0.3, (1560, 16, 16))
    days = series(np.kron(coarse, np.ones((4, 4))) + detail).to_dataset()
    train, test = days.isel(time=slice(1460)), days.isel(time=slice(1460, None))
    model = ConstructedAnalogues(conserve=True).fit(train, factor=4)
    members = model.apply(model.coarsen(test), members=8).tas
    error = float(((members.mean("member") - test.tas) ** 2).mean())
    smooth = BCSD(conserve=True).fit(train, factor=4).apply(model.coarsen(test)).tas
    assert error < 0.5 * float(((smooth - test.tas) ** 2).mean())
    assert np.sqrt(float(members.var("member", ddof=1).mean()) * 9 / 8 / error) == pytest.approx(1, abs=0.3)


def test_a_long_record_gives_local_analogues_a_sample(monkeypatch):
    monkeypatch.setattr(local_analogues, "_LIBRARY_VALUES", 20_000)
    truth = ridges(730).to_dataset()
    model = ConstructedAnalogues().fit(truth, factor=4)
    assert model.state.patches.size == pytest.approx(20_000, rel=0.2)
    np.testing.assert_allclose(model.apply(model.coarsen(truth)).pr.mean("time"), truth.pr.mean("time"), rtol=0.1)


def test_a_cell_that_lacks_a_month_takes_the_seasonal_cycle_of_its_neighbours():
    truth = series(RNG.normal(10, 3, (8, 12)) - 10 * np.cos(2 * np.pi * np.arange(730) / 365)[:, None, None])
    gappy = truth.copy()
    gappy[truth.time.dt.month.values == 1, 3, 5] = np.nan
    model = BCSD().fit(gappy, factor=4)
    assert np.abs(model.apply(model.coarsen(truth.to_dataset())).tas - truth).max(skipna=False) < 0.1


def test_a_rough_model_leaves_no_lattice_in_the_mean_rain():
    showers = RNG.gamma(0.5, 6, (3000, 1, 1)) * np.ones((18, 18))
    lone_cells = RNG.gamma(0.5, 6, (3000, 6, 6))
    axis = 3.7 * np.arange(6) - 0.4
    model_run = series(lone_cells, "pr", lat=40 + axis, lon=axis)
    chain = BCSD(conserve=True).fit(series(showers, "pr"), model_run)
    assert np.abs(chain.apply(model_run).mean("time") / showers.mean() - 1).max() < 0.05
    assert np.abs(chain.apply(model_run, correct=False).mean("time") / showers.mean() - 1).max() > 0.12


def test_snow_keeps_its_mean_under_the_precipitation():
    pr = series(RNG.gamma(1, 4, (60, 8, 8)), "pr")
    data = xr.Dataset({"pr": pr, "prsn": series(pr.values * RNG.uniform(0.7, 1, (60, 1, 1)), "prsn", units="mm d-1")})
    model = BCSD(conserve=True).fit(data.assign(prsn=data.prsn.copy(data=data.prsn.values[:, ::-1])), factor=4)
    fine = model.apply(model.coarsen(data))
    assert (fine.prsn <= fine.pr).all()
    xr.testing.assert_allclose(model.coarsen(fine), model.coarsen(data), rtol=1e-4)


def ridges(days):
    """Showers that are three times as heavy in every fourth column."""
    return series(
        RNG.gamma(0.7, 5, (days, 1, 1)) * RNG.uniform(0.8, 1.2, (days, 16, 1)) * np.tile([3.0, 1, 1, 1], (16, 4)), "pr"
    )


@pytest.mark.parametrize("gap", [np.s_[:700, :, ::4], np.s_[:, :8, :8]])
@pytest.mark.parametrize("local", [True, False])
def test_gaps_in_the_reference_cost_the_analogues_no_detail(gap, local):
    truth = ridges(1095)
    missing = np.zeros(truth.shape, bool)
    missing[gap] = True
    model = ConstructedAnalogues(local=local).fit(
        truth.where(~missing | np.isin(truth.time.dt.month, range(5, 12))[:, None, None]), factor=4
    )
    february = truth.sel(time=truth.time.dt.month == 2).to_dataset()
    np.testing.assert_allclose(model.apply(model.coarsen(february)).pr.mean("time"), february.pr.mean("time"), rtol=0.1)


def test_bcsd_does_not_take_a_deserts_few_storms_for_its_climate():
    def desert():
        storms = ndimage.gaussian_filter(RNG.normal(size=(2190, 24, 24)), 2.5, axes=(1, 2), mode="wrap")
        return series(50 * np.maximum(storms / storms.std() - 2.5, 0), "pr").to_dataset()

    model, truth = BCSD().fit(desert(), factor=4), desert()
    fine = model.apply(model.coarsen(truth)).pr
    assert fine.max() < 1.2 * truth.pr.max() and float(fine.mean()) == pytest.approx(float(truth.pr.mean()), rel=0.05)
