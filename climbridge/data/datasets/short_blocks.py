"""Blocks shorter than a year: how many a year has, and which of their maxima are too light to follow a GEV."""

import math
from typing import Annotated

import numpy as np
import pydantic
import xarray as xr

from climbridge.core.errors import ClimbridgeError
from climbridge.core.kernels.gev_likelihood import FEWEST
from climbridge.data.calendars import Days

Censor = Annotated[float, pydantic.Field(ge=0, lt=1)] | None  # a share of the maxima; None is `censored_share`


def years_of(maxima: xr.DataArray) -> np.ndarray:
    """Each block's year: its `year`, or else that of its date. Without either, each block is a year."""
    if "year" in maxima.coords:
        return maxima["year"].values
    if _is_dated(maxima):
        return Days.of(maxima, str(maxima.dims[0])).climate_year
    return np.arange(len(maxima))


def _is_dated(maxima: xr.DataArray) -> bool:
    index = maxima.indexes.get(maxima.dims[0])
    return index is not None and (index.dtype.kind == "M" or isinstance(index, xr.CFTimeIndex))


def blocks_per_year(maxima: xr.DataArray) -> float:
    """The usual number of blocks in a year.

    Without dates, the maxima of each place are counted. A table's blocks are only as many as the fullest station's,
    and one station with two rows in a year does not make the others half-yearly.
    """
    _, counts = np.unique(years_of(maxima), return_counts=True)
    if not _is_dated(maxima) and counts.max() > 1:
        counts = counts_by_year(maxima)
        counts = counts[counts > 0] if counts.any() else np.ones(1, int)
    usual = np.median(counts)
    return float(usual if usual < 3 else np.quantile(counts, 0.8, method="nearest"))  # gaps only lower a count


def counts_by_year(maxima: xr.DataArray) -> np.ndarray:
    """(year, place): the number of maxima."""
    years, known = years_of(maxima), np.isfinite(maxima.values).reshape(len(maxima), -1)
    return np.stack([known[years == year].sum(0) for year in np.unique(years)])


def require_one_length(maxima: xr.DataArray) -> None:
    """Refuse a table in which some places have annual maxima, and others those of shorter blocks."""
    if _is_dated(maxima):
        return
    counts = counts_by_year(maxima)
    years = (counts > 0).sum(0)
    long_enough = years >= 5
    annual, shorter = (counts == 1).sum(0) > 0.9 * years, (counts > 1).sum(0) > 0.9 * years
    if (annual & long_enough).any() and (shorter & long_enough).any():
        raise ClimbridgeError(
            f"{(annual & long_enough).sum()} place(s) have one maximum a year, and {(shorter & long_enough).sum()} "
            "have several. Give annual maxima for all, or fit the two kinds apart."
        )


def months_of(maxima: xr.DataArray) -> str:
    """The months in which short blocks begin, as in "6 7 8". It is empty for annual or undated ones."""
    if not _is_dated(maxima) or blocks_per_year(maxima) == 1:
        return ""
    return " ".join(map(str, np.unique(Days.of(maxima, str(maxima.dims[0])).month)))


def censored_share(blocks: float) -> float:
    """Of n blocks a year, the highest sqrt(n) are kept, and at least two: 7 weeks, 3.5 months or 2 seasons."""
    kept = max(2, math.sqrt(blocks))
    return max(0, 1 - kept / blocks)


def thresholds(maxima: xr.DataArray, censor: float | None = None) -> np.ndarray:
    """For each place, the amount up to which its maxima are censored, or minus infinity if none are.

    That is the lowest share `censor` of them, as long as enough are left for a fit, and every dry block.
    """
    if censor == 0:
        return np.full(maxima.shape[1:], -np.inf)
    share = censored_share(blocks_per_year(maxima)) if censor is None else censor
    ordered = np.sort(maxima.values, axis=0).astype(float)  # gaps come last
    count = np.isfinite(ordered).sum(0)
    censored = np.minimum(np.floor(share * count + 1e-9).astype(int), count - FEWEST)
    highest_censored = np.take_along_axis(ordered, np.maximum(censored - 1, 0)[None], 0)[0]
    has_dry_blocks = ordered[0] == 0
    return np.where((censored > 0) | has_dry_blocks, highest_censored, -np.inf)
