"""How often the 90% intervals of return levels hold the truth, on synthetic maxima whose GEV is known.

python -m benchmarks.skill.coverage [CASE ...]
"""

import logging
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage, special, stats

from benchmarks.measure import print_table
from climbridge import ClimbridgeError
from climbridge.baselines import Bootstrap, ExtremesModel, GEVRegression, InterpolatedGEV, LocalGEV, return_levels
from climbridge.data.datasets.coarse_predictors import coarse_predictors, with_fitted_parameters
from climbridge.data.spatial.coarsening import coarsen
from climbridge.data.spatial.grids import Grid
from climbridge.models import GEVMLP, GEVUNet

PERIODS = np.array([10, 100])
YEARS = (15, 30, 60)


class World(NamedTuple):
    maxima: xr.DataArray
    predictors: xr.Dataset
    names: list[str]
    truth: np.ndarray  # (period, *space)
    blocks_per_year: int = 1


def drawn(uniform: np.ndarray, loc: np.ndarray, scale: np.ndarray, shape: float) -> tuple[xr.DataArray, np.ndarray]:
    """Maxima with these probabilities, and their true levels."""
    law = stats.genextreme(-shape, loc, scale)
    dims = ("time", "site") if uniform.ndim == 2 else ("time", "y", "x")
    maxima = xr.DataArray(law.ppf(uniform), {"year": ("time", np.arange(len(uniform)))}, dims, "pr_max")
    return maxima, np.array([law.isf(np.full(uniform.shape[1:], 1 / period)) for period in PERIODS])


def independent(rng: np.random.Generator, years: int, places: int = 1000, shape: float = 0.1) -> World:
    maxima, truth = drawn(rng.random((years, places)), np.array(30), np.array(8), shape)
    return World(maxima, xr.Dataset(coords={"site": np.arange(places)}), [], truth)


def with_one_long_record(
    make: Callable[[np.random.Generator, int], World], rng: np.random.Generator, years: int
) -> World:
    """The first station has 100 years."""
    world = make(rng, 100)
    world.maxima[years:, 1:] = np.nan
    return world


def weeks(rng: np.random.Generator, years: int) -> World:
    """Four in ten weeks are dry, and the others have a generalised Pareto maximum."""
    law, wet = stats.genpareto(0.1, 0, 8), 0.6
    y = law.rvs((52 * years, 500), random_state=rng) * (rng.random((52 * years, 500)) < wet)
    maxima = xr.DataArray(y, {"year": ("time", np.arange(years).repeat(52))}, ("time", "site"))
    return World(
        maxima, xr.Dataset(coords={"site": np.arange(500)}), [], law.isf(1 / (52 * wet * PERIODS))[:, None], 52
    )


def stations(rng: np.random.Generator, years: int, slope: float = 0.3, bend: float = 0) -> World:
    """40 stations that share their storms, also in the far tail: the largest of 30 storms of random size and place."""
    x, y = rng.random((2, 40))
    centres = rng.random((2, years, 30, 1))
    footprints = np.exp(-((x - centres[0]) ** 2 + (y - centres[1]) ** 2) / (2 * 0.25**2))
    footprints /= footprints.sum(1, keepdims=True)
    frechet = (footprints / rng.exponential(size=(years, 30, 1))).max(1)  # of unit scale, since the footprints add to 1
    loc = 30 + 10 * x - 5 * y + bend * np.sin(2 * np.pi * x)
    maxima, truth = drawn(np.exp(-1 / frechet), loc, 8 * np.exp(slope * x), 0.1)
    return World(maxima, xr.Dataset({"east": ("site", x), "north": ("site", y)}), ["east", "north"], truth)


def grid(rng: np.random.Generator, years: int, storm: float, coarse: bool = True) -> World:
    """24 x 36 cells, with storms that are `storm` cells across. A coarse cell has 3 x 3."""
    size = (24, 36)
    kernel = np.zeros(size)
    kernel[0, 0] = 1
    deviation = np.linalg.norm(ndimage.gaussian_filter(kernel, storm, mode="wrap"))
    noise = ndimage.gaussian_filter(rng.standard_normal((years, *size)), storm, mode="wrap", axes=(1, 2))
    north, east = np.indices(size) / 36
    maxima, truth = drawn(special.ndtr(noise / deviation), 30 + 10 * east - 5 * north, 8 * np.exp(0.3 * east), 0.1)
    if not coarse:
        return World(
            maxima, xr.Dataset({"east": (("y", "x"), east), "north": (("y", "x"), north)}), ["east", "north"], truth
        )
    cells = coarsen(maxima.to_dataset(), Grid.of(maxima), 3)
    cells = with_fitted_parameters(cells, cells.pr_max, None)
    return World(maxima, *coarse_predictors(cells, ["loc", "scale", "shape"], Grid.of(maxima), 1), truth)


