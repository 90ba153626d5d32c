"""A seeded mountain coast with fine weather, and a coarse, biased model of it.

The wind brings storms from the sea, and rain falls on whichever slopes face it that day. On calm, dry nights, cold air
pools in the valleys. The model has flat hills, drizzles, is too warm, and lies on a grid that does not nest.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import ndimage

from climbridge.data.calendars import Days
from climbridge.data.datasets.demo import WARMING_PER_YEAR, coast
from climbridge.data.spatial.coordinates import POSITION_ATTRIBUTES
from climbridge.data.variables import VARIABLES, attributes

_STEP = 0.1  # degrees, of the fine grid
MODEL_CELL = 7.5  # fine cells along a side of one of the model's
_LAPSE = 0.0065  # K a metre


@dataclass(frozen=True)
class _Places:
    """Cell centres, counted in fine cells."""

    rows: np.ndarray
    columns: np.ndarray

    @property
    def coords(self) -> dict[str, xr.Variable]:
        axes = {"lat": 42 + _STEP * self.rows, "lon": -9 + _STEP * self.columns}
        return {name: xr.Variable(name, values, POSITION_ATTRIBUTES[name]) for name, values in axes.items()}


def elevation(shape: tuple[int, int], seed: int) -> xr.DataArray:
    """Ridges and valleys that rise from the shore, in metres."""
    rng = np.random.default_rng([seed, 1])
    ridges = np.zeros(shape)
    for length, height in ((7, 1), (3, 0.45), (1.3, 0.15)):
        waves = ndimage.gaussian_filter(rng.standard_normal(shape), length)
        ridges += height * np.exp(-np.abs(waves / waves.std()))
    inland = np.tanh(ndimage.distance_transform_edt(coast(shape)) / 9)
    coords = _Places(*map(np.arange, shape)).coords
    return xr.DataArray(1700 * ridges * inland, coords, tuple(coords), "elevation", {"units": "m"})


def simulate(years: tuple[int, int], shape: tuple[int, int], *, model: bool, seed: int) -> xr.Dataset:
    """Daily pr, tasmin and tasmax. The world is observed on land only; the model has no leap days."""
    rng = np.random.default_rng([seed, model, *years])
    calendar = "noleap" if model else "standard"
    time = xr.date_range(f"{years[0]}-01-01", f"{years[1]}-12-31", calendar=calendar, use_cftime=model)
    days = Days.of(xr.Dataset(coords={"time": time}))
    summer = -np.cos(2 * np.pi * (days.day_of_year - 15) / 365).astype("f4")[:, None, None]
    warming = (WARMING_PER_YEAR * (days.year + days.day_of_year / 365 - 2000)).astype("f4")[:, None, None]

    height, cell = elevation(shape, seed).values.astype("f4"), MODEL_CELL if model else 1.0
    places = _Places(*(np.arange(-2 if model else 0, length + cell - 1, cell) for length in shape))
    if model:
        centres = np.meshgrid(places.rows, places.columns, indexing="ij")
        height = 0.7 * ndimage.map_coordinates(ndimage.gaussian_filter(height, 4), centres, order=1, mode="nearest")

    def lasting(values: np.ndarray, memory: float) -> np.ndarray:
        for day in range(1, len(values)):
            values[day] += memory * values[day - 1]
        return values / values.std()

    def weather(length: float, memory: float) -> np.ndarray:
        """Unit-variance noise, correlated over `length` fine cells and in time."""
        white = rng.standard_normal((len(time), *height.shape), dtype=np.float32)
        return lasting(ndimage.gaussian_filter(white, length / cell, axes=(1, 2), mode="wrap", truncate=3), memory)

    # The wind is mostly westerly, and air that it drives uphill rains.
    northward, eastward = lasting(rng.standard_normal((len(time), 2, 1, 1), dtype=np.float32), 0.5).swapaxes(0, 1)
    slope_north, slope_east = np.gradient(ndimage.gaussian_filter(height, 1 / cell), cell)
    uplift = (0.5 * northward * slope_north + (1 + 0.5 * eastward) * slope_east) / 250
    storm = weather(12, 0.45)
    showers = 0.3 if model else 0.3 * weather(3, 0.2) + (0.17 + 0.07 * summer) * weather(1, 0)
    wetness = storm + showers + uplift + height / 3000 - 0.4 * summer - 0.2
    pr = (3.5 if model else 6) * (1 + 0.04 * warming) * np.maximum(wetness, 0) ** 1.5

    valley = (ndimage.gaussian_filter(height, 3 / cell) - height) / 150
    is_clear = 1 / (1 + np.exp(2 * storm))
    tas = 14 + 6 * summer + warming - _LAPSE * height + 2.2 * weather(14, 0.7) - 0.6 * storm + (2 if model else 0)
    local = 0 if model else 0.5 * weather(2, 0.5)
    half_range = (1.5 + 3.5 * is_clear) * (0.7 if model else np.exp(0.1 * weather(2, 0.3)))
    pooling = 2.5 * is_clear * np.tanh(np.maximum(valley, 0))
    fields = {"pr": pr, "tasmin": tas + local - half_range - pooling, "tasmax": tas + local + half_range}

    observed = True if model else coast(shape)
    variables = {
        name: (("time", "lat", "lon"), np.where(observed, values, np.nan).astype("f4"), attributes(VARIABLES[name]))
        for name, values in fields.items()
    }
    return xr.Dataset(variables, {"time": time, **places.coords})
