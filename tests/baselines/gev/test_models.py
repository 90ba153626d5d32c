import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from climbridge import ClimbridgeError
from climbridge.baselines import Bootstrap, ExtremesModel, GEVRegression, LocalGEV, return_levels
from climbridge.baselines.gev.regression.terms import BERTHIER_FORMULAS, parse
from climbridge.core.kernels import gev, gev_likelihood
from climbridge.data.io.maxima_files import open_maxima
from climbridge.data.io.read_options import CsvFormat
from climbridge.models import GEVMLP


def table(real, name, target, others):
    return open_maxima(real / "maxima" / name, target, others, None, CsvFormat())


def estimates(model, column="estimate"):
    return {name: row[column] for name, row in model.summary["coefficients"].items()}


def test_port_pirie(real):
    level = table(real, "portpirie.csv", "SeaLevel", []).SeaLevel
    model = GEVRegression().fit(level)
    fit, errors = estimates(model), estimates(model, "standard_error")
    scale = np.exp(fit["log_scale"])
    np.testing.assert_allclose([fit["loc"], scale, fit["shape"]], [3.87475, 0.19805, -0.05012], atol=2e-5)
    np.testing.assert_allclose(
        [errors["loc"], scale * errors["log_scale"], errors["shape"]], [0.02793, 0.02025, 0.09826], atol=1e-5
    )
    assert model.summary["log_likelihood"] == pytest.approx(4.339058, abs=1e-6)
    cell = gev_likelihood.fit_cells(level.values)
    np.testing.assert_allclose(np.ravel([cell.loc, cell.scale, cell.shape]), [3.87475, 0.19805, -0.05012], atol=2e-5)


def test_fremantle(real):
    data = table(real, "fremantle.csv", "SeaLevel", ["Year", "SOI"])
    data["Year"] = data.Year - 1896
    model = GEVRegression(scale="1").fit(data.SeaLevel, data[["Year"]])
    fit = estimates(model)
    np.testing.assert_allclose(
        [fit["loc"], np.exp(fit["log_scale"]), fit["shape"]], [1.38019, 0.12433, -0.12533], atol=3e-5
    )
    assert fit["loc.Year"] == pytest.approx(0.002032, abs=1e-6)
    assert model.summary["log_likelihood"] == pytest.approx(49.91281, abs=1e-5)
    assert model.fit(data.SeaLevel, data[["Year", "SOI"]]).summary["log_likelihood"] == pytest.approx(
        53.89875, abs=1e-5
    )


def test_swiss_criteria(real):
    names = ["x_km", "y_km", "elevation_m"]
    data = table(real, "swiss_stations.csv", "pr_max_mm", names)
    model = GEVRegression(scale="1").fit(data.pr_max_mm, data[names])
    summary, fit = model.summary, estimates(model)
    np.testing.assert_allclose([-2 * summary["log_likelihood"], summary["aic"]], [29266.0963, 29278.096], atol=1e-3)
    np.testing.assert_allclose([np.exp(fit["log_scale"]), fit["shape"]], [9.72578, 0.153726], rtol=1e-5)
    assert summary["tic"] == pytest.approx(29426.517, abs=0.01)
    assert summary["bic"] == pytest.approx(29266.0963 + 6 * np.log(47 * 79), abs=1e-3)
    assert estimates(model, "sandwich_error")["shape"] > 2 * estimates(model, "standard_error")["shape"]


def test_bad_cells_are_flagged_and_bad_data_is_refused(caplog):
    y = stats.genextreme(-0.1, 20, 6).rvs((30, 5), random_state=0)
    y[:, 1], y[5:, 2], y[:, 3], y[:, 4] = 7, np.nan, np.nan, 30 - np.linspace(0, 2, 30) ** 4
    maxima = xr.DataArray(y, {"lat": ("site", [0.0, 5, 6, 1, 9]), "lon": ("site", np.zeros(5))}, ("year", "site"))
    places = xr.Dataset(coords=maxima.coords)
    fitted = LocalGEV().fit(maxima).predict(places)
    meanings = np.array(fitted.status.flag_meanings.split())[fitted.status]
    assert [word.split("_")[0] for word in meanings] == ["maximum", "constant", "too", "borrowed", "likelihood"]
    assert fitted["loc"][1:3].isnull().all() and fitted["loc"][3] == fitted["loc"][0] and "flagged" in caplog.text
    for bad, message in ((maxima[:, 1], "Every training maximum is 7"), (maxima[:, 2], "There are 5")):
        with pytest.raises(ClimbridgeError, match=message):
            GEVRegression().fit(bad)
    model = GEVRegression().fit(maxima.isel(site=[0, 2]), places.isel(site=[0, 2]), names=["lat"])
    with pytest.raises(ClimbridgeError, match=r"lacks the predictor.*lat"):
        model.predict(xr.Dataset())
    assert model.predict(xr.Dataset({"lat": ("row", [1, np.nan])}))["shape"].isnull().values.tolist() == [False, True]


