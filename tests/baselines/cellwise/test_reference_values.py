"""Against the authors' R programs, and against the raw model's change signal on the Canadian data."""

import numpy as np
import pandas as pd
import pytest
from helpers import series

from climbridge.baselines import MSBC, CDFt, NormalizationModule, QuantileDeltaMapping, QuantileMapping
from climbridge.data import open_climate

AS_R_CDFT = {"tail": "splice", "wet_threshold": None, "bounded": False}
AS_R_QDM = {"published": True}
COLUMNS = [
    ("tasmax", "cdft", CDFt, AS_R_CDFT),
    ("pr", "cdft", CDFt, AS_R_CDFT),
    ("tasmax", "cdft100", CDFt, AS_R_CDFT | {"nodes": 100}),
    ("pr", "cdft100", CDFt, AS_R_CDFT | {"nodes": 100}),
    ("tasmax", "qdm_add", QuantileDeltaMapping, AS_R_QDM),
    ("tasmax", "qdm_add_ntau100", QuantileDeltaMapping, AS_R_QDM | {"quantiles": 100}),
    ("pr", "qdm_ratio", QuantileDeltaMapping, AS_R_QDM),
    ("pr", "qdm_ratio_nofill", QuantileDeltaMapping, AS_R_QDM | {"fill_trace": False}),
]


def tables(real, name, month):
    stem = real / "reference_values" / f"vancouver_{name}_{month}"
    return [pd.read_csv(f"{stem}_{part}.csv") for part in ("in", "out")]


def corrected(model, given, name, period):
    o, h, x = (series(given[column].to_numpy(), name) for column in ("obs_cal", "mod_cal", f"mod_{period}"))
    return model.fit(o, h).apply(x).values


@pytest.mark.parametrize("period", ["val", "fut"])
@pytest.mark.parametrize("month", ["01", "07"])
@pytest.mark.parametrize(("name", "column", "method", "options"), COLUMNS)
def test_matches_r(real, name, column, method, options, month, period):
    given, expected = tables(real, name, month)
    got = corrected(method(group="none", **options), given, name, period)
    # R leaves 0/0 missing, where a dry day stays dry here.
    np.testing.assert_allclose(got, expected[f"{column}_{period}"].fillna(0), atol=1e-6, rtol=0)


@pytest.mark.parametrize(("name", "typical"), [("tasmax", 0.06), ("pr", 0.07)])
@pytest.mark.parametrize("month", ["01", "07"])
def test_qm_is_as_close_to_qmap_as_the_docs_say(real, name, month, typical):
    given, expected = tables(real, name, month)
    got = corrected(QuantileMapping(group="none"), given, name, "val")
    assert np.abs(got - expected.qmap_val).mean() < typical


@pytest.fixture(scope="module")
def vancouver(real):
    reference, model = (
        open_climate(real / "canada" / name).sel(location="Vancouver").load()
        for name in ("ahccd_1950-2013.nc", "CanESM2_1950-2100.nc")
    )
    calibration = slice("1951", "1980")
    return reference.sel(time=calibration), model.sel(time=calibration), model


def trends(tasmax):
    years = tasmax.values.reshape(-1, 365)
    annual = np.column_stack([years.mean(1), *np.percentile(years, [10, 90], axis=1)])
    return 100 * np.polyfit(np.arange(len(years)), annual, 1)[0]


@pytest.mark.parametrize("inner", [QuantileMapping, MSBC])
def test_normalization_module_keeps_the_trends_that_plain_mapping_bends(vancouver, inner):
    reference, historical, model = (data.tasmax for data in vancouver)
    raw = trends(model)
    np.testing.assert_allclose(raw, [4.88, 2.79, 7.82], atol=0.01)
    kept = trends(NormalizationModule(inner()).fit(reference, historical).apply(model))
    assert (np.abs(kept / raw - 1) < [0.02, 0.05, 0.05]).all()
    assert abs(trends(inner().fit(reference, historical).apply(model))[0] / raw[0] - 1) > 0.1


def test_qdm_keeps_the_mean_warming(vancouver):
    reference, historical, model = (data.tasmax for data in vancouver)
    future = model.sel(time=slice("2071", "2100"))
    qdm = QuantileDeltaMapping().fit(reference, historical)
    raw = float(future.mean() - historical.mean())
    assert float(qdm.apply(future).mean() - qdm.apply(historical).mean()) == pytest.approx(raw, abs=0.02)
    whole = qdm.apply(model)
    moving = whole.sel(time=slice("2071", "2100")).mean() - whole.sel(time=slice("1951", "1980")).mean()
    assert float(moving) == pytest.approx(raw, abs=0.02)


def test_keep_mean_holds_the_change_in_rain(vancouver):
    reference, historical, model = (data.pr for data in vancouver)
    future = model.sel(time=slice("2071", "2100"))

    def drift(qdm):
        qdm.fit(reference, historical)
        return abs(float(qdm.apply(future).mean() / qdm.apply(historical).mean() - future.mean() / historical.mean()))

    assert drift(QuantileDeltaMapping(keep_mean=True)) < 0.01
    assert drift(QuantileDeltaMapping()) > 0.03


def test_default_cdft_does_not_overshoot_the_july_maximum(real):
    given, _ = tables(real, "tasmax", "07")
    second, first = np.sort(corrected(CDFt(group="none"), given, "tasmax", "fut"))[-2:]
    raw_second, raw_first = np.sort(given.mod_fut)[-2:]
    assert first - second == pytest.approx(raw_first - raw_second)
    assert first < 46
    assert corrected(CDFt(group="none", tail="splice"), given, "tasmax", "fut").max() == pytest.approx(58.47, abs=0.01)
