"""Seeded synthetic summer rainfall maxima over mountains, on 2 km cells, with known GEV parameters."""

import numpy as np
import xarray as xr
from scipy import ndimage, special

SHAPE = 0.15  # of the GEV; typical of hourly rain
FACTOR = 6  # the weather is known on 12 km cells


def simulate_maxima(years: tuple[int, int], shape: tuple[int, int], seed: int) -> xr.Dataset:
    """July and August maxima of hourly rain. They grow by 7% a degree, with humidity, and most on middle slopes."""

    def smooth(rng: np.random.Generator, size: tuple[int, ...], length: float) -> np.ndarray:
        field = ndimage.gaussian_filter(rng.standard_normal(size), length, mode="wrap", axes=(-2, -1))
        return field / field.std()

    ground = np.random.default_rng(seed)
    relief = 0.8 * smooth(ground, shape, 7) + 0.5 * smooth(ground, shape, 2)
    elevation = 300 + 3200 * special.expit(1.3 * (relief - relief.mean()) - 0.7)

    rng = np.random.default_rng([seed, *years])
    year = np.repeat(np.arange(years[0], years[1] + 1), 2)
    coarse = (len(year), *(-(-n // FACTOR) for n in shape))

    def weather(between_blocks: float, within: float) -> np.ndarray:
        field = between_blocks * rng.standard_normal((len(year), 1, 1)) + within * smooth(rng, coarse, 1.5)
        return field.repeat(FACTOR, 1).repeat(FACTOR, 2)[:, : shape[0], : shape[1]]

    tas = 20 + 0.04 * (year[:, None, None] - 2004) + weather(1.2, 1.8)
    hurs = 50 + 50 * special.expit(weather(0.4, 0.7))
    loc = (9 + 7 * np.exp(-(((elevation - 1400) / 700) ** 2))) * 1.07 ** (tas - 20) * (1 + 0.012 * (hurs - 75))
    scale = loc * (0.42 - 0.04 * elevation / 1000)
    uniform = special.ndtr(smooth(rng, loc.shape, 1.0))  # neighbours share storms
    rain = loc - scale * special.boxcox(-np.log(uniform), -SHAPE)

    dims = ("time", "lat", "lon")
    fields = {"pr_max": (rain, "mm h-1"), "tas": (tas, "degC"), "hurs": (hurs, "%"), "true_loc": (loc, "mm h-1"),
              "true_scale": (scale, "mm h-1"), "true_shape": (SHAPE + 0 * loc, "1")}  # fmt: skip
    data = xr.Dataset(
        {name: (dims, values.astype("f4"), {"units": units}) for name, (values, units) in fields.items()},
        {"year": ("time", year), "lat": 46 + 0.018 * np.arange(shape[0]), "lon": 7 + 0.026 * np.arange(shape[1])},
    )
    return data.assign(elevation=(dims[1:], elevation.astype("f4"), {"units": "m"}))
