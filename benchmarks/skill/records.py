"""What corrections do to the 100-year daily rainfall, on five long gauges and eight CMIP6 models.

Levels are those of a GEV by L-moments. With `ours` as an argument, the other libraries are left out.
"""

import itertools
import logging
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from benchmarks.measure import print_table, real_data
from climbridge.baselines import CDFt, Corrector, GaussianTransport, QuantileDeltaMapping, QuantileMapping
from climbridge.core.kernels import gev
from climbridge.core.kernels.gev_likelihood import fit_cells
from climbridge.data import open_climate

Years = dict[int, np.ndarray]  # the 365 days of each whole year
Correction = Callable[[xr.DataArray, xr.DataArray, xr.DataArray], np.ndarray]
DRAWS = 40  # for each gauge
OURS: dict[str, Callable[[], Corrector]] = {
    "qdm": QuantileDeltaMapping,
    "transport": GaussianTransport,
    "qdm, published=true": partial(QuantileDeltaMapping, published=True),
    "cdft": CDFt,
    "cdft, pool_tail=true": partial(CDFt, pool_tail=True),
    "qm": QuantileMapping,
    "qm, pool_tail=true": partial(QuantileMapping, pool_tail=True),
}


def whole_years(rain: xr.DataArray) -> Years:
    """The few missing days of a nearly whole year count as dry, and so do the five that a 360-day year lacks."""
    rain = rain.load().convert_calendar("noleap", align_on="year", missing=np.nan)
    years = {int(year): days.values.ravel() for year, days in rain.groupby("time.year") if len(days) == 365}
    return {year: np.nan_to_num(days) for year, days in years.items() if np.isnan(days).sum() <= 5}


def gauges() -> list[Years]:
    rain = xr.load_dataset(real_data() / "gauges" / "long_daily.nc").pr
    return [whole_years(rain.sel(station=station)) for station in rain.station]


def models() -> list[Years]:
    paths = sorted((real_data() / "cmip6").glob("*_historical.nc"))
    runs = [(path, path.with_name(path.name.replace("historical", "ssp585"))) for path in paths]
    return [whole_years(open_climate(past).pr) | whole_years(open_climate(future).pr) for past, future in runs]


def as_places(series: Sequence[np.ndarray]) -> xr.DataArray:
    time = xr.date_range("1981-01-01", periods=len(series[0]), calendar="noleap", use_cftime=True)
    return xr.DataArray(np.transpose(series), {"time": time}, ("time", "place"), "pr", {"units": "mm d-1"})


def level(rain: np.ndarray | xr.DataArray) -> np.ndarray:
    maxima = np.asarray(rain, float).reshape(-1, 365, rain.shape[1]).max(1)
    fits = fit_cells(maxima, fewest=5, likelihood=False)
    return gev.quantile(1 - 1 / 100, fits.loc, fits.scale, fits.shape)


def perfect_model(records: list[Years], wet_share: float | None) -> list[xr.DataArray]:
    """Three separate draws of 30 of a gauge's years. With `wet_share`, wet days are dried at random to leave that."""
    rng, draws = np.random.default_rng(0), []
    for years in records * DRAWS:
        drawn = rng.permutation(list(years.values()))[:90].reshape(3, -1)
        if wet_share:
            drawn *= rng.random(drawn.shape) < wet_share / np.mean(drawn >= 0.1)
        draws.append(drawn)
    return [as_places(series) for series in zip(*draws)]


def model_to_gauge(records: list[Years], runs: list[Years], past: range, later: range) -> list[xr.DataArray]:
    """Every model is corrected to the last 30 whole years of every gauge."""
    triples = [
        (np.ravel(list(gauge.values())[-30:]), *(np.ravel([run[year] for year in years]) for years in (past, later)))
        for gauge, run in itertools.product(records, runs)
    ]
    return [as_places(series) for series in zip(*triples)]


def by_ours(make: Callable[[], Corrector], *cubes: xr.DataArray) -> np.ndarray:
    """The places are unrelated, so the transport gets one at a time."""
    if make is not GaussianTransport:
        return make().fit(*cubes[:2]).apply(cubes[2]).values
    places = [[cube[:, [place]] for cube in cubes] for place in range(cubes[0].shape[1])]
    return np.hstack([make().fit(reference, historical).apply(run).values for reference, historical, run in places])


def corrections() -> dict[str, Correction]:
    found: dict[str, Correction] = {name: partial(by_ours, make) for name, make in OURS.items()}
    if "ours" in sys.argv[1:]:
        return found
    from benchmarks.peers import PEERS, by_month, ibicus_rain

    return found | {
        "xsdba's QDM": lambda *cubes: by_month(PEERS["QDM"]["xsdba"], list(cubes)),
        "ibicus's QDM": partial(ibicus_rain, "QuantileDeltaMapping"),
        "ibicus's ISIMIP": partial(ibicus_rain, "ISIMIP"),
    }


def rows() -> Iterator[dict[str, Any]]:
    records, runs = gauges(), models()
    perfect = {"gauges": perfect_model(records, None), "1% wet": perfect_model(records, 0.01)}
    real = {
        "even years": model_to_gauge(records, runs, range(1951, 2011, 2), range(1952, 2011, 2)),
        "2070-2099": model_to_gauge(records, runs, range(1981, 2011), range(2070, 2100)),
    }
    for name, correct in corrections().items():
        row: dict[str, Any] = {"method": name}
        for label, cubes in perfect.items() if "ibicus" not in name else ():  # which would take an hour
            found, wanted = level(correct(*cubes)), level(cubes[2])
            row[label] = float(np.nanmean(found) / wanted.mean())
            row[f"{label}: scatter"] = float(np.nanstd(np.log(found / wanted)))
        for label, (reference, historical, run) in real.items():
            present, later = (level(correct(reference, historical, each)) for each in (historical, run))
            errors = np.log(later / present) - np.log(level(run) / level(historical))
            row |= {f"{label}: bias": float(errors.mean()), f"{label}: rms": float(np.sqrt(np.mean(errors**2)))}
        yield row | {"present level": float(np.mean(present / level(reference)))}


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print_table(rows())
