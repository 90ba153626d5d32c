"""Each variable is corrected by the rule that fits its nature, by every method."""

import logging

import numpy as np
import pytest
import xarray as xr
from helpers import series
from hypothesis import given, settings
from hypothesis import strategies as st

from climbridge import ClimbridgeError
from climbridge.baselines import (
    BCSD,
    Corrector,
    GaussianTransport,
    NormalizationModule,
    QuantileDeltaMapping,
    QuantileMapping,
)
from climbridge.data import open_climate, sun
from climbridge.data.variables import describe
from climbridge.methods.rules import carried

SIZE = (365 * 12, 3)
MAY_BEND_THE_CHANGE = ("qm", "qm_gamma", "msbc")


def record(seed, humidity, wind, snowy, snow):
    rng = np.random.default_rng(seed)
    flakes = np.where(rng.random(SIZE) < snowy, rng.gamma(0.8, snow, SIZE), 0) / 86400
    values = {
        "hurs": (100 * rng.beta(*humidity, SIZE), "%"),
        "sfcWind": (wind[0] * rng.weibull(wind[1], SIZE), "m s-1"),
        "huss": (wind[0] / 500 * rng.gamma(9, 1 / 9, SIZE), "kg kg-1"),
        "uas": (rng.normal(-wind[0], 3, SIZE), "m s-1"),
        "prsn": (flakes, "kg m-2 s-1"),
    }
    return xr.Dataset({name: series(v, name, calendar="noleap", units=units) for name, (v, units) in values.items()})


O = record(0, (9, 1.5), (2, 1.5), 0.2, 3)  # noqa: E741
H = record(1, (4, 3), (6, 2.2), 0.5, 4)
X = record(2, (4.8, 2.4), (5.4, 2.2), 0.3, 3)


def test_humidity_wind_and_snow(make, method):
    y = make().fit(O, H).apply(X)
    mean, reference = y.mean(), O.mean()
    assert y.hurs.min() >= 0 and y.hurs.max() < 100 and (y.hurs > 99.99).mean() < 0.02
    assert mean.hurs > reference.hurs + 2
    assert y.sfcWind.min() > 0 and y.prsn.min() >= 0 and y.prsn.units == "kg m-2 s-1"
    assert 0.2 < mean.prsn / reference.prsn < 0.7  # the model's falls to 0.45
    assert y.uas.min() < 0 and float(mean.uas - reference.uas) == pytest.approx(0.6, abs=0.15)
    if method not in MAY_BEND_THE_CHANGE:
        for name in ("sfcWind", "huss"):
            assert float(mean[name] / reference[name]) == pytest.approx(0.9, abs=0.02)


@settings(deadline=None, derandomize=True)
@given(st.tuples(*[st.floats(0.01, 99.99)] * 3))
def test_the_bounded_rule_is_that_of_isimip(values):
    o, h, x = values
    if (h < o and x < h) or (h > o and x > h) or h == o:
        expected = o + x - h
    else:
        expected = 100 - (100 - o) * (100 - x) / (100 - h) if h < o else o * x / h
    assert carried(describe("hurs"), *np.array([[o], [h], [x]])) == pytest.approx(expected)
    assert 0 <= expected <= 100


def test_values_on_a_bound_get_the_references_frequency(make, method):
    def cloud(seed, clear, overcast):
        u = np.random.default_rng(seed).random(SIZE)
        return series(np.clip((u - clear) / (1 - clear - overcast), 0, 1), "prsnratio", calendar="noleap")

    reference, historical = cloud(0, 0.3, 0.2), cloud(1, 0.6, 0.05)
    y = make().fit(reference, historical).apply(historical)
    assert float(y.mean()) == pytest.approx(float(reference.mean()), abs=0.02)
    if method not in ("scaling", "msbc_nm", "msbc_trend"):  # which add a residual to their values
        assert [float((y == bound).mean()) for bound in (0, 1)] == pytest.approx([0.3, 0.2], abs=0.04)


def test_snow_is_no_more_than_the_precipitation():
    def with_rain(data, share):
        return data[["prsn"]].assign(pr=(data.prsn / share).assign_attrs(data.prsn.attrs))

    model = QuantileDeltaMapping().fit(with_rain(O, 0.95), with_rain(H, 0.5))
    y = model.apply(with_rain(X, 0.7))
    assert (y.prsn <= y.pr).all() and model.clipped > 100


def test_insolation_matches_the_tables():
    # FAO 56, example 8: 32.2 MJ a day at 20 S on 3 September. And a quarter of the solar constant over the globe.
    assert sun.insolation(np.array(245), np.array(-20)) == pytest.approx(32.2e6 / 86400, rel=0.01)
    latitudes = np.degrees(np.arcsin(np.linspace(-0.999, 0.999, 1000)))
    assert sun.insolation(np.arange(365)[:, None], latitudes).mean() == pytest.approx(1361 / 4, rel=0.005)


def radiation(seed, clearness, lat=(45.0, 78.0)):
    most = sun.insolation(np.arange(SIZE[0])[:, None, None] % 365, np.array(lat)[:, None])
    values = most * np.random.default_rng(seed).beta(*clearness, (SIZE[0], 2, 2))
    return series(values, "rsds", calendar="noleap", units="W m-2", lat=np.array(lat)), most


def test_radiation_follows_the_sun(make, tmp_path):
    (reference, most), (historical, _), (run, _) = radiation(0, (8, 3)), radiation(1, (3, 5)), radiation(2, (4, 4))
    make().fit(reference, historical).save(tmp_path / "model")
    y = Corrector.load(tmp_path / "model").apply(run.chunk(time=1000)).compute()
    assert y.name == "rsds" and y.units == "W m-2" and y.min() >= 0 and (y.values <= most + 10.01).all()
    assert y.mean() > reference.mean()
    polar_night = y.sel(lat=78).isel(time=y.time.dt.month == 12)
    assert polar_night.max() < 0.01


