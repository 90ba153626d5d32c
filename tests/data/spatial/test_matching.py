"""Where places are, and which belong together."""

import numpy as np
import pytest
import xarray as xr
from helpers import save, series

from climbridge import ClimbridgeError
from climbridge.data import align, open_climate
from climbridge.data.io.writing.output import write_climate
from climbridge.data.spatial.grids import Grid


def stations(labels, lat):
    """The temperature of each is its latitude."""
    array = series(np.tile(np.array(lat, float), (5, 1)))
    return array.assign_coords(station=labels, lat=("station", lat), lon=("station", np.ones(len(lat)))).to_dataset()


def sloping_grid():
    return series(np.broadcast_to(40.0 + np.arange(3)[:, None], (5, 3, 3)).copy()).to_dataset()


@pytest.mark.parametrize("labels", [[0, 1], ["0", "1"]])
def test_positions_outweigh_numbers(labels, caplog):
    _, model = align(stations(labels, [40, 41]), stations(labels, [41, 40]))
    assert model.tas[0].values.tolist() == [40, 41] and "positions are used" in caplog.text
    _, model = align(stations(labels, [40, 45]), stations(labels, [40.3, 45.3]))  # the centres of their cells
    assert model.tas[0].values.tolist() == [40.3, 45.3]


def test_names_outweigh_positions_but_not_in_silence(caplog):
    _, model = align(stations(["Zürich", "Bern"], [47, 46]), stations(["Bern", "Zu\u0308rich", "c"], [45, 47, 46]))
    assert model.tas[0].values.tolist() == [47, 45] and "lie elsewhere: bern" in caplog.text


def test_namesakes_far_apart_are_two_and_of_several_the_nearest_is_meant(caplog):
    _, model = align(stations(["a", "Bern"], [47, 46]), stations(["Bern", "a"], [10, 47]))
    assert model.station.values.tolist() == ["a"] and "too far away to be the same: bern" in caplog.text
    _, model = align(stations(["Newton"], [45]), stations(["Newton", "Newton"], [45.2, 46.5]))
    assert model.tas[0].values.tolist() == [45.2]


def test_numbers_pair_whatever_their_leading_zeros():
    unplaced = (
        stations(labels, [1, 2]).drop_vars(["lat", "lon"]) for labels in (["009225", "066062"], ["66062.0", "9225"])
    )
    assert align(*unplaced)[1].tas[0].values.tolist() == [2, 1]


def test_a_station_outside_the_grid_is_named(caplog):
    reference, _ = align(stations(["in", "out"], [41, 60]), sloping_grid())
    assert reference.station.values.tolist() == ["in"] and "outside the cell centres of historical: out" in caplog.text


@pytest.mark.parametrize("kind", ["scalar", "station", "one cell"])
@pytest.mark.parametrize("model", ["grid", "one cell", "one row", "scalar"])
def test_single_places(tmp_path, kind, model):
    def cut(data, how):
        choices = {
            "scalar": {"lat": 1, "lon": 1},
            "one cell": {"lat": [1], "lon": [1]},
            "one row": {"lon": [1]},
            "grid": {},
        }
        return stations(["a"], [41]) if how == "station" else data.isel(choices[how])

    opened = [open_climate(save(cut(sloping_grid(), how), tmp_path / f"{k}.nc")) for k, how in enumerate((kind, model))]
    reference, moved = align(*opened)
    xr.testing.assert_allclose(moved.tas, reference.tas)


def test_a_lone_cell_far_from_the_station_is_refused():
    with pytest.raises(ClimbridgeError, match="no station in common"):
        align(stations(["a"], [60]), sloping_grid().isel(lat=[1], lon=[1]))


def test_our_own_file_with_accents_opens(tmp_path):
    data = stations(["Zürich", "北京"], [47, 40])
    write_climate(data, tmp_path / "a.nc", Grid.of(data), {})
    assert open_climate(tmp_path / "a.nc").station.values.tolist() == ["Zürich", "北京"]


@pytest.mark.parametrize(
    ("units", "size", "easting"),
    [("m", 1000, 4e5), ("km", 1, 400), ("kilometers", 1, 400), ("km", 1, 4e5), (None, 1, 400)],
)
def test_a_projected_grid_in_any_unit_lies_at_its_origin(tmp_path, units, size, easting):
    mapping = {
        "grid_mapping_name": "lambert_conformal_conic",
        "standard_parallel": 45.0,
        "longitude_of_central_meridian": 10.0,
        "latitude_of_projection_origin": 45.0,
        "false_easting": easting,
        "false_northing": easting,
    }
    axes = {name: (name, size * np.array([390.0, 400, 410]), {"units": units} if units else {}) for name in "xy"}
    data = sloping_grid().rename(lat="y", lon="x").assign_coords(axes).assign(crs=((), 0, mapping))
    if units is None:
        with pytest.raises(ClimbridgeError, match="Label it m or km"):
            open_climate(save(data, tmp_path / "a.nc"))
        return
    found = open_climate(save(data, tmp_path / "a.nc"))
    np.testing.assert_allclose([found.lat[1, 1], found.lon[1, 1], found.lat[2, 1]], [45, 10, 45.09], atol=1e-3)


def test_close_stations_a_missing_position_and_real_numbers():
    _, model = align(stations([0, 1, 2], [40, 40.04, np.nan]), stations([0, 1, 2], [40.04, 40, np.nan]))
    assert model.tas[0].values.tolist() == [40, 40.04]
    ids = [10384, 10385, 10400]
    _, model = align(stations(ids, [40, 40.3, 45]), stations(ids, [40.31, 40.7, 45.4]))
    assert model.tas[0].values.tolist() == [40.31, 40.7, 45.4]
