"""What a variable is, what its units mean, and which of its numbers are none."""

import netCDF4
import numpy as np
import pytest
import xarray as xr
from helpers import save, series

from climbridge import ClimbridgeError
from climbridge.data import open_climate


def field(value, name, units, steps=48, freq="D", **attrs):
    return series(np.broadcast_to(value, (steps, 2, 2)).astype(float), name, freq=freq, units=units).assign_attrs(attrs)


@pytest.mark.parametrize(
    ("name", "spellings", "value", "expected"),
    [
        ("tas", "degree Celsius|degreesC|degrees_C|degree_Celsius|°C|℃|deg. C|centigrade", 10, 10),
        ("tas", "degree_K|degreesK|Kelvin|degrees Kelvin|deg_K", 283.15, 10),
        ("tas", "0.1 degC|0.1°C|tenths of degrees C|degC/10|1e-1 Celsius", 100, 10),
        ("tas", "0.1 K", 2831.5, 10),
        ("tas", "degree_Fahrenheit|degreesF", 50, 10),
        ("pr", "0.1 mm|0.1mm|1/10 mm|mm/10|0.1 mm/day|0.1 kg m-2|1e-4 m d-1", 50, 5),
        ("pr", "mm/24h|mm d^-1|mm.d-1|millimeters/day|kg/m²/day|l/m2|MM/DAY", 5, 5),
        ("pr", "mm/3h|mm/(3 hr)", 1, 8),
        ("pr", "0.01 inch|0.01 in", 100, 25.4),
        ("sfcWind", "knots|kt", 10, 5.14444),
        ("psl", "0.1 hPa", 9999, 999.9),
    ],
)
def test_spellings_of_units(tmp_path, name, spellings, value, expected):
    for number, units in enumerate(spellings.split("|")):
        found = open_climate(save(field(value, name, units), tmp_path / f"{number}.nc"))[name]
        np.testing.assert_allclose(found, expected, rtol=1e-5, err_msg=units)


@pytest.mark.parametrize("units", ["degC d-1", "degree Reaumur squared", "mm*10", "0 mm", "1/0 mm", "((", "K/"])
def test_nonsense_units_get_a_message(tmp_path, units):
    with pytest.raises(ClimbridgeError, match="`units`"):
        open_climate(save(field(1, "pr", units), tmp_path / "a.nc"))


def test_a_valid_range_is_kept_unless_it_is_stale(tmp_path, caplog):
    rain = field(3, "pr", "mm d-1", valid_range=[0.0, 400.0])
    rain[1], rain[2] = -0.5, 444
    assert open_climate(save(rain, tmp_path / "a.nc")).pr.isnull().sum() == 8
    packing = {"pr": {"dtype": "i2", "scale_factor": 0.1, "add_offset": 100.0, "_FillValue": 32000}}
    for number, limits in enumerate([np.array([-1000, 3000], "i2"), np.array([0, 400], "f4")]):
        assert (
            open_climate(save(rain.assign_attrs(valid_range=limits), tmp_path / f"{number}.nc", encoding=packing))
            .pr.isnull()
            .sum()
            == 8
        )
    converted = field(np.random.default_rng(0).gamma(1, 4, (48, 2, 2)), "pr", "mm d-1", valid_max=0.01)
    assert open_climate(save(converted, tmp_path / "b.nc")).pr.notnull().all() and "valid range" in caplog.text


def test_days_that_were_never_written_are_missing(tmp_path):
    path = save(field(0, "other", "1"), tmp_path / "a.nc")
    with netCDF4.Dataset(path, "a") as file:
        tas = file.createVariable("tas", "i2", ("time", "lat", "lon"))
        tas.setncatts({"scale_factor": 0.002, "add_offset": 280.0, "units": "K"})
        tas[:40] = 285.0
    found = open_climate(path).tas
    assert found[:40].notnull().all() and found[40:].isnull().all()


