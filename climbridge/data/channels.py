"""The one place where named variables become channels, and back."""

from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from climbridge.data.streaming import Whole, by_days, workspace


def pack(data: xr.Dataset, names: Sequence[str]) -> Any:
    """(time, channel, y, x), lazy if the data is. Stations become a grid of one row."""
    arrays = [by_days(data[name]).data for name in names]
    stacked = np.stack(arrays, axis=1)
    stacked = stacked[(slice(None), slice(None)) + (None,) * (4 - stacked.ndim)]
    return stacked if isinstance(stacked, np.ndarray) else stacked.rechunk({1: -1})


def pack_into_store(data: xr.Dataset, names: Sequence[str]) -> Whole:
    """`pack`, computed into a copy that may be changed: in memory, or if it is large in the scratch space."""
    arrays = [data[name].data for name in names]
    arrays = [array[(slice(None),) + (None,) * (4 - array.ndim)] for array in arrays]
    days, _, rows, columns = arrays[0].shape
    store = workspace((days, len(names), rows, columns), np.result_type(np.float32, *(a.dtype for a in arrays)))
    for channel, array in enumerate(arrays):
        region = (slice(None), slice(channel, channel + 1))
        if isinstance(array, np.ndarray):
            store[region] = array
        else:
            # In this process's threads: a cluster's workers could not write into its memory.
            da.store(array, store, lock=False, regions=region, scheduler="threads")  # type: ignore[arg-type]
    return store


def unpack(fields: Any, names: Sequence[str], like: xr.Dataset) -> xr.Dataset:
    dropped = (0,) * (3 - like[names[0]].ndim)
    return like.assign({name: like[name].copy(data=fields[:, k, *dropped]) for k, name in enumerate(names)})
