"""The one place where named variables become channels, and back."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from climbridge.data.streaming import by_days


def pack(data: xr.Dataset, names: Sequence[str]) -> Any:
    """(time, channel, y, x), lazy if the data is. Stations become a grid of one row."""
    arrays = [by_days(data[name]).data for name in names]
    stacked = np.stack(arrays, axis=1)
    stacked = stacked[(slice(None), slice(None)) + (None,) * (4 - stacked.ndim)]
    return stacked if isinstance(stacked, np.ndarray) else stacked.rechunk({1: -1})


def unpack(fields: Any, names: Sequence[str], like: xr.Dataset) -> xr.Dataset:
    dropped = (0,) * (3 - like[names[0]].ndim)
    return like.assign({name: like[name].copy(data=fields[:, k, *dropped]) for k, name in enumerate(names)})
