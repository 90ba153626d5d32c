"""Which maxima train, validate and test. Codes are 0, 1 and 2; -1 is unused."""

import numpy as np
import xarray as xr

from climbridge.core.errors import ClimbridgeError

TRAIN, VALIDATION, TEST = range(3)
_SHARES = (0.65, 0.8)  # 65% trains and 15% validates, as in Berthier's report


def by_years(years: xr.DataArray) -> xr.DataArray:
    """The first years train and the last test."""
    distinct = np.unique(years)
    if len(distinct) < 4:
        raise ClimbridgeError(f"{len(distinct)} years are too few to split. Give more, or set data.split=none.")
    return years.copy(data=np.digitize((np.searchsorted(distinct, years) + 0.5) / len(distinct), _SHARES))


def by_region(east: xr.DataArray) -> xr.DataArray:
    """The west trains, the east tests, and a strip between them validates."""
    return east.copy(data=np.digitize(east, np.nanquantile(east, _SHARES)))


def by_squares(north: xr.DataArray, east: xr.DataArray, folds: int, fold: int) -> xr.DataArray:
    """Spatial block cross-validation: squares are dealt to folds. One fold tests, and the next validates."""
    side = int(np.ceil(np.sqrt(5 * folds)))
    row, column = (
        np.minimum((side * (a - a.min()) / (a.max() - a.min() + 1e-12)).values, side - 1) // 1 for a in (north, east)
    )
    squares, place = np.unique(np.nan_to_num(row * side + column), return_inverse=True)
    if len(squares) < folds:
        raise ClimbridgeError(f"The places are too few for {folds} spatial folds. Set data.split=years.")
    # The deal ignores the run's seed, so that all runs on these data share their test places.
    turn = (np.random.default_rng(0).permutation(len(squares))[place].reshape(east.shape) - fold) % folds
    return east.copy(data=np.select([turn == 0, turn == 1], [TEST, VALIDATION], TRAIN))
