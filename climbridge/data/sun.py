"""The sunshine above the atmosphere, which is the most that can reach the ground."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from climbridge.data.calendars import Days

_SOLAR_CONSTANT = 1361.0  # W m-2
_POLAR_CIRCLE = 66.5  # degrees
_TWILIGHT = 10.0  # W m-2, for scattered light and for the part of a cell that lies outside the polar night


def insolation(day_of_year: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """The daily mean at the top of the atmosphere, in W m-2. Days count from 0, and latitudes are in degrees.

    These are the usual approximations, after Allen et al. (1998).
    """
    angle = 2 * np.pi * (day_of_year + 1) / 365
    nearness = 1 + 0.033 * np.cos(angle)  # the inverse square of the distance from the sun
    declination = 0.409 * np.sin(angle - 1.39)
    latitude = np.radians(latitude)
    sunset = np.arccos(np.clip(-np.tan(latitude) * np.tan(declination), -1, 1))  # the hour angle
    sun_height = sunset * np.sin(latitude) * np.sin(declination)
    sun_height += np.cos(latitude) * np.cos(declination) * np.sin(sunset)
    return _SOLAR_CONSTANT / np.pi * nearness * sun_height


def as_clearness(radiation: xr.DataArray) -> xr.DataArray:
    """Daily mean radiation in W m-2, as a share of the most that its day and latitude allow."""
    return _times(lambda sunshine: 1 / (sunshine + _TWILIGHT), radiation)


def as_radiation(clearness: xr.DataArray) -> xr.DataArray:
    """The way back."""
    return _times(lambda sunshine: sunshine + _TWILIGHT, clearness)


def dark_in_polar_night(radiation: xr.DataArray) -> xr.DataArray:
    """Radiation that is zero on the days on which the sun does not rise. Gaps stay gaps."""
    if not (abs(radiation.lat) > _POLAR_CIRCLE).any():
        return radiation
    return _times(lambda sunshine: sunshine > 0, radiation)


def _times(factor: Callable[[np.ndarray], np.ndarray], array: xr.DataArray) -> xr.DataArray:
    """The array times a function of the `insolation` of its days and places."""

    def multiply(values: np.ndarray, day_of_year: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        return values * factor(insolation(day_of_year, latitude)).astype(dtype)

    dtype = np.result_type(array.dtype, np.float32)
    days = xr.Variable("time", Days.of(array).day_of_year)
    latitudes = array.lat.variable.to_base_variable().compute()
    product = xr.apply_ufunc(multiply, array.variable, days, latitudes, dask="parallelized", output_dtypes=[dtype])
    return array.copy(data=product.data)
