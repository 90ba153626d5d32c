"""What each variable is: its names in the wild, its units here, and the values nature allows."""

import re
from dataclasses import dataclass
from typing import Literal

import xarray as xr

Kind = Literal["additive", "ratio", "bounded"]


@dataclass(frozen=True)
class Variable:
    """One kind of climate variable."""

    name: str
    long_name: str
    standard_name: str
    units: str
    limits: tuple[float, float]  # beyond these a value is a fill value or has the wrong units
    aliases: tuple[str, ...] = ()
    daily: Literal["mean", "min", "max"] = "mean"
    bounds: tuple[float | None, float | None] = (None, None)  # corrected values are held within these
    kind: Kind = "additive"  # biases and changes are differences, factors, or differences that shrink near a bound
    has_dry_days: bool = False  # it falls from the sky, and is corrected in mm d-1

    @property
    def ratio(self) -> bool:
        """Whether biases and changes are factors."""
        return self.kind == "ratio"

    @property
    def rainlike(self) -> bool:
        """Whether it gets the treatment of rain: ratios, traces and a wet-day step."""
        return self.ratio and self.has_dry_days

    @property
    def working_units(self) -> str:
        """The units in which it is corrected."""
        return "mm d-1" if self.has_dry_days else self.units


_AIR = (-98.0, 70.0)  # wider than any record, and narrow enough to show a fill value of -99
VARIABLES = {
    variable.name: variable
    for variable in (
        Variable(
            "pr", "Precipitation", "lwe_precipitation_rate", "mm d-1", (-1.0, 2500.0),
            ("tp", "rr", "tot_pr", "tot_prec", "precip", "prcp", "precipitation", "rain", "rainfall", "mtpr",
             "avg_tprate", "precipitation_flux", "precipitation_amount", "lwe_precipitation_rate",
             "lwe_thickness_of_precipitation_amount", "thickness_of_rainfall_amount"),
            bounds=(0.0, None), kind="ratio", has_dry_days=True,
        ),
        Variable("prsn", "Snowfall", "snowfall_flux", "kg m-2 s-1", (-1e-5, 0.03), ("sf", "snowfall_flux"),
                 bounds=(0.0, None), kind="ratio", has_dry_days=True),
        Variable("prsnratio", "Share of precipitation that is snow", "", "1", (-0.1, 1.5),
                 bounds=(0.0, 1.0), kind="bounded"),
        Variable("tas", "Daily mean air temperature", "air_temperature", "degC", _AIR,
                 ("t2m", "2t", "tg", "t_2m", "tmean", "tavg", "t2", "temp", "temperature")),
        Variable("tasmin", "Daily minimum air temperature", "air_temperature", "degC", _AIR,
                 ("mn2t", "tn", "tmin", "tmin_2m"), "min"),
        Variable("tasmax", "Daily maximum air temperature", "air_temperature", "degC", _AIR,
                 ("mx2t", "tx", "tmax", "tmax_2m"), "max"),
        Variable("tasrange", "Daily range of air temperature", "", "K", (-5.0, 70.0), bounds=(0.0, None), kind="ratio"),
        Variable("tasskew", "Place of the mean in the daily range of air temperature", "", "1", (-1.0, 2.0),
                 bounds=(0.0, 1.0), kind="bounded"),
        Variable("z500", "Geopotential height at 500 hPa", "geopotential_height", "m", (4000.0, 6500.0),
                 ("zg500", "z", "zg", "gh", "geopotential", "geopotential_height")),
        Variable("hurs", "Relative humidity", "relative_humidity", "%", (-1.0, 200.0),
                 ("relhum_2m", "hu", "rh", "r2", "relative_humidity"), bounds=(0.0, 100.0), kind="bounded"),
        Variable("huss", "Specific humidity", "specific_humidity", "kg kg-1", (-0.001, 0.1),
                 ("qv_2m", "sh2", "specific_humidity"), bounds=(0.0, None), kind="ratio"),
        Variable("psl", "Sea-level pressure", "air_pressure_at_mean_sea_level", "hPa", (800.0, 1150.0),
                 ("msl", "pp", "pmsl", "air_pressure_at_mean_sea_level", "air_pressure_at_sea_level")),
        Variable("ps", "Surface pressure", "surface_air_pressure", "Pa", (25e3, 115e3),
                 ("sp", "psfc", "surface_air_pressure")),
        Variable("uas", "Eastward wind", "eastward_wind", "m s-1", (-98.0, 98.0), ("u10", "10u", "u_10m")),
        Variable("vas", "Northward wind", "northward_wind", "m s-1", (-98.0, 98.0), ("v10", "10v", "v_10m")),
        Variable("sfcWind", "Wind speed", "wind_speed", "m s-1", (-1.0, 120.0),
                 ("si10", "fg", "wind_speed"), bounds=(0.0, None), kind="ratio"),
        Variable("rsds", "Downwelling shortwave radiation", "surface_downwelling_shortwave_flux_in_air", "W m-2",
                 (-5.0, 1500.0), ("ssrd", "qq", "swdown", "surface_downwelling_shortwave_flux_in_air"),
                 bounds=(0.0, None), kind="bounded"),
        Variable("rlds", "Downwelling longwave radiation", "surface_downwelling_longwave_flux_in_air", "W m-2",
                 (0.0, 800.0), ("strd", "glw", "surface_downwelling_longwave_flux_in_air"), bounds=(0.0, None)),
    )
}  # fmt: skip
# While it is corrected, rsds becomes this share of the sunshine above the atmosphere. No file is read as it.
CLEARNESS = Variable("rsds_clearness", "Clearness", "", "1", (0.0, 10.0), bounds=(0.0, 1.0), kind="bounded")
TEMPERATURES = ("tasmin", "tas", "tasmax")  # in the order that must hold on every day
ACCUMULATED = ("pr", "prsn", "rsds", "rlds")  # files may hold these as amounts, and not as rates
DEW_POINTS = ("d2m", "2d", "tdps", "td_2m", "dewpoint", "dew_point", "dew_point_temperature")  # for humidity
LEVELS = ("plev", "pressure_level", "level", "isobaricinhpa", "lev", "pressure")  # names of coordinates
WET_DAY = 0.1  # mm d-1

_BY_ALIAS = {alias.lower(): v.name for v in VARIABLES.values() for alias in (v.name, *v.aliases)}


def recognise(array: xr.DataArray) -> str | None:
    """The CMIP name of an array, from its own name or its CF standard name."""
    standard_name = str(array.attrs.get("standard_name", "")).lower()
    name = _BY_ALIAS.get(str(array.name).lower()) or _BY_ALIAS.get(standard_name)
    if standard_name == "air_temperature" and not name:
        name = "tas"
    if name == "tas" and (method := re.search(r"time: (min|max)imum", str(array.attrs.get("cell_methods", "")))):
        return f"tas{method[1]}"
    return name


def describe(name: str, units: str = "") -> Variable:
    """The entry for a CMIP name. Any other variable is additive, unbounded and keeps its units."""
    if name == CLEARNESS.name:
        return CLEARNESS
    return VARIABLES.get(name) or Variable(name, name, "", units, (-1e15, 1e15))


def attributes(variable: Variable) -> dict[str, str]:
    """A variable's CF attributes."""
    labels = {"long_name": variable.long_name, "standard_name": variable.standard_name, "units": variable.units}
    return {key: value for key, value in labels.items() if value}
