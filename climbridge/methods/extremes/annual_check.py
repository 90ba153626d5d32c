"""Holding a model's return levels against those of the annual maxima themselves."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from climbridge.core.kernels import gev
from climbridge.core.kernels.gev import PARAMETERS
from climbridge.core.kernels.gev_likelihood import fit_cells
from climbridge.data.datasets.short_blocks import blocks_per_year
from climbridge.methods.extremes.sample import MaximaSample

DISAGREEMENT = "Levels disagree with the annual maxima"
_AGREEING = {10: (0.92, 1.15), 100: (0.85, 1.25)}  # ratios of levels, by return period; too low is the greater danger
_FEWEST_YEARS = 5
_MOST_PLACES = 500
_RESAMPLES = 100
_WEAK_PRIOR = (0.1, 0.2)


def disagreement(train: MaximaSample, predicted: xr.Dataset, mend: str) -> Iterator[str]:
    """A caution if, at the median place, the levels differ by more than a tolerance and by more than chance.

    The annual maxima are fitted by L-moments, which stay sound on few years, at each place alone.
    """
    blocks = blocks_per_year(train.maxima)
    annual = _annual_maxima(train, blocks)
    places = np.flatnonzero(np.isfinite(annual).sum(0) >= _FEWEST_YEARS)
    if not len(places):
        yield f"Levels unchecked: no place has {_FEWEST_YEARS} whole years, so no annual maxima can confirm them."
        return
    places = places[:: 1 + len(places) // _MOST_PLACES]
    annual = annual[:, places]
    annual = annual[np.isfinite(annual).any(1)]
    loc, scale, shape = (_at(predicted[name], train, places) for name in PARAMETERS)
    draws = np.random.default_rng(0).integers(len(annual), size=(_RESAMPLES, len(annual)))

    for period, (low, high) in _AGREEING.items():
        levels = gev.mixture_quantile((1 - 1 / period) ** (1 / blocks), loc, scale, shape)
        ratio = _median_ratio(levels, annual, period)
        if low < ratio < high:
            continue
        chance = np.std([np.log(_median_ratio(levels, annual[years], period)) for years in draws])
        if abs(np.log(ratio)) > 2 * np.nan_to_num(chance):
            yield f"{DISAGREEMENT}: at the median place the {period}-year level is {ratio:.2f} times theirs. {mend}"
            return


def _annual_maxima(train: MaximaSample, blocks: float) -> np.ndarray:
    """(year, place), and NaN where a year lacks over a fifth of its blocks."""
    y = np.where(train.usable(), train.maxima.values, np.nan).reshape(len(train.maxima), -1)
    years = train.years
    by_year = [y[years == year] for year in np.unique(years)]
    return np.array([np.where(np.isfinite(own).sum(0) >= 0.8 * blocks, np.fmax.reduce(own), np.nan) for own in by_year])


def _at(parameter: xr.DataArray, train: MaximaSample, places: np.ndarray) -> np.ndarray:
    """(block, place), for the blocks that trained. A parameter that does not change has one block."""
    sizes = dict(train.maxima.sizes)
    block = train.maxima.dims[0]
    varies = block in parameter.dims
    values = parameter.variable.set_dims(sizes | {block: sizes[block] if varies else 1}).transpose(*sizes).values
    values = values.reshape(len(values), -1)[:, places]
    trained = np.isfinite(train.maxima.values).reshape(len(train.maxima), -1)[:, places]
    return np.where(trained, values, np.nan) if varies else values


def _median_ratio(levels: np.ndarray, annual: np.ndarray, period: int) -> float:
    fits = np.array(fit_cells(annual, fewest=_FEWEST_YEARS, likelihood=False)[:3])
    if (dry := np.fmin.reduce(annual) == 0).any():  # L-moments cannot censor dry years
        fits[:, dry] = fit_cells(annual[:, dry], fewest=_FEWEST_YEARS, thresholds=0, prior=_WEAK_PRIOR)[:3]
    ratios = levels / gev.quantile(1 - 1 / period, *fits)
    ratios = ratios[(ratios > 0) & (levels > 0)]
    return float(np.median(ratios)) if len(ratios) else np.nan
