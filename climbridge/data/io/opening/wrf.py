"""The output of WRF, as it is written."""

from pathlib import Path

import numpy as np
import xarray as xr

from climbridge.core.errors import ClimbridgeError
from climbridge.data.chunking import days_per_chunk
from climbridge.data.io import marks

_JITTER = 0.25  # of a cell; the first frame's positions may come from another program than the others'
_MERCATOR = 3  # WRF's number for the projection whose rows run east


def from_wrf(data: xr.Dataset, path: Path) -> xr.Dataset:
    """WRF repeats its positions at every step, and may empty its rain totals into counted buckets."""
    data = _with_true_winds(_fixed_positions(data, path))
    if "Times" in data.coords and "XTIME" in data.variables:
        data = data.drop_vars("XTIME")  # minutes in single precision go wrong after a few decades
    kinds = [name for name in ("RAINC", "RAINNC") if name in data]
    for name in kinds:
        data[name] = _with_buckets(data, name, path).assign_attrs(data[name].attrs | {marks.LIKELY_TOTAL: 1})
    if len(kinds) == 2 and "pr" not in data:  # summed first, since one of them may not change for months
        data["pr"] = (_lazy(data.RAINC) + _lazy(data.RAINNC)).assign_attrs(
            units=data.RAINNC.attrs.get("units", "mm"), **{marks.LIKELY_TOTAL: 1}
        )
    return data


def _with_buckets(data: xr.Dataset, name: str, path: Path) -> xr.DataArray:
    bucket = float(data.attrs.get("BUCKET_MM", -1))
    if bucket > 0 and f"I_{name}" not in data:
        raise ClimbridgeError(f"{path}: has BUCKET_MM={bucket:g}, but no I_{name} to count the buckets. Add it.")
    return _lazy(data[name]) + bucket * _lazy(data[f"I_{name}"]) if bucket > 0 else data[name]


def _lazy(array: xr.DataArray) -> xr.DataArray:
    return array.chunk({array.dims[0]: days_per_chunk(array.shape, np.dtype(float))}).astype(float)


def _fixed_positions(data: xr.Dataset, path: Path) -> xr.Dataset:
    """Those of the last frame."""
    for name in ("XLAT", "XLONG"):
        if name in data.variables and data[name].ndim == 3:
            frames = data[name].variable
            last, others = frames[-1].values, frames[sorted({0, len(frames) // 2})].values
            cell = max(np.median(np.abs(np.diff(last, axis=axis))) if last.shape[axis] > 1 else 0 for axis in (0, 1))
            if np.abs(others - last).max() > _JITTER * cell + 1e-4:
                raise ClimbridgeError(f"{path}: its {name} changes in time, as in a moving nest. Regrid it first.")
            data = data.assign_coords({name: frames[-1]})
    return data


def _with_true_winds(data: xr.Dataset) -> xr.Dataset:
    """U10 and V10 follow the grid's rows and columns, which are turned from east and north by the angle alpha."""
    winds = [name for name in ("U10", "V10") if name in data]
    is_wrf = "MAP_PROJ" in data.attrs or {"XLAT", "COSALPHA"} & set(data.variables)
    if not is_wrf or data.attrs.get("MAP_PROJ") == _MERCATOR:
        return data
    if len(winds) < 2 or not {"COSALPHA", "SINALPHA"} <= set(data.variables):
        return data.assign({name: data[name].assign_attrs({marks.ALONG_GRID: 1}) for name in winds})
    u, v, cos, sin = (_lazy(data[name]) for name in ("U10", "V10", "COSALPHA", "SINALPHA"))
    eastward, northward = u * cos - v * sin, v * cos + u * sin
    turned = {"U10": eastward.astype(np.float32), "V10": northward.astype(np.float32)}
    return data.assign({name: wind.assign_attrs(data[name].attrs) for name, wind in turned.items()})