@pytest.fixture(scope="module")
def wave():
    x = xr.DataArray(np.linspace(0, 6, 120), dims="site")
    y = stats.genextreme(-0.1, 20 + 5 * np.sin(x.values), 4).rvs((40, 120), random_state=0)
    return xr.DataArray(y, dims=("year", "site")), xr.Dataset({"x": x})


def test_splines_follow_a_curve_level_off_beyond_it_and_ignore_units(wave):
    model = GEVRegression(location="s(x)", scale="s(*)").fit(*wave)
    fitted = model.predict(wave[1])
    assert np.abs(fitted["loc"] - 20 - 5 * np.sin(wave[1].x)).max() < 0.7
    far = model.predict(xr.Dataset({"x": ("site", [10.0, 1000.0])}))["loc"].values
    assert far[0] == pytest.approx(far[1]) and 10 < far[0] < 30
    flux = GEVRegression(location="s(x)", scale="s(*)").fit(wave[0] / 3600, wave[1]).predict(wave[1])
    np.testing.assert_allclose(flux.scale * 3600, fitted.scale, rtol=1e-6)


def test_bootstrap_intervals_have_the_width_that_theory_gives(wave, tmp_path):
    maxima = xr.DataArray(stats.genextreme(-0.1, 20, 4).rvs(300, random_state=1), dims="year")
    model = Bootstrap(GEVRegression(), members=60).fit(maxima)
    error = model.model.summary["coefficients"]["loc"]["standard_error"]
    model.save(tmp_path / "m")
    # The level for this period is the location itself.
    levels = return_levels(ExtremesModel.load(tmp_path / "m").predict(), [1 / (1 - np.exp(-1))]).squeeze()
    assert float(levels.return_level_upper - levels.return_level_lower) == pytest.approx(2 * 1.645 * error, rel=0.25)


def test_return_levels_count_years_and_mix_blocks():
    parameters = xr.Dataset(
        {"loc": ("time", [10.0, 20.0]), "scale": ("time", [3.0, 3.0]), "shape": ("time", [0.2, 0.2])}
    )
    laws = stats.genextreme(-0.2, [10, 20], 3)
    np.testing.assert_allclose(return_levels(parameters, [50], blocks_per_year=2).return_level[0], laws.isf(0.01))
    assert laws.sf(return_levels(parameters, [50], over="time").return_level.item()).mean() == pytest.approx(0.02)


def test_table_one_formulas():
    names = ["rlon", "rlat", "elevation", *(f"{v}_{k}" for k in (1, 2, 3, 4) for v in ("tas", "hurs"))]
    assert [len(parse(name, names, [99] * 11, "location")) for name in BERTHIER_FORMULAS] == [3, 4, 5, 5, 7, 7, 11, 10]
    with pytest.raises(ClimbridgeError, match="'s\\(height\\)'"):
        parse("rlon + s(height)", names, [99] * 11, "location")


MGCV = {  # mean CRPS at the test places with no predictors, linear terms and splines
    ("colorado.nc", "pr_max", "lon lat elevation"): (10.200, 9.892, 9.745),
    ("swiss_stations.csv", "pr_max_mm", "x_km y_km elevation_m"): (8.617, 7.835, 7.870),
    ("norway_hourly.csv", "pr_max_mm", "lon lat elevation_m"): (3.605, 3.370, 3.378),
}


@pytest.mark.parametrize(("data_set", "expected"), MGCV.items())
def test_held_out_crps_against_mgcv(real, data_set, expected):
    file, target, predictors = data_set
    names = predictors.split()
    data = open_maxima(real / "maxima" / file, target, names, "split", CsvFormat())
    train, held, test = (data[target].where(data.split == code) for code in range(3))
    models = [
        GEVRegression(location="1", scale="1"),
        GEVRegression(),
        GEVRegression(location="s(*)", scale="s(*)"),
        GEVMLP(),
    ]
    scores = []
    for model in models:
        fitted = model.fit(train, data, names=names, validation=(held, data)).predict(data)
        parameters = [fitted[name].values for name in ("loc", "scale", "shape")]
        above = (test > gev.quantile(0.95, *parameters)).sum() / test.count()
        scores.append((np.nanmean(gev.crps(test.values, *parameters)), float(above)))
    crps, above = pd.DataFrame(scores).values.T
    np.testing.assert_allclose(crps[:2], expected[:2], atol=0.002)
    # The network's score moves by 1% with its seed. Untrained, it has that of no predictors, which is 4 to 10% higher.
    assert crps[2] < 1.01 * min(expected) and crps[3] < 1.028 * min(expected)
    assert (above[2:] > 0.02).all() and (above[2:] < 0.08).all()
