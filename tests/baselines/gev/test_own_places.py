"""Without predictors, a local GEV gives the places that it was fitted to."""

import numpy as np
import pytest
import xarray as xr

from climbridge.baselines import Bootstrap, LocalGEV

LAYOUTS = {
    "named stations": ({"station": ["a", "b", "c", "d"]}, {}),
    "stations with positions": ({"station": ["a", "b", "c", "d"]}, {"lat": [1, 1, 3, np.nan], "lon": [0, 0, 5, 5]}),
    "grid": ({"lat": [1.0, 2.0], "lon": [5.0, 6.0]}, {}),
    "members": ({"realization": [1, 2], "lat": [1.0, 2.0], "lon": [5.0]}, {}),
    "bare axes": ({"y": [0, 1], "x": [0, 1]}, {}),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("make", [LocalGEV, lambda: Bootstrap(LocalGEV(), members=2)])
def test_each_place_gets_its_own_fit_also_after_saving(layout, make):
    axes, positions = LAYOUTS[layout]
    locations = np.reshape([20, 40, 60, 80], [len(labels) for labels in axes.values()])
    values = np.random.default_rng(0).gumbel(locations, 3, (200, *locations.shape))
    maxima = xr.DataArray(values, {"year": np.arange(1801, 2001), **axes})
    maxima = maxima.assign_coords({name: ("station", own) for name, own in positions.items()})
    model = make().fit(maxima)
    model.save("model")
    for each in (model, type(model).load("model")):
        expected = maxima.isel(year=0, drop=True).copy(data=locations)
        xr.testing.assert_allclose(each.predict()["loc"], expected, atol=1)


def test_the_sea_stays_empty_unless_it_is_asked_for_and_then_there_is_a_caution():
    values = np.random.default_rng(0).gumbel(30, 3, (2, 2, 100))
    values[0, 0] = np.nan
    maxima = xr.DataArray(values, {"lat": [1.0, 2.0], "lon": [5.0, 6.0], "year": np.arange(1901, 2001)})
    model = LocalGEV().fit(maxima)
    assert model.predict()["loc"].isnull().values.tolist() == [[True, False], [False, False]] and not model.cautions
    assert model.predict(xr.Dataset(coords=maxima.coords))["loc"].notnull().all()
    assert [caution.kind for caution in model.cautions] == ["Borrowed from nearest place"]
    assert LocalGEV().fit(maxima[1, 1]).predict()["loc"] == pytest.approx(30, abs=1)