@dataclass(frozen=True)
class Case:
    model: Callable[[], ExtremesModel]
    world: Callable[[np.random.Generator, int], World]
    repeats: int
    members: int = 10
    years: tuple[int, ...] = YEARS


CASES = {
    "gev_local": Case(LocalGEV, independent, 3),
    "gev_local, 3 members": Case(LocalGEV, independent, 3, members=3),
    "gev_local, 50 members": Case(LocalGEV, independent, 3, members=50),
    "gev_local, shape -0.1": Case(LocalGEV, partial(independent, shape=-0.1), 3),
    "gev_local, shape 0.3": Case(LocalGEV, partial(independent, shape=0.3), 3),
    "gev_local, prior, shape 0.2": Case(
        partial(LocalGEV, shape_prior=(0.1, 0.12)), partial(independent, shape=0.2), 20
    ),
    "gev_local, one long record": Case(LocalGEV, partial(with_one_long_record, independent), 6),
    "gev_local, weeks": Case(LocalGEV, weeks, 4),
    "gev_glm, one station": Case(GEVRegression, partial(independent, places=1), 400),
    "gev_glm": Case(partial(GEVRegression, scale="1"), partial(stations, slope=0), 200),
    "gev_vglm": Case(GEVRegression, stations, 200),
    "gev_vglm, one long record": Case(GEVRegression, partial(with_one_long_record, stations), 200),
    "gev_vgam": Case(partial(GEVRegression, location="s(*)", scale="s(*)"), partial(stations, bend=3), 100),
    "gev_vglm, coarse GEV": Case(GEVRegression, partial(grid, storm=2), 20),
    "gev_interpolation": Case(InterpolatedGEV, partial(grid, storm=4), 60),
    "gev_interpolation, small storms": Case(InterpolatedGEV, partial(grid, storm=1), 20),
    "gev_mlp": Case(partial(GEVMLP, steps=300, batch_size=1024), partial(stations, bend=3), 40, years=(30,)),
    "gev_unet": Case(
        partial(GEVUNet, steps=100, batch_size=4096), partial(grid, storm=2, coarse=False), 20, years=(30,)
    ),
}


def misses(case: Case, years: int, repeat: int) -> np.ndarray:
    """(3, period): the shares of the truths below and above their intervals, and the upper end over the truth."""
    world = case.world(np.random.default_rng([years, repeat]), years)
    model = Bootstrap(case.model(), members=case.members, seed=repeat)
    try:
        model.fit(world.maxima, world.predictors, names=world.names)
    except ClimbridgeError:  # one short record may have no fit
        return np.full((3, len(PERIODS)), np.nan)
    levels = return_levels(model.predict(world.predictors), list(PERIODS), blocks_per_year=world.blocks_per_year)
    lower, upper = (levels[f"return_level_{end}"].values.reshape(len(PERIODS), -1) for end in ("lower", "upper"))
    truth = world.truth.reshape(len(PERIODS), -1)
    return np.array([(truth < lower).mean(1), (truth > upper).mean(1), np.median(upper / truth, 1)])


def rows(names: list[str]) -> Iterator[dict[str, str | int]]:
    for name in names:
        case = CASES[name]
        for years in case.years:
            found = np.array([misses(case, years, repeat) for repeat in range(case.repeats)])
            below, above, _ = 100 * np.nanmean(found, 0)
            row: dict[str, str | int] = {"case": name, "years": years}
            for k, period in enumerate(PERIODS):
                row[f"{period} years: covered (above)"] = f"{100 - below[k] - above[k]:.0f} ({above[k]:.0f})"
            row["upper end / truth"] = f"{np.nanmedian(found[:, 2, -1]):.2f}"
            print(*row.values(), sep=" | ", file=sys.stderr)  # the table comes only at the end
            yield row


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print_table(rows(sys.argv[1:] or list(CASES)))
