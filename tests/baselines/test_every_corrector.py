"""Faults that users of other tools have reported, ruled out for every method."""

import json
import warnings

import dask
import numpy as np
import pytest
import xarray as xr
from helpers import save, series, weather

from climbridge import ClimbridgeError
from climbridge.baselines import (
    MSBC,
    CDFt,
    Corrector,
    Delta,
    LinearScaling,
    QuantileDeltaMapping,
    QuantileMapping,
)
from climbridge.data import chunking, open_climate
from climbridge.data.scratch import scratch_space

O, H, X = weather(0), weather(1, warm=2, spread=4, wet=0.7), weather(2, warm=5, spread=4, wet=0.6)  # noqa: E741


def reorders(model):
    """These trade values between days, so a rounding can swap two neighbours in rank."""
    return hasattr(model, "marginals")


def assert_close(model, a, b, atol):
    for name in a:
        np.testing.assert_allclose(np.sort(a[name], axis=0), np.sort(b[name], axis=0), atol=atol)
        assert np.mean(np.abs(a[name].values - b[name].values) > atol) <= 0.02 * reorders(model)


def test_the_historical_mean_becomes_the_observed_and_inputs_are_left_alone(make):
    inputs = O.copy(deep=True), H.copy(deep=True)
    corrected = make().fit(*inputs).apply(inputs[1])
    np.testing.assert_allclose(corrected.tas.mean("time"), O.tas.mean("time"), atol=0.1)
    np.testing.assert_allclose(corrected.pr.mean("time"), O.pr.mean("time"), rtol=0.08)
    xr.testing.assert_identical(inputs[0], O), xr.testing.assert_identical(inputs[1], H)


def test_near_dry_cell(make):
    reference = series(np.zeros(1461), "pr")
    reference[10] = 21
    model = make().fit(reference, series(np.random.default_rng(0).random(1461) * 0.09, "pr"))
    corrected = model.apply(series(np.resize([0.05, 20], 1461), "pr"))
    assert np.isfinite(corrected).all() and corrected.min() >= 0 and corrected.max() <= 5 * 21 * 5


def test_storms_in_a_desert_stay_near_the_references_climate(make):
    reference, historical, future = (weather(seed, 2922, wet=wet).pr for seed, wet in enumerate((0.2, 0.6, 0.6)))
    july = np.flatnonzero(reference.time.dt.month == 7)
    for seed, run in enumerate((historical, future)):
        run[july] = 1e-3 * np.random.default_rng(seed).random(run[july].shape)  # numerical drizzle
    future[july[[5, 100]]] = 8
    corrected = make().fit(reference, historical).apply(future)
    assert float(corrected[july].mean()) == pytest.approx(float(reference[july].mean()), rel=0.35)
    assert corrected[july].max() < 2 * reference.max()


def test_capped_values_are_counted(caplog):
    model = LinearScaling().fit(series(np.full(365, 2.0), "pr"), series(np.resize([0.01] * 30 + [2.0], 365), "pr"))
    corrected = model.apply(series([0.01, 1.0, 2.0], "pr"))
    assert corrected[1:].values == pytest.approx([10, 10]) and corrected[0] < 1
    assert model.capped == 2 and "2 values of pr were capped" in caplog.text


def test_zeros_and_a_drier_future(make):
    model = make().fit(O.pr, weather(1, wet=0.3).pr)
    for future in (O.pr.copy(data=np.full(O.pr.shape, 1e-4)), weather(2, wet=0.1).pr * 0.2):
        corrected = model.apply(future)
        assert np.isfinite(corrected).all() and corrected.min() >= 0
    assert make().fit(weather(0, wet=0.2), weather(1, wet=0.95)).apply(weather(2, wet=0.4)).pr.min() >= 0


def test_five_degrees_beyond_the_range(make):
    model = make().fit(O.tas, O.tas)
    corrected = model.apply(O.tas + 5)
    # CDFt reads its result off a grid, and the wrappers and reordering move single days.
    np.testing.assert_allclose(corrected.mean("time"), O.tas.mean("time") + 5, atol=0.05)
    np.testing.assert_allclose(corrected.max("time"), O.tas.max("time") + 5, atol=0.25)


def test_order_of_temperatures(make):
    def three(base, low, high):
        return xr.Dataset({"tasmin": base + low, "tas": base, "tasmax": base + high})

    noise = np.random.default_rng(0).random((2, *O.tas.shape))
    model = make().fit(three(O.tas, -0.1, 0.1), three(H.tas, -3 * noise[0], 3 * noise[1]))
    corrected = model.apply(three(X.tas, -0.1, 0.1))
    assert (corrected.tasmin <= corrected.tas).all() and (corrected.tas <= corrected.tasmax).all()


