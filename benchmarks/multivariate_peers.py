"""MBCn and dOTC from xsdba, and R2D2 from SBCK, on the joint distribution of all cells and variables."""

from collections.abc import Callable
from functools import partial

import numpy as np
import SBCK
import xarray as xr
import xsdba

TRACE = 0.05  # mm d-1


def _labelled(values: np.ndarray) -> xr.DataArray:
    """xsdba wants reference and history on the same days, and names for its variables."""
    time = xr.date_range("2000-01-01", periods=len(values), calendar="noleap", use_cftime=True)
    columns = {f"v{k:04d}": ("time", column, {"units": ""}) for k, column in enumerate(values.T)}
    return xsdba.stack_variables(xr.Dataset(columns, {"time": time}))


def _in_pieces(adjust: Callable[[xr.DataArray], xr.DataArray], run: np.ndarray, days: int) -> np.ndarray:
    """xsdba wants runs as long as the history, so ours is cut, and repeated to fill the last piece."""
    pieces = np.resize(run, (-(-len(run) // days), days, run.shape[1]))
    return np.concatenate([adjust(_labelled(piece)).transpose("time", ...).values for piece in pieces])[: len(run)]


def _mbcn(reference: np.ndarray, historical: np.ndarray, run: np.ndarray, rain: np.ndarray) -> np.ndarray:
    """With 100 rotations, where its default is 20, for the sake of the many dimensions."""
    ref, hist = _labelled(reference), _labelled(historical)  # xsdba's names
    model = xsdba.MBCn.train(ref, hist, base_kws={"nquantiles": 50, "group": "time"}, n_iter=100)
    kinds = {str(name): {"kind": "*" if wet else "+"} for name, wet in zip(ref.multivar.values, rain)}
    return _in_pieces(lambda piece: model.adjust(piece, ref, hist, base_kws_vars=kinds), run, len(historical))


def _dotc(reference: np.ndarray, historical: np.ndarray, run: np.ndarray, rain: np.ndarray) -> np.ndarray:
    """Narrow bins, as a value is drawn anywhere within its bin."""
    adjust = partial(xsdba.dOTC.adjust, _labelled(reference), _labelled(historical), bin_width=0.01)
    return _in_pieces(adjust, run, len(historical))


def _r2d2(reference: np.ndarray, historical: np.ndarray, run: np.ndarray, rain: np.ndarray) -> np.ndarray:
    """It keeps the weather of one dimension, here temperature in the middle of the domain."""
    model = SBCK.R2D2(refs=[int(np.flatnonzero(~rain)[np.count_nonzero(~rain) // 2])])
    model.fit(reference, historical, run)
    return model.predict(run)


def correct(name: str, reference: xr.Dataset, historical: xr.Dataset, run: xr.Dataset) -> xr.Dataset:
    peer: Callable[..., np.ndarray] = {"MBCn": _mbcn, "dOTC": _dotc, "R2D2": _r2d2}[name]
    np.random.seed(0)
    stacks = [data[list(run)].to_dataarray().transpose("time", ...) for data in (reference, historical, run)]
    used = np.logical_and.reduce([stack.notnull().all("time").values for stack in stacks])
    rain = np.broadcast_to((stacks[0]["variable"].values == "pr")[:, None, None], used.shape)[used]
    tables = [stack.values[:, used].astype(float) for stack in stacks]
    tables = [np.where(rain & (t < TRACE), np.random.uniform(1e-4, TRACE, t.shape), t) for t in tables]
    days = min(len(tables[0]), len(tables[1]))
    corrected = peer(tables[0][:days], tables[1][:days], tables[2], rain)
    out = np.full(stacks[2].shape, np.nan)
    out[:, used] = np.where(rain & (corrected < TRACE), 0, corrected)
    return run.copy(data={name: out[:, k] for k, name in enumerate(run)})
