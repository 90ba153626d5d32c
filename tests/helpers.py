"""Small synthetic inputs."""

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

from climbridge.data.datasets import demo

UNITS = {"pr": "mm d-1", "tas": "degC", "tasmin": "degC", "tasmax": "degC", "z500": "m"}


def series(values, name="tas", start="1990-01-01", calendar="standard", freq="D", units=None, lat=None, lon=None):
    """Values along time, on stations (2-D) or on a one-degree grid (3-D)."""
    values = np.asarray(values)
    time = xr.date_range(start, periods=len(values), freq=freq, calendar=calendar, use_cftime=calendar != "standard")
    coords, dims = {"time": time}, ["time"]
    if values.ndim == 2:
        coords["station"] = [f"s{k}" for k in range(values.shape[1])]
        dims += ["station"]
    if values.ndim == 3:
        coords["lat"] = 40.0 + np.arange(values.shape[1]) if lat is None else lat
        coords["lon"] = 0.0 + np.arange(values.shape[2]) if lon is None else lon
        dims += ["lat", "lon"]
    return xr.DataArray(values, coords, dims, name, {"units": units or UNITS.get(name, "1")})


def weather(seed, days=1461, shape=(2, 3), warm=0.0, spread=3.0, wet=0.5, start="1990-01-01", calendar="standard"):
    """Seasonal temperature and intermittent rain."""
    rng = np.random.default_rng(seed)
    size = (days, *shape)
    season = np.cos(2 * np.pi * np.arange(days) / (360 if calendar == "360_day" else 365.25))
    tas = 12 + warm - 8 * season.reshape(-1, *[1] * len(shape)) + spread * rng.standard_normal(size)
    pr = np.where(rng.random(size) < wet, 0.1 + rng.gamma(0.8, 6, size), 0)
    return xr.Dataset({name: series(v, name, start, calendar) for name, v in {"pr": pr, "tas": tas}.items()})


def save(data, path, **options):
    data.to_netcdf(path, **options)
    return path


def rotated(values):
    """Temperature on a rotated-pole grid over Europe that has no latitudes or longitudes of its own."""
    axes = {name: (np.arange(n) - n / 2) * 0.44 for name, n in zip(("rlat", "rlon"), values.shape[1:])}
    pole = {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162.0}
    return xr.Dataset(
        {
            "tas": (("time", *axes), values, {"units": "degC", "grid_mapping": "rotated_pole"}),
            "rotated_pole": ((), 0, {"grid_mapping_name": "rotated_latitude_longitude", **pole}),
        },
        {"time": series(np.zeros(len(values))).time, **axes},
    )


def smooth_fields(seed, length, days=1500, shape=(12, 14)):
    """(day, 1, y, x) noise of unit variance, correlated over `length` cells."""
    values = gaussian_filter(np.random.default_rng(seed).standard_normal((days, 1, *shape)), length, axes=(2, 3))
    return values / values.std(0)


def monsoon(seed, months_late=0):
    """Eight years on 2 x 2 cells, with nearly all rain from June to September."""
    data = weather(seed, 2922, (2, 2))
    usual = np.roll([0.1, 0.1, 0.1, 0.2, 1, 12, 18, 14, 8, 2, 0.4, 0.1], months_late)[data.time.dt.month - 1]
    rng, wet = np.random.default_rng(seed), np.clip(0.22 * usual**0.5, 0, 0.9)[:, None, None]
    pr = (rng.random(data.pr.shape) < wet) * rng.gamma(0.8, usual[:, None, None] / wet / 0.8, data.pr.shape)
    return data.assign(pr=data.pr.copy(data=pr.round(1)))


def linked(seed, link, warming=0.0, years=30):
    """Two stations whose rain and temperature have the correlation `link`, and warm steadily by `warming`."""
    wetness, other = np.random.default_rng(seed).standard_normal((2, 365 * years, 2))
    tas = 2 * (link * wetness + np.sqrt(1 - link**2) * other) + np.linspace(0, warming, len(other))[:, None]
    pr = 4 * np.maximum(wetness + 0.3, 0) ** 1.5
    return xr.Dataset({"pr": series(pr, "pr", calendar="noleap"), "tas": series(tas, calendar="noleap")})


def monthly_means(array):
    return array.groupby("time.month").mean().values


def world(years, model=False, seed=0):
    data = demo.simulate(years, (8, 9), model=model, seed=seed)[["pr", "tas", "tasmin", "tasmax"]].astype("f8")
    return data.assign(pr=data.pr.where(~(data.pr < 0.1), 0))
