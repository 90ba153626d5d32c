"""Which maxima train, which validate and which test."""

import numpy as np
import xarray as xr

from climbridge.core.errors import ClimbridgeError

UNUSED, TRAIN, VALIDATION, TEST = range(-1, 3)
SQUARES_PER_FOLD = 5  # so that each fold is scattered over the region
_SHARES = (0.65, 0.8)  # 65% trains and 15% validates, as in Berthier


def by_years(years: xr.DataArray) -> xr.DataArray:
    """The first years train and the last test."""
    distinct = np.unique(years)
    if len(distinct) < 4:
        raise ClimbridgeError(f"{len(distinct)} years are too few to split. Give more, or set data.split=none.")
    share_before = (np.searchsorted(distinct, years) + 0.5) / len(distinct)
    return years.copy(data=np.digitize(share_before, _SHARES))


def by_region(east: xr.DataArray) -> xr.DataArray:
    """The west trains, the east tests, and a strip between them validates."""
    return east.copy(data=np.digitize(east, np.nanquantile(east, _SHARES)))


def by_squares(north: xr.DataArray, east: xr.DataArray, folds: int, fold: int) -> xr.DataArray:
    """Spatial cross-validation: squares of places are dealt to folds. One fold tests, and the next validates."""
    side = int(np.ceil(np.sqrt(SQUARES_PER_FOLD * folds)))

    def band(position: xr.DataArray) -> np.ndarray:
        scaled = side * (position - position.min()) / (position.max() - position.min() + 1e-12)
        return np.floor(np.minimum(scaled.values, side - 1))

    squares, square_of_place = np.unique(np.nan_to_num(band(north) * side + band(east)), return_inverse=True)
    if len(squares) < folds:
        raise ClimbridgeError(f"The places are too few for {folds} spatial folds. Set data.split=years.")
    # The deal ignores the run's seed, so that all runs on these data share their test places.
    dealt = np.random.default_rng(0).permutation(len(squares))
    turn = (dealt[square_of_place].reshape(east.shape) - fold) % folds
    return east.copy(data=np.select([turn == 0, turn == 1], [TEST, VALIDATION], TRAIN))
