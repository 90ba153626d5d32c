"""`score`, against numbers that are worked out here and against the commands' own."""

import numpy as np
import pytest
import xarray as xr
from commands import refuse, scores, succeed
from helpers import save, series, weather

from climbridge import ClimbridgeError
from climbridge.baselines import BCSD, QuantileDeltaMapping
from climbridge.data import open_climate
from climbridge.data.datasets.mountain_coast import world
from climbridge.evaluation import score

REFERENCE, RAW = weather(0), weather(1, warm=2, wet=0.8, calendar="noleap")


def in_cmip_units(data):
    pr, tas = (data.pr / 86400).assign_attrs(units="kg m-2 s-1"), (data.tas + 273.15).assign_attrs(units="K")
    return xr.Dataset({"precip": pr, "t2m": tas})


def test_a_known_bias_is_found_whatever_the_names_units_and_order_of_dimensions():
    warm = REFERENCE.assign(tas=(REFERENCE.tas + 1.5).assign_attrs(units="degC"))
    turned = in_cmip_units(warm).transpose("lon", "time", "lat").isel(lat=slice(None, None, -1))
    table = score(REFERENCE, {"warm": warm, "turned": turned, "lazy": warm.chunk(lon=1)})
    assert list(table) == ["warm", "turned", "lazy"] and "tas_bias" in table.attrs["about"]
    np.testing.assert_allclose(table.loc[["tas_bias", "tas_quantiles", "tas_rmse"]], 1.5, atol=1e-3)
    np.testing.assert_allclose(table.loc[["pr_bias", "pr_quantiles", "tas_spatial_corr"]], 0, atol=1e-3)


def test_it_gives_the_numbers_of_the_report(no_figures):
    reference, historical = weather(0, 3287), weather(1, 3287, warm=2, wet=0.8)
    files = (f"data.reference={save(reference, 'o.nc')}", f"data.historical={save(historical, 'h.nc')}")
    succeed("train", "model=qdm", "data=files", *files, "data.test=[1996,1998]", "report.resamples=0", "run_dir=run")
    past, test = slice("1990", "1995"), slice("1996", "1998")
    model = QuantileDeltaMapping().fit(reference.sel(time=past), historical.sel(time=past))
    before = {"raw": historical.sel(time=past), "qdm": model.apply(historical.sel(time=past))}
    raw = historical.sel(time=test)
    table = score(reference.sel(time=test), {"qdm": model.apply(raw)}, raw=raw, before=before)
    for name in ("raw", "qdm"):
        expected = scores("run")[name]
        assert set(expected) == set(table.index)
        np.testing.assert_allclose(table[name][list(expected)], list(expected.values()), rtol=1e-3, atol=1e-4)


def test_a_free_run_gets_no_daily_scores_and_an_array_may_have_any_name():
    table = score(REFERENCE.tas.rename("obs"), {"mine": weather(1).tas.rename("mine"), "theirs": weather(2).tas})
    assert "tas_quantiles" in table.index and not {"tas_rmse", "tas_crps"} & set(table.index)


def test_an_ensembles_crps_and_spread_are_those_of_normal_members():
    rng = np.random.default_rng(0)
    signal = rng.normal(10, 3, (2000, 8))
    truth, *members = (series(signal + rng.standard_normal(signal.shape)) for _ in range(6))
    ensemble = xr.concat(members, "member")
    table = score(truth, {"ensemble": ensemble, "first": members[0]})
    assert table.ensemble.tas_crps == pytest.approx(1 / np.sqrt(np.pi), rel=0.02)
    assert table["first"].tas_crps == pytest.approx(2 / np.sqrt(np.pi), rel=0.02)
    assert table.ensemble.tas_spread_skill == pytest.approx(1, abs=0.03)
    assert table.ensemble.tas_bias == pytest.approx(float(ensemble.mean() - truth.mean()), abs=1e-5)


def test_gaps_do_not_flatter_a_candidate():
    shifted = (REFERENCE.tas + 1).assign_attrs(units="degC")
    with_gaps = shifted.where(shifted.lon > 0)
    np.testing.assert_allclose(
        score(REFERENCE.tas, {"whole": shifted, "gaps": with_gaps}).loc["tas_crps"], 1, rtol=1e-5
    )


def test_only_shared_months_and_variables_are_scored_and_that_is_said():
    table = score(REFERENCE, {"winters": REFERENCE[["tas"]].sel(time=REFERENCE.time.dt.season == "DJF")})
    assert table.winters.tas_bias == 0 and "pr_bias" not in table.index
    assert {caution.kind for caution in table.attrs["cautions"]} == {"Variables left out", "Months left out"}


