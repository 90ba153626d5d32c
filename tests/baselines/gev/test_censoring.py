"""Blocks shorter than a year, wild shapes, and what is said about them."""

import numpy as np
import pytest
import xarray as xr
from helpers import series
from scipy import optimize, stats

from climbridge import ClimbridgeError
from climbridge.baselines import Bootstrap, ExtremesModel, GEVRegression, InterpolatedGEV, LocalGEV, return_levels
from climbridge.data import open_climate
from climbridge.data.datasets.block_maxima import block_maxima
from climbridge.data.datasets.coarse_predictors import coarse_predictors, with_fitted_parameters
from climbridge.data.datasets.short_blocks import blocks_per_year, thresholds
from climbridge.data.spatial.coarsening import coarsen
from climbridge.data.spatial.grids import Grid
from climbridge.methods.extremes.flags import Flag
from climbridge.models import GEVMLP

WET_WEEK = stats.genpareto(0.1, 0, 8)
OUTLIERS = [42.3, 58.6, 34.2, 150, 52.2, 36.2, 68.8, 113.8, 53.9, 34.9, 181.1, 58.6, 37.1, 69.9, 52.9]


def weeks(years=20, places=60):
    rng = np.random.default_rng(0)
    y = WET_WEEK.rvs((52 * years, places), random_state=rng) * (rng.random((52 * years, places)) < 0.6)
    coords = {"year": ("time", np.arange(years).repeat(52)), "x": ("site", rng.random(places))}
    return xr.DataArray(y, coords, ("time", "site"))


def median_level(model, maxima, names):
    places = xr.Dataset(coords=maxima.coords)
    fitted = model.fit(maxima, places, names=names).predict(places)
    levels = return_levels(fitted, [100], blocks_per_year=blocks_per_year(maxima)).return_level
    return float(levels.where(maxima.notnull().any("time")).median())


@pytest.mark.parametrize("prior", [None, (0.3, 0.05)])
def test_a_censored_fit_with_a_prior_is_the_maximum_that_scipy_finds(prior):
    maxima = weeks(places=1)
    y, (threshold,) = maxima.values.ravel(), thresholds(maxima, 0.8)
    assert np.mean(y <= threshold) == pytest.approx(0.8, abs=0.001)

    def loss(p):
        law = stats.genextreme(-p[2], p[0], p[1])
        of_prior = stats.norm(*prior).logpdf(p[2]) if prior else 0
        return -law.logpdf(y[y > threshold]).sum() - np.sum(y <= threshold) * law.logcdf(threshold) - of_prior

    best = optimize.minimize(loss, [0, 8, 0.1], method="Nelder-Mead", options={"xatol": 1e-6, "fatol": 1e-9}).x
    for kind in (LocalGEV, GEVRegression):
        fitted = kind(censor=0.8, shape_prior=prior).fit(maxima).predict(xr.Dataset(coords=maxima.coords))
        np.testing.assert_allclose([fitted[name].item() for name in ("loc", "scale", "shape")], best, atol=1e-3)


@pytest.mark.parametrize(
    "model", [LocalGEV(), GEVRegression(), GEVMLP(steps=300), GEVMLP(steps=300, loss="crps")], ids=lambda m: str(m)[:30]
)
def test_weeks_give_the_true_level(model):
    # A network starts at the pooled fit, which is right. A loss without the censoring needs these steps to leave it.
    assert median_level(model, weeks(), ["x"]) == pytest.approx(WET_WEEK.isf(1 / (100 * 52 * 0.6)), rel=0.1)
    assert not [text for text in model.cautions if "annual" in text]


def test_uncensored_weeks_are_caught_by_the_annual_maxima(tmp_path):
    maxima = weeks() + 0.5 * np.random.default_rng(1).random(
        (1040, 60)
    )  # drizzle, so that the likelihood has a maximum
    Bootstrap(LocalGEV(censor=0), members=2).fit(maxima).save(tmp_path / "m")
    model = ExtremesModel.load(tmp_path / "m")
    assert any("disagree with the annual maxima" in text for text in model.cautions)
    assert (model.predict(xr.Dataset(coords=maxima.coords))["flags"] & Flag.DISAGREES_WITH_ANNUAL_MAXIMA).all()
    assert "Levels unchecked" in GEVRegression().fit(weeks(years=3)).cautions[0]


@pytest.mark.parametrize("years", [5, 8, 12])
def test_a_sound_fit_to_few_years_raises_no_alarm(years):
    assert not GEVRegression().fit(weeks(years, 400)).cautions


def test_real_weeks_months_and_seasons_agree_with_the_years(real):
    rain = open_climate(real / "iberia" / "eobs_1991_2010.nc", ["pr"]).isel(lon=slice(None, None, 3)).load()
    maxima = [block_maxima(rain, block).pr_max for block in ("year", "season", "month", "week")]
    for model in (LocalGEV(), GEVRegression(), GEVMLP(steps=200)):
        annual, *shorter = (median_level(model, each, ["lat", "lon"]) for each in maxima)
        np.testing.assert_allclose(shorter, annual, rtol=0.25)