def test_precision_units_and_dimension_order_do_not_matter(make):
    single = [data.astype("f4") for data in (O, H, X)]
    model = make().fit(*single[:2])
    expected = model.apply(single[2])
    assert expected.tas.dtype == np.float32
    assert_close(model, make().fit(*(d.astype("f8") for d in single[:2])).apply(single[2].astype("f8")), expected, 2e-3)

    def as_cmip(data):
        flux, kelvin = (data.pr / 86400).assign_attrs(units="kg m-2 s-1"), (data.tas + 273.15).assign_attrs(units="K")
        return xr.Dataset({"pr": flux, "t2m": kelvin}).transpose("lon", "time", "lat")

    h, x = (as_cmip(data.astype("f8")) for data in single[1:])
    other = make().fit(single[0].astype("f8"), h).apply(x)
    assert other.t2m.dims == ("lon", "time", "lat") and other.t2m.units == "K"
    assert_close(
        model, xr.Dataset({"pr": other.pr * 86400, "tas": other.t2m - 273.15}).transpose(*O.tas.dims), expected, 2e-3
    )


def test_one_gap_and_the_sea(make):
    inputs = [data.copy(deep=True) for data in (O, H, X)]
    for day, data in enumerate(inputs):
        for array in data.values():
            array[day, 0, 0] = array[:, 1, 2] = np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        model = make().fit(*inputs[:2])
        corrected = model.apply(inputs[2])
    xr.testing.assert_equal(corrected.isnull(), inputs[0 if isinstance(model, Delta) else 2].isnull())
    if not reorders(model):
        xr.testing.assert_allclose(corrected.isel(lon=1), make().fit(O, H).apply(X).isel(lon=1))


def test_calendars_and_lengths_may_differ(make):
    historical = weather(1, days=1800, warm=2, calendar="360_day")
    model = make().fit(O, historical)
    corrected = model.apply(historical)
    assert corrected.indexes["time"].equals((O if isinstance(model, Delta) else historical).indexes["time"])
    assert float(corrected.tas.mean()) == pytest.approx(float(O.tas.mean()), abs=0.15)


def test_part_years_keep_their_season_and_an_untrained_month_is_named(make):
    seasonal = O.tas + 3 * (O.time.dt.month >= 6)
    corrected = make().fit(O.tas, seasonal.rename("tas")).apply(seasonal.rename("tas")[99:200])
    for month in (5, 6):
        own = corrected[corrected.time.dt.month == month]
        assert float(own.mean()) == pytest.approx(float(O.tas.sel(time=own.time).mean()), abs=0.9)
    winters = [data.sel(time=data.time.dt.season == "DJF") for data in (O, H)]
    model = make().fit(*winters)
    assert model.apply(winters[1]).notnull().all().tas
    with pytest.raises(ClimbridgeError, match="July"):
        model.apply(X.sel(time="1990-07"))


def test_lazy_files_through_the_disk_with_a_saved_fit_equal_memory(make, tmp_path, monkeypatch):
    dry_model = weather(1, wet=0.2)  # so that the seeded draws matter
    model = make().fit(O, dry_model)
    expected = model.apply(X)
    for name, data in {"o": O, "h": dry_model, "x": X}.items():
        for year, part in data.groupby("time.year"):
            save(part, tmp_path / f"{name}{year}.nc")
    monkeypatch.setattr(chunking, "CHUNK_BYTES", 24_000)
    monkeypatch.setattr(chunking, "IN_MEMORY_BYTES", 0)
    o, h, x = (open_climate(tmp_path / f"{name}*.nc") for name in "ohx")
    with scratch_space(tmp_path):
        make().fit(o, h).save(tmp_path / "model")
        assert_close(model, Corrector.load(tmp_path / "model").apply(x).compute(), expected, 1e-9)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("something was computed")):
        assert model.apply(x).pr.chunks


@pytest.mark.parametrize("group", ["month", "season", "dayofyear", "none"])
@pytest.mark.parametrize("method", [QuantileMapping, QuantileDeltaMapping, CDFt, MSBC, LinearScaling, Delta])
def test_every_grouping_removes_a_shift(method, group):
    corrected = method(group=group).fit(O.tas[:, 0, :1], O.tas[:, 0, :1] + 3).apply(O.tas[:, 0, :1] + 3)
    assert float(np.abs(corrected - O.tas[:, 0, :1]).mean(skipna=False)) < (0.1 if method is CDFt else 1e-6)


def test_misuse_gets_a_message(tmp_path):
    model = QuantileMapping()
    with pytest.raises(ClimbridgeError, match="not fitted"):
        model.apply(X)
    with pytest.raises(ClimbridgeError, match="same places"):
        model.fit(O, H.isel(lon=[0, 1]))
    with pytest.raises(ClimbridgeError, match="fitted on tas"):
        model.fit(O.tas, H.tas).apply(X.pr)
    with pytest.raises(ValueError, match="tail"):
        QuantileMapping(tail="heavy")
    model.save(tmp_path / "m")
    with pytest.raises(ClimbridgeError, match="already exists"):
        model.save(tmp_path / "m")
    record = json.loads((tmp_path / "m" / "model.json").read_text())
    for change, message in [({"format_version": 99}, "Upgrade"), ({"model": {"_target_": "os.getcwd"}}, "not a known")]:
        (tmp_path / "m" / "model.json").write_text(json.dumps(record | change))
        with pytest.raises(ClimbridgeError, match=message):
            Corrector.load(tmp_path / "m")
