"""The one place where named variables become channels, and back."""

from collections.abc import Sequence

import dask.array as da
import numpy as np
import xarray as xr

from climbridge.data.scratch import Whole, workspace
from climbridge.data.streaming import by_days

Array = np.ndarray | da.Array


def pack(data: xr.Dataset, names: Sequence[str]) -> Array:
    """(day, channel, y, x), lazy if the data is. Stations become a grid of one row."""
    channels = [_as_channel(by_days(data[name]).data) for name in names]
    fields: Array = np.concatenate(channels, axis=1)
    return fields if isinstance(fields, np.ndarray) else fields.rechunk({1: -1})


def pack_into_store(data: xr.Dataset, names: Sequence[str]) -> Whole:
    """`pack`, computed into a copy that may be changed: in memory, or if it is large in the scratch space."""
    channels = [_as_channel(data[name].data) for name in names]
    days, _, rows, columns = channels[0].shape
    dtype = np.result_type(np.float32, *(channel.dtype for channel in channels))
    store = workspace((days, len(names), rows, columns), dtype)
    for number, channel in enumerate(channels):
        region = (slice(None), slice(number, number + 1))
        if isinstance(channel, np.ndarray):
            store[region] = channel
        else:
            # In this process's threads: a cluster's workers could not write into its memory.
            da.store(channel, store, lock=False, regions=region, scheduler="threads")  # type: ignore[arg-type]
    return store


def unpack(fields: Array, names: Sequence[str], like: xr.Dataset) -> xr.Dataset:
    """The way back: each channel as the variable of its name, with the labels of `like`."""
    arrays = {}
    for channel, name in enumerate(names):
        values = fields[:, channel]
        while values.ndim > like[name].ndim:  # an axis that `pack` added
            values = values[:, 0]
        arrays[name] = like[name].copy(data=values)
    return like.assign(arrays)


def _as_channel(values: Array) -> Array:
    """(day, 1, y, x), from one variable on a grid, at stations or at one place."""
    new_axes = (np.newaxis,) * (4 - values.ndim)
    return values[:, *new_axes]