@pytest.mark.parametrize(
    ("name", "mean", "standard_name", "units", "methods"),
    [
        ("sfcWindmax", "sfcWind", "wind_speed", "m s-1", "area: mean time: maximum"),
        ("hursmin", "hurs", "relative_humidity", "%", ""),
        ("prhmax", "pr", "precipitation_flux", "mm d-1", "time: mean within hours time: maximum over hours"),
    ],
)
def test_a_daily_extreme_is_not_the_mean(tmp_path, name, mean, standard_name, units, methods):
    save(field(10, name, units, standard_name=standard_name, cell_methods=methods), tmp_path / "extreme.nc")
    with pytest.raises(ClimbridgeError, match=rf"{name} \(a m..imum\)"):
        open_climate(tmp_path, [mean])
    assert open_climate(tmp_path, [name])[name].max() == open_climate(tmp_path, names={mean: name})[mean].max() == 10
    save(field(4, mean, units, standard_name=standard_name, cell_methods="time: mean"), tmp_path / "mean.nc")
    assert open_climate(tmp_path)[mean].max() == 4


def test_the_data_stores_daily_extremes_are_told_by_their_files(tmp_path):
    for word, value in (("max", 288.15), ("minimum", 278.15)):
        save(field(value, "t2m", "K"), tmp_path / f"2m_temperature_0_daily-{word}.nc")
    for names in (None, {"tasmin": "t2m", "tasmax": "t2m"}):
        data = open_climate(tmp_path, names=names)
        assert {name: round(float(data[name].mean())) for name in data} == {"tasmin": 5, "tasmax": 15}
    with pytest.raises(ClimbridgeError, match="no variable 'tas'"):
        open_climate(tmp_path, ["tas"])


def test_wind_speed_is_derived_before_the_daily_mean(tmp_path, caplog):
    turning = np.arange(48)[:, None, None] * np.pi / 12
    parts = [
        field(5 * wave(turning), name, "m s**-1", freq="h").to_dataset()
        for name, wave in (("u10", np.cos), ("v10", np.sin))
    ]
    np.testing.assert_allclose(open_climate(save(xr.merge(parts), tmp_path / "a.nc")).sfcWind, 5)
    path = save(xr.merge(parts).resample(time="D").first(), tmp_path / "daily.nc")
    assert (
        "sfcWind" not in open_climate(path)
        and open_climate(path, ["sfcWind"]).sfcWind.max() == 5
        and "too low" in caplog.text
    )


def test_humidity_from_the_dew_point_is_xclims(tmp_path):
    from xclim import compute

    rng = np.random.default_rng(0)
    tas = field(rng.uniform(275, 310, (48, 2, 2)), "t2m", "K", freq="h")
    dew, pressure = (
        (tas - rng.uniform(0, 15, tas.shape)).rename("d2m").assign_attrs(units="K"),
        field(9e4, "sp", "Pa", freq="h"),
    )
    found = open_climate(
        save(xr.merge([each.to_dataset() for each in (tas, dew, pressure)]), tmp_path / "a.nc"), ["hurs", "huss"]
    )
    expected = {
        "hurs": compute.relative_humidity(tas, dew),
        "huss": compute.specific_humidity_from_dewpoint(dew, pressure),
    }
    for name, hourly in expected.items():
        np.testing.assert_allclose(found[name], hourly.resample(time="D").mean(), rtol=0.005)


def test_packing_that_gives_a_dry_day_the_default_fill(tmp_path):
    rain = field(np.random.default_rng(0).gamma(1, 4, (48, 2, 2)) * (np.arange(48) % 2)[:, None, None], "pr", "mm d-1")
    scale = float(rain.max()) / 65534
    packing = {"pr": {"dtype": "i2", "scale_factor": scale, "add_offset": 32767 * scale, "_FillValue": None}}
    np.testing.assert_allclose(open_climate(save(rain, tmp_path / "a.nc", encoding=packing)).pr, rain, atol=1e-3)


@pytest.mark.parametrize(
    ("columns", "name"), [("sfcWindmax (m/s)", "sfcWind"), ("prhmax (mm)", "pr"), ("precip_mm,quality", "pr")]
)
def test_columns_of_other_variables_are_no_stations(tmp_path, columns, name):
    cells = ",1" * (columns.count(",") + 1)
    (tmp_path / "a.csv").write_text(f"date,{columns}\n2001-01-01{cells}\n2001-01-02{cells}\n")
    with pytest.raises(ClimbridgeError, match="do not look like its stations"):
        open_climate(tmp_path / "a.csv", [name])