@pytest.mark.parametrize("extra", [{}, {"kind": "additive"}])
def test_the_polar_night_stays_dark_under_a_model_that_is_too_dull(make, method, extra):
    if extra and method not in ("qdm", "scaling"):
        pytest.skip("two methods show that a stated rule changes nothing")
    (reference, most), (historical, _) = radiation(0, (8, 3), (60.0, 75.0)), radiation(1, (3, 5), (60.0, 75.0))
    y = make(**extra).fit(reference, historical).apply(historical)
    is_dark = np.broadcast_to(most == 0, y.shape)
    assert is_dark.mean() > 0.1 and (y.values[is_dark] == 0).all()
    assert float(y.mean()) == pytest.approx(float(reference.mean()), rel=0.02)


def test_nor_does_a_downscaler_light_it():
    lat = 73.0 + np.arange(4)
    most = sun.insolation(np.arange(730)[:, None, None] % 365, lat[:, None])
    values = most * np.random.default_rng(0).beta(8, 3, (730, 4, 4))
    fine = series(values, "rsds", calendar="noleap", units="W m-2", lat=lat)
    model = BCSD().fit(fine, factor=2)
    y = model.apply(model.coarsen(fine.to_dataset())).rsds
    assert (y.values[np.broadcast_to(most == 0, y.shape)] == 0).all() and y.mean() > 0.99 * fine.mean()


def test_radiation_that_the_sun_cannot_explain_is_not_cut_down_to_it(caplog):
    reference, _ = radiation(0, (8, 3))
    southern = reference.assign_coords(lat=[-78.0, -45.0])
    y = QuantileDeltaMapping().fit(southern, 0.8 * southern).apply(0.8 * southern)
    assert "Sunshine unbounded" in caplog.text
    np.testing.assert_allclose(y, southern, atol=0.1)


@pytest.mark.parametrize(
    "wrap", [lambda inner: inner, NormalizationModule, lambda inner: GaussianTransport(marginals=inner)]
)
def test_a_config_states_the_rule_of_any_other_variable(wrap):
    def other(data):
        return data[["hurs", "huss"]].rename(hurs="clt", huss="runoff")

    model = wrap(QuantileDeltaMapping(kind={"clt": [0, 100], "runoff": "ratio"})).fit(other(O), other(H))
    known = wrap(QuantileDeltaMapping()).fit(O[["hurs", "huss"]], H[["hurs", "huss"]])
    xr.testing.assert_allclose(model.apply(other(X)), other(known.apply(X[["hurs", "huss"]])))


def test_rules_that_make_no_sense_are_refused_and_a_misspelt_name_is_noticed(caplog):
    QuantileMapping(kind={"sfcwind": "additive"}).fit(O.sfcWind, H.sfcWind)
    assert "`kind` names sfcwind, but the variables are sfcWind" in caplog.text
    with pytest.raises(ValueError, match="lower bound must come first"):
        QuantileMapping(kind={"clt": [100, 0]})
    with pytest.raises(ClimbridgeError, match="Only `additive`"):
        QuantileMapping(kind="ratio").fit(*[series(np.ones(400))] * 2)


@pytest.mark.parametrize("lazy", [False, True])
def test_clipped_values_are_counted(lazy, caplog):
    reference, historical, run = (data.sfcWind.chunk() if lazy else data.sfcWind for data in (O, H, X))
    free = QuantileDeltaMapping(kind="additive", bounded=False).fit(reference, historical).apply(run)
    model = NormalizationModule(QuantileDeltaMapping(kind="additive")).fit(reference, historical)
    model.apply(run).compute()
    assert model.clipped >= 0.5 * int((free < 0).sum()) > 100 and model.capped == 0
    assert caplog.text.count("values of sfcWind") == (not lazy)


def test_variables_that_are_left_out_are_named(caplog, tmp_path):
    caplog.set_level(logging.INFO)
    O.rename(huss="mystery").to_netcdf(tmp_path / "o.nc")
    reference = open_climate(tmp_path / "o.nc")
    assert "left out mystery. To include" in caplog.text
    QuantileMapping().fit(reference, H.drop_vars("uas"))
    assert "the historical run has huss, uas" in caplog.text


def test_a_range_of_temperature_has_no_offset(tmp_path):
    series(np.full((40, 1), 8.0), "tasrange", units="degC").to_netcdf(tmp_path / "range.nc")
    assert (open_climate(tmp_path / "range.nc").tasrange == 8).all()


@pytest.fixture(scope="module")
def isimip(real):
    files = ("obs_hist_coarse.nc", "sim_hist_coarse.nc", "sim_fut_coarse.nc")
    return [open_climate(real / "isimip" / file).isel(time=slice(3652)).load() for file in files]


def test_all_ten_variables_of_isimip(make, method, isimip):
    reference, historical, future = isimip
    y = make().fit(reference, historical).apply(future)
    assert len(y) == 10
    for name, array in y.items():
        # The bounds pass any gap, so there must be no new ones.
        assert array.count() >= (reference if method == "delta" else future)[name].count() > 0, name
        for bound, is_inside in zip(describe(name).bounds, (np.greater_equal, np.less_equal)):
            if bound is not None:
                assert (is_inside(array, bound) | array.isnull()).all(), name
                assert (reference[name] == bound).any() or (array == bound).mean() < 0.001, name
