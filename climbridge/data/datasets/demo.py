"""A seeded synthetic world, and a biased model of it, whose true future is known.

The model's rain is smeared along a diagonal, its temperatures are too smooth, and its wet days are warm where the
world's are cool. No mapping of one cell and variable at a time can mend those.
"""

import numpy as np
import xarray as xr
from scipy import ndimage

from climbridge.data.calendars import Days
from climbridge.data.spatial.coordinates import POSITION_ATTRIBUTES
from climbridge.data.variables import VARIABLES, attributes

WARMING_PER_YEAR = 0.035  # K, in the world and in the model


def coast(shape: tuple[int, int]) -> np.ndarray:
    """True on land."""
    north, east = np.meshgrid(*(np.linspace(0, 1, n) for n in shape), indexing="ij")
    return east > 0.22 + 0.14 * np.sin(5.5 * north + 0.5) - 0.1 * north


def simulate(years: tuple[int, int], shape: tuple[int, int], *, model: bool, seed: int) -> xr.Dataset:
    """Daily pr, tas, tasmin, tasmax and z500. The world is observed on land only; the model has no leap days."""
    rng = np.random.default_rng([seed, model, *years])
    calendar = "noleap" if model else "standard"
    time = xr.date_range(f"{years[0]}-01-01", f"{years[1]}-12-31", calendar=calendar, use_cftime=model)
    days = Days.of(xr.Dataset(coords={"time": time}))
    north, east = np.meshgrid(*(np.linspace(0, 1, n) for n in shape), indexing="ij")
    land = coast(shape)
    inland = np.tanh(ndimage.distance_transform_edt(land) / 4)
    hills = np.exp(-(((east - 0.65) / 0.18) ** 2) - ((north - 0.6) / 0.25) ** 2) * (0.5 if model else 1.0)
    summer = -np.cos(2 * np.pi * (days.day_of_year - (25 if model else 15)) / 365)[:, None, None]
    warming = (WARMING_PER_YEAR * (days.year + days.day_of_year / 365 - 2000))[:, None, None]

    def weather(length: float, memory: float, across: float | None = None) -> np.ndarray:
        """Unit-variance noise, correlated over `length` cells (`across` the diagonal, if given) and in time."""
        from scipy import signal  # slow to import, and every command imports this module

        size = [n + 12 for n in shape]
        ky, kx = 2 * np.pi * np.fft.fftfreq(size[0])[:, None], 2 * np.pi * np.fft.rfftfreq(size[1])
        gain = np.exp(-((length * (kx + ky)) ** 2 + ((across or length) * (kx - ky)) ** 2) / 4)
        white = rng.standard_normal((len(time), *size), dtype=np.float32)
        field = np.fft.irfft2(np.fft.rfft2(white) * gain.astype(np.float32), size)[:, : shape[0], : shape[1]]
        field = signal.lfilter([1], [1, -memory], field, axis=0)
        return field / field.std()

    # The large-scale flow and the showers make storms, which bring rain.
    flow = weather(6, 0.75)
    showers = weather(3.6, 0.25, 1.1) if model else 0.94 * weather(2, 0.25) + 0.34 * weather(0.8, 0.1)
    storm = -0.6 * flow + 0.8 * showers
    wetness = storm + (0.35 if model else -0.05) - 0.3 * summer + 0.5 * hills - 0.2 * inland
    pr = (3.0 if model else 5.5) * (1 + 0.04 * warming) * np.maximum(wetness, 0) ** (1.4 if model else 1.7)

    # Storms cool the world, and warm the model.
    air = weather(4.5, 0.7) if model else 0.93 * weather(4, 0.7) + 0.37 * weather(1, 0.4)
    anomaly = 0.3 * flow + (0.25 if model else -0.3 - 0.15 * summer) * storm + 0.8 * air
    tas = 15 - 5 * north - 6 * hills + (5 + 4 * inland) * summer + warming * (0.8 + 0.3 * inland + 0.1 * summer)
    tas = tas + (3.2 * anomaly + 1.5 + east if model else 2.4 * anomaly)

    def half_range() -> np.ndarray:
        cloud = 0.0 if model else -0.2 * storm
        return ((1.5 if model else 2) + 2.5 * inland) * np.exp(0.15 * summer + cloud + 0.15 * weather(3, 0.4))

    z500 = 5700 - 120 * north + 90 * summer + 18 * warming + (50 * flow - 25 if model else 65 * flow)
    fields = {"pr": pr, "tas": tas, "tasmin": tas - half_range(), "tasmax": tas + half_range(), "z500": z500}
    variables = {}
    for name, values in fields.items():
        masked = np.where(land | model, values, np.nan).astype("f4")
        variables[name] = (("time", "lat", "lon"), masked, attributes(VARIABLES[name]))
    lat = ("lat", 38 + 0.5 * np.arange(shape[0]), POSITION_ATTRIBUTES["lat"])
    lon = ("lon", -10 + 0.5 * np.arange(shape[1]), POSITION_ATTRIBUTES["lon"])
    return xr.Dataset(variables, {"time": time, "lat": lat, "lon": lon})
