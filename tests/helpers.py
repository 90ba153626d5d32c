"""Small synthetic inputs."""

import numpy as np
import xarray as xr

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
