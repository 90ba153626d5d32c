"""A synthetic reference and synthetic models, whose annual maxima of daily rain grow with warming at a known rate."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter
from scipy.special import ndtr

from climbridge.core.kernels import gev
from climbridge.data.datasets.ensemble.warming import typical_course

YEARS = np.arange(1950, 2100)
SCENARIO = "ssp585"


@dataclass(frozen=True)
class Climate:
    """A GEV for each cell of a grid. With a degree of warming, the location grows by the share `rate`, and the scale by
    `rate` and `extra_rate`. Each is a number or a (lat, lon) field."""

    lat: np.ndarray
    lon: np.ndarray
    loc: np.ndarray | float = 45.0
    shape: np.ndarray | float = 0.1
    rate: np.ndarray | float = 0.05
    extra_rate: float = 0.0

    def quantile(self, p: np.ndarray | float, warming: np.ndarray | float) -> np.ndarray:
        """At so many degrees over the baseline."""
        loc = self.loc * np.power(1 + np.asarray(self.rate), warming)
        return gev.quantile(p, loc, 0.3 * loc * np.power(1 + self.extra_rate, warming), self.shape)

    def maxima(self, rng: np.random.Generator, years: np.ndarray, warming: np.ndarray, storm: float = 0) -> xr.Dataset:
        """Places are independent, or share their storms over about `storm` cells."""
        noise = rng.standard_normal((len(years), len(self.lat), len(self.lon)))
        if storm:
            noise = gaussian_filter(noise, storm, axes=(1, 2), mode="wrap")
            noise /= noise.std()
        values = self.quantile(ndtr(noise), warming[:, None, None]).astype(np.float32)
        coords = {"year": years, "lat": self.lat, "lon": self.lon}
        return xr.Dataset({"pr_max": (tuple(coords), values, {"units": "mm"})}, coords)


def warming_over_baseline(sensitivity: float, years: np.ndarray) -> np.ndarray:
    """A model's warming from 1981-2010, as a multiple of the scenario's typical one."""
    course = typical_course(SCENARIO, 2100).values
    return sensitivity * (course[years] - course.loc[1981:2010].mean()).to_numpy()


def models(
    rng: np.random.Generator, climates: list[Climate], sensitivities: np.ndarray, storm: float = 0
) -> tuple[list[xr.Dataset], xr.Dataset]:
    """A run of 150 years for each climate, and their global temperatures with the noise of single years."""
    names, runs = [f"synthetic-{number}" for number in range(1, len(climates) + 1)], []
    for name, climate, sensitivity in zip(names, climates, sensitivities):
        run = climate.maxima(rng, YEARS, warming_over_baseline(sensitivity, YEARS), storm)
        runs.append(run.assign_attrs(source_id=name, experiment_id=SCENARIO))
    years = np.arange(1850, 2101)
    temperature = np.array([287 + warming_over_baseline(each, years) for each in sensitivities]).T
    temperature += 0.1 * rng.standard_normal(temperature.shape)
    coords = {"year": years, "source": names}
    return runs, xr.Dataset({"tas": (("year", "source"), temperature)}, coords)
