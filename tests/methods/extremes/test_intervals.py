"""The intervals of return levels, against known truths."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from climbridge import ClimbridgeError
from climbridge.baselines import Bootstrap, ExtremesModel, GEVRegression, InterpolatedGEV, LocalGEV, return_levels
from climbridge.core.kernels import gev
from climbridge.core.kernels.gev_likelihood import fit_cells
from climbridge.data.datasets.coarse_predictors import coarse_predictors, with_fitted_parameters
from climbridge.data.spatial.coarsening import coarsen
from climbridge.data.spatial.grids import Grid
from climbridge.methods.extremes.intervals import interval

LAW = stats.genextreme(-0.1, 30, 8)
PERIODS = [10, 100]


def records(years, places=1500, seed=0):
    return xr.DataArray(LAW.rvs((years, places), random_state=seed), dims=("time", "site"))


def levels_of(model, maxima):
    return return_levels(model.fit(maxima).predict(xr.Dataset(coords={"site": maxima.site})), PERIODS)


def assert_covers(levels):
    truth = xr.DataArray(LAW.isf(1 / np.array(PERIODS)), dims="return_period")
    places = [dim for dim in levels.dims if dim != "return_period"]
    above, below = (truth > levels.return_level_upper).mean(places), (truth < levels.return_level_lower).mean(places)
    assert (above <= 0.09).all() and (above + below >= 0.05).all() and (above + below <= 0.14).all()


@pytest.mark.parametrize("years", [15, 40])
def test_ten_members_cover_nine_truths_in_ten(years):
    assert_covers(levels_of(Bootstrap(LocalGEV(), members=10), records(years)))


def test_few_members_widen_the_interval():
    few, many = (levels_of(Bootstrap(LocalGEV(), members=count), records(60, 300)) for count in (2, 30))
    widths = [float((each.return_level_upper - each.return_level_lower)[0].median()) for each in (few, many)]
    assert widths[0] > 1.15 * widths[1]


def test_members_do_not_share_the_mean_of_a_prior():
    model = Bootstrap(LocalGEV(shape_prior=(0.1, 0.1)), members=30).fit(records(12, 50))
    assert float(model.predict(xr.Dataset(coords={"site": range(50)})).member_shape.std("member").mean()) > 0.08


def from_coarse(maxima):
    """Each coarse cell's storms are the same in its four fine cells, so that interpolation is the right model."""
    coarse = coarsen(maxima.to_dataset(name="rain"), Grid.of(maxima), 2)
    return coarse_predictors(
        with_fitted_parameters(coarse, coarse.rain, None), ["loc", "scale", "shape"], Grid.of(maxima), 1
    )


def grid_of(years, seed):
    y = LAW.rvs((years, 30, 30), random_state=seed).repeat(2, 1).repeat(2, 2)
    return xr.DataArray(y, {"year": ("time", 100 * seed + np.arange(years))}, ("time", "y", "x"))


@pytest.mark.parametrize("model", [InterpolatedGEV(), InterpolatedGEV(of="maxima"), GEVRegression()], ids=str)
def test_the_coarse_fits_are_resampled_also_those_of_a_new_input(model, tmp_path):
    maxima = grid_of(20, 0)
    predictors, names = from_coarse(maxima)
    Bootstrap(model, members=5).fit(maxima, predictors, names=names).save(tmp_path / "m")
    loaded = ExtremesModel.load(tmp_path / "m")
    for given in (predictors, from_coarse(grid_of(20, 1))[0]):
        fitted = loaded.predict(given)
        spread = np.sqrt(((fitted.member_loc - fitted["loc"]) ** 2).mean())
        assert float(spread / fitted["loc"].std()) == pytest.approx(1, abs=0.25)  # the truth is the same everywhere


def test_short_records_get_intervals_or_a_message():
    for seed in (0, 3):
        levels = levels_of(Bootstrap(GEVRegression(), members=10, seed=seed), records(12, 1, seed))
        assert (levels.return_level_lower < levels.return_level).all() and np.isfinite(levels.return_level_upper).all()
    with pytest.raises(ClimbridgeError, match="2 are too few"):
        Bootstrap(GEVRegression()).fit(records(2, 30))


def test_one_long_record_does_not_narrow_the_intervals_of_short_ones():
    maxima = records(100)
    maxima[15:, 1:] = np.nan
    assert_covers(levels_of(Bootstrap(LocalGEV(), members=10), maxima))


def test_stations_that_share_their_great_storms_are_covered():
    """2,000 regions of 12 stations and 15 years. Each is pooled into one sample, so that all are fitted at once."""
    rng = np.random.default_rng(0)
    own, shared = (1 / rng.exponential(size=(15, count, 2000)) for count in (12, 1))
    y = LAW.ppf(np.exp(-1 / np.maximum(0.4 * own, 0.6 * shared)))

    def fitted(years):
        loc, scale, shape, _ = fit_cells(years.reshape(-1, 2000))
        return np.array([loc, np.log(scale), shape])[:, None]

    def level(parameters):
        return gev.quantile(0.99, parameters[0, 0], np.exp(parameters[1, 0]), parameters[2, 0])

    members = np.array([fitted(y[rng.integers(15, size=15)]) for _ in range(10)])
    _, upper = interval(level, fitted(y), members, 15)
    assert np.mean(upper < LAW.isf(0.01)) < 0.045  # either allowance for skew alone leaves over 5% above
