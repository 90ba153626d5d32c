"""Other libraries' corrections behind one signature: (reference, historical, run) -> corrected values, time first."""

import logging
import multiprocessing
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import cmethods
import numpy as np
import xarray as xr
import xsdba
from ibicus import debias

Peer = Callable[[xr.DataArray, xr.DataArray, xr.DataArray], np.ndarray]
warnings.simplefilter("ignore")
logging.getLogger("ibicus").setLevel(logging.ERROR)
_NO_WINDOWS = {"running_window_mode": False, "running_window_mode_over_years_of_cm_future": False}
_job: tuple[Any, ...] = ()  # forked workers inherit it, so that no input is copied


def _ibicus(method: str, *cubes: xr.DataArray, inverse: str = "inverted_cdf") -> np.ndarray:
    """Fastest without running windows and with step functions. It takes rain in kg m-2 s-1, on a grid."""
    rain = cubes[0].name == "pr"
    variable, unit = ("pr", 86400) if rain else ("tas", 1)
    if method == "QM":
        model = debias.QuantileMapping.from_variable(
            variable, mapping_type="nonparametric", detrending="no_detrending", **_NO_WINDOWS
        )
    else:
        kind = debias.CDFt if method == "CDFt" else debias.QuantileDeltaMapping
        quick = {"iecdf_method": inverse} if method == "CDFt" else {"mapping_type": "nonparametric"}
        model = kind.from_variable(variable, ecdf_method="step_function", **quick, **_NO_WINDOWS)
    arrays = [cube.values.reshape(len(cube), 1, -1) / unit for cube in cubes]
    return model.apply(*arrays, progressbar=False).reshape(cubes[2].shape) * unit


def ibicus_rain(method: str, *cubes: xr.DataArray) -> np.ndarray:
    """One of its methods with its own defaults for rain, but that the running window moves by a month at a time."""
    model = getattr(debias, method).from_variable("pr", running_window_step_length=31)
    arrays = [cube.values.reshape(len(cube), 1, -1).astype(float) / 86400 for cube in cubes]
    dates = [cube.convert_calendar("standard", use_cftime=False).time.values.astype("M8[D]") for cube in cubes]
    times = dict(zip(("time_obs", "time_cm_hist", "time_cm_future"), dates))
    np.random.seed(0)  # it draws from the global generator
    return model.apply(*arrays, progressbar=False, failsafe=True, **times).reshape(cubes[2].shape) * 86400


def _xsdba(method: str, reference: xr.DataArray, historical: xr.DataArray, run: xr.DataArray) -> np.ndarray:
    rain = reference.name == "pr"
    if rain:  # as its documentation advises for ratios
        reference, historical, run = (
            xsdba.processing.jitter_under_thresh(a, "0.05 mm/d") for a in (reference, historical, run)
        )
    # It wants the same days in both, which two calendars do not have.
    days = min(len(reference), len(historical))
    historical = historical[:days].assign_coords(time=reference.time[:days])
    kind = xsdba.EmpiricalQuantileMapping if method == "QM" else xsdba.QuantileDeltaMapping
    model = kind.train(reference[:days], historical, nquantiles=100, kind="*" if rain else "+", group="time")
    return model.adjust(run, interp="nearest", extrapolation="constant").transpose(*run.dims).values


def _cmethods(method: str, reference: xr.DataArray, historical: xr.DataArray, run: xr.DataArray) -> np.ndarray:
    name, kind = "quantile_mapping" if method == "QM" else "quantile_delta_mapping", "*" if run.name == "pr" else "+"
    axes = {"obs": "observed_day", "simh": "historical_day", "simp": "time"}
    obs, simh, simp = (cube.rename(time=axis) for cube, axis in zip((reference, historical, run), axes.values()))
    result = cmethods.adjust(name, obs, simh, simp, n_quantiles=100, kind=kind, input_core_dims=axes)
    return result[run.name].transpose(*run.dims).values


PEERS: dict[str, dict[str, Peer]] = {
    method: {
        name: partial(peer, method)
        for name, peer in (("ibicus", _ibicus), ("xsdba", _xsdba), ("python-cmethods", _cmethods))
        if method != "CDFt" or name == "ibicus"
    }
    for method in ("QM", "QDM", "CDFt")
}
PEERS["CDFt"]["ibicus, linear inverse"] = partial(_ibicus, "CDFt", inverse="linear")  # its default, and ours


def _one_month(month: int) -> np.ndarray:
    peer, cubes, months = _job
    return peer(*(cube[own == month] for cube, own in zip(cubes, months)))


def by_month(peer: Peer, cubes: list[xr.DataArray], processes: int = 1) -> np.ndarray:
    """A loop over months is faster than any peer's own grouping."""
    global _job
    months = [cube.time.dt.month.values for cube in cubes]
    _job, wanted, out = (peer, cubes, months), np.unique(months[2]), np.empty_like(cubes[2].values)
    if processes == 1:
        parts = list(map(_one_month, wanted))
    else:
        with multiprocessing.get_context("fork").Pool(processes) as pool:
            parts = pool.map(_one_month, wanted)
    for month, part in zip(wanted, parts):
        out[months[2] == month] = part
    return out