def test_blocks_are_counted_by_dates_and_by_places(caplog):
    dated = xr.DataArray(weeks(places=1).values[:, 0], {"time": xr.date_range("2001", periods=1040, freq="7D")})
    assert blocks_per_year(dated) == 52
    return_levels(LocalGEV().fit(dated).predict(), [10])
    assert "Give blocks_per_year=52" in caplog.text
    # In every year, one station of five has two rows.
    table = xr.DataArray(np.ones((20, 5)), {"year": ("time", np.arange(10).repeat(2))}, ("time", "station"))
    table[1::2, 1:] = np.nan
    assert blocks_per_year(table) == 1


def test_a_wild_shape_is_flagged_also_where_it_is_borrowed_and_a_prior_tames_it(caplog):
    maxima = xr.DataArray(np.c_[OUTLIERS], {"lat": ("site", [40.0]), "lon": ("site", [10.0])}, ("year", "site"))
    places = xr.Dataset(coords={"lat": ("site", [40.0, 41]), "lon": ("site", [10.0, 10])})
    wild = LocalGEV().fit(maxima).predict(places)
    assert wild["flags"].values.tolist() == [
        Flag.IMPLAUSIBLE_SHAPE,
        Flag.IMPLAUSIBLE_SHAPE | Flag.BORROWED_FROM_NEAREST_PLACE,
    ]
    assert (
        wild.status.flag_meanings.split()[wild.status[0].item()] == "implausible_shape" and "shape_prior" in caplog.text
    )
    assert (GEVRegression().fit(maxima).predict(places)["flags"] == Flag.IMPLAUSIBLE_SHAPE).all()
    tame = LocalGEV(shape_prior=(0.1, 0.12)).fit(maxima).predict(places)
    assert tame["flags"][0] == 0 and return_levels(tame, [100]).return_level.max() < 250


@pytest.mark.parametrize("of", ["parameters", "maxima"])
def test_an_interpolation_that_misses_small_storms_says_so(of):
    y = stats.genextreme(-0.1, 30, 8).rvs((30, 12, 12), random_state=0)
    for storms, warns in ((y, True), (y[:, :1, :1] + 0 * y, False)):
        maxima = xr.DataArray(storms, {"year": ("time", range(30))}, ("time", "y", "x"), "rain")
        coarse = coarsen(maxima.to_dataset(), Grid.of(maxima), 3)
        predictors, names = coarse_predictors(
            with_fitted_parameters(coarse, coarse.rain, None), ["loc"], Grid.of(maxima), 1
        )
        assert bool(InterpolatedGEV(of=of).fit(maxima, predictors, names=names).cautions) == warns


def test_absent_days_leave_a_year_its_weeks_but_absent_seasons_do_not():
    rng = np.random.default_rng(0)
    rain = series(rng.random((3650, 1)), "pr").to_dataset()
    assert blocks_per_year(block_maxima(rain.isel(time=rng.random(3650) > 0.08), "week").pr_max) == 52
    assert blocks_per_year(block_maxima(rain.sel(time=rain.time.dt.season == "JJA"), "month").pr_max) == 3


def test_annual_and_monthly_stations_in_one_table_are_refused_and_places_need_no_coordinates():
    maxima = weeks(places=3).drop_vars("x")
    assert not LocalGEV().fit(maxima).cautions
    maxima[np.arange(1040) % 52 > 0, 0] = np.nan
    with pytest.raises(ClimbridgeError, match=r"1 place.*one maximum a year, and 2 have several"):
        LocalGEV().fit(maxima)


def test_a_desert_has_no_negative_level_and_no_false_alarm():
    maxima = weeks(60, 100)
    maxima = maxima * (np.random.default_rng(1).random(maxima.shape) < 0.015)  # a storm in two years
    model = LocalGEV().fit(maxima)
    levels = return_levels(model.predict(xr.Dataset(coords=maxima.coords)), [2, 10], blocks_per_year=52).return_level
    assert levels.min() == 0 and not [text for text in model.cautions if "annual" in text]
    assert float(levels[1].median()) == pytest.approx(WET_WEEK.isf(1 / (10 * 52 * 0.6 * 0.015)), rel=0.1)


def test_a_heavier_coarse_tail_that_a_model_does_not_follow_is_flagged():
    def world(shape, seed):
        y = stats.genextreme(-shape, 30, 8).rvs((30, 10, 10), random_state=seed).repeat(2, 1).repeat(2, 2)
        maxima = xr.DataArray(y, {"year": ("time", range(30))}, ("time", "y", "x"), "rain")
        coarse = coarsen(maxima.to_dataset(), Grid.of(maxima), 2)
        coarse = with_fitted_parameters(coarse, coarse.rain, None)
        return maxima, *coarse_predictors(coarse, ["loc", "scale", "shape"], Grid.of(maxima), 1)

    maxima, predictors, names = world(0.05, 0)
    for model, shape, flagged in (
        (GEVRegression(), 0.25, True),
        (GEVRegression(), 0.05, False),
        (InterpolatedGEV(), 0.25, False),
    ):
        found = model.fit(maxima, predictors, names=names).predict(world(shape, 1)[1])["flags"]
        assert (found & Flag.COARSE_TAIL_HAS_CHANGED).any() == flagged