def test_months_without_values_count_as_absent_and_whatever_else_skews_the_table_is_said():
    summers = REFERENCE.tas.where(REFERENCE.time.dt.season == "JJA")
    assert score(summers, {"all": REFERENCE.tas}).loc["tas_bias", "all"] == 0
    for candidate, kind in (
        (REFERENCE.tas[:520], "Seasons unbalanced"),
        (REFERENCE.tas.where(REFERENCE.lon > 0), "Cells left out"),
        (REFERENCE.tas[1:].expand_dims(member=2), "No daily scores"),
        (weather(1).tas.expand_dims(member=2), "Other weather"),
    ):
        assert score(REFERENCE.tas, {"mine": candidate}).attrs["cautions"][0].kind == kind


def test_a_dataset_keeps_the_bounds_of_its_cells():
    edges = {"lat_bnds": (("lat", "bnds"), [[39, 40.1], [40.1, 43]])}
    given = REFERENCE.assign(edges).assign_coords(lat=REFERENCE.lat.assign_attrs(bounds="lat_bnds"))
    np.testing.assert_array_equal(open_climate(open_climate(given)).lat_bnds, edges["lat_bnds"][1])


@pytest.mark.parametrize(
    ("candidates", "options", "text"),
    [
        (RAW, {}, "by name"),
        ({"mine": RAW.tas.values}, {}, "must be an xarray"),
        ({"mine": (RAW.tas + 273.15).assign_attrs(units="degC")}, {}, "mine: tas: .* looks like Kelvin"),
        ({"mine": RAW.tas.drop_attrs()}, {}, "mine: tas: has no units"),
        ({"mine": RAW}, {"paired": True, "coarse": 1}, "at least 2"),
        ({"mine": RAW.isel(time=slice(400))}, {"paired": True}, "lacks some of the days"),
        ({"mine": RAW}, {"before": {"other": RAW}}, "`before` names other"),
    ],
)
def test_bad_input_is_refused(candidates, options, text):
    with pytest.raises(ClimbridgeError, match=text):
        score(REFERENCE, candidates, **options)


@pytest.mark.parametrize("model_run", [False, True])
def test_an_outside_ensemble_is_scored_beside_a_downscaling_run_as_it_is_in_python(model_run, no_figures):
    fine, gcm = (world.simulate((2001, 2004), (12, 16), model=model, seed=0)[["pr"]] for model in (False, True))
    fine, gcm = (data.sel(time=data.time.dt.month == 1) for data in (fine, gcm))
    coarse = f"data.historical={save(gcm, 'gcm.nc')}" if model_run else "data.factor=4"
    succeed("train", "model=bcsd", "data=files", f"data.reference={save(fine, 'fine.nc')}", coarse, "run_dir=run")
    model, test = BCSD.load("run/model"), open_climate("fine.nc", period=(2004, 2004)).load()
    own = model.apply(model.coarsen(test), correct=False)
    theirs = xr.concat([own * factor for factor in (0.8, 1, 1.2)], "realization")
    theirs.pr.attrs["units"] = "mm d-1"
    save(theirs, "theirs.nc"), save(theirs.isel(time=slice(20)), "short.nc")

    succeed("evaluate", "runs=[run,theirs.nc]", "output_dir=both", "report.resamples=0")
    found = scores("both")
    assert found["theirs"]["pr_ensemble_rmse"] == pytest.approx(found["run"]["pr_ensemble_rmse"], rel=1e-4)
    assert found["theirs"]["pr_crps"] < found["run"]["pr_crps"]
    assert "lacks some of the days" in refuse("evaluate", "runs=[run,short.nc]", "output_dir=short")
    if not model_run:
        table = score(test, {"theirs": theirs}, coarse=4)
        assert table.theirs[list(found["theirs"])].to_dict() == pytest.approx(found["theirs"], rel=1e-4, nan_ok=True)


def test_open_climate_treats_a_dataset_as_it_does_a_file_and_leaves_it_alone():
    given = in_cmip_units(RAW).rename(lat="latitude", lon="longitude").isel(latitude=slice(None, None, -1))
    copy, expected = given.copy(deep=True), open_climate(save(given, "given.nc"), period=(1991, 1992))
    for data in (given, given.chunk(latitude=1), xr.open_dataset("given.nc", decode_cf=False), expected):
        xr.testing.assert_allclose(open_climate(data, period=(1991, 1992)), expected)
    xr.testing.assert_identical(given, copy)
