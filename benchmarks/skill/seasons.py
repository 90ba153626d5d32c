"""The seasonal cycle and the change signal on all-season data, and the two tests of stability."""

import logging
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from benchmarks.measure import print_table, real_data
from climbridge.baselines import Corrector, GaussianTransport, QuantileDeltaMapping
from climbridge.data import align, open_climate
from climbridge.data.calendars import Period, select_period
from climbridge.data.datasets.daily import Pair
from climbridge.models import UNIT
from climbridge.training import Trainer

METHODS: dict[str, Callable[[], Corrector]] = {
    "qdm": QuantileDeltaMapping,
    "transport": GaussianTransport,
    "unit": UNIT,
}
TEMPERATURES = ("tas", "tasmin", "tasmax")


def pairs() -> Iterator[tuple[list[xr.Dataset], Period, Period]]:
    """The reference, the historical run and the projection, with the training and the held-out years."""
    folder = real_data() / "cmip6"
    for path in sorted(folder.glob("*_historical.nc")):
        future = path.with_name(path.name.replace("historical", "ssp585"))
        yield [open_climate(file) for file in (folder / "reference.nc", path, future)], (1950, 1997), (1998, 2014)
    names = ("obs_hist_coarse.nc", "sim_hist_coarse.nc", "sim_fut_coarse.nc")
    yield [open_climate(real_data() / "isimip" / name) for name in names], (1979, 2005), (2006, 2014)


def monthly_errors(corrected: xr.Dataset, reference: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Of each month's mean in each cell: rain's in percent, and the temperatures' in K."""
    of_corrected, of_reference = (data.groupby("time.month").mean() for data in (corrected, reference))
    heat = [
        abs(of_corrected[name] - of_reference[name]).values.ravel() for name in TEMPERATURES if name in of_corrected
    ]
    return 100 * abs(of_corrected.pr / of_reference.pr - 1).values.ravel(), np.concatenate(heat)


def change_errors(raw: list[xr.Dataset], corrected: list[xr.Dataset]) -> tuple[float, float]:
    """The worst cell's distance from the model's change: in points of rain, and in K."""
    (past, future), (corrected_past, corrected_future) = (
        [data.mean("time") for data in pair] for pair in (raw, corrected)
    )
    rain = 100 * abs(corrected_future.pr / corrected_past.pr - future.pr / past.pr)
    warming = abs((corrected_future - corrected_past) - (future - past))
    return float(rain.max()), max(float(warming[name].max()) for name in TEMPERATURES if name in warming)


def seasonal_cycle(make: Callable[[], Corrector]) -> dict[str, float]:
    """The worst over all pairs, but the mean for the held-out months."""
    found = []
    for (reference, historical, future), training, held_out in pairs():
        names = [name for name in reference if name in historical]
        reference, historical = align(reference[names], historical[names])
        future = align(reference, future[names], to="reference")[1].load()
        train = Pair(*(select_period(data, training, "").load() for data in (reference, historical)))
        model = make().fit(*train)
        corrected = model.apply(train.historical)
        later = [select_period(data, held_out, "").load() for data in (reference, historical)]
        last = [data.isel(time=data.time.dt.year >= 2070) for data in (future, model.apply(future))]
        found.append(
            [
                *(errors.max() for errors in monthly_errors(corrected, train.reference)),
                *(errors.mean() for errors in monthly_errors(model.apply(later[1]), later[0])),
                *change_errors([train.historical, last[0]], [corrected, model.apply(last[0])]),
                *change_errors([train.historical, last[0]], [corrected, last[1]]),
            ]
        )
    labels = ["month (%)", "month (K)", "held out (%)", "held out (K)", "change (points)", "change (K)"]
    labels += ["change, cut from the whole run (points)", "change, cut (K)"]
    return {k: float(np.mean(v) if "held" in k else np.max(v)) for k, v in zip(labels, np.transpose(found))}


def stability(make: Callable[[], Corrector]) -> dict[str, float]:
    """E-OBS as its own model; then RACMO22E with and without its first winter."""
    files = ("eobs.nc", "racmo_hist_on_eobs_grid.nc")
    reference, historical = (data.load() for data in align(*(open_climate(real_data() / "iberia" / f) for f in files)))
    training = [select_period(data, ("1982-12", "1996-02"), "") for data in (reference, historical)]
    same = make().fit(training[0], training[0]).apply(reference)
    model = make().fit(*training)
    change = model.apply(historical.sel(time=slice("1983-12", None))) - model.apply(historical)
    return {
        "own model: rms (K)": float(np.sqrt(((same.tas - reference.tas) ** 2).mean())),
        "own model: rain's correlation": float(xr.corr(same.pr, reference.pr)),
        "a winter less: rms (K)": float(np.sqrt((change.tas**2).mean())),
        "largest (K)": float(abs(change.tas).max()),
        "rms (mm)": float(np.sqrt((change.pr**2).mean())),
        "largest (mm)": float(abs(change.pr).max()),
    }


def rows(measure: Callable[[Callable[[], Corrector]], dict[str, float]]) -> Iterator[dict[str, Any]]:
    return ({"method": name, **measure(make)} for name, make in METHODS.items())


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    with Trainer(max_steps=20).at():  # the network only orders values, so longer training cannot move a monthly mean
        print_table(rows(seasonal_cycle))
    print_table(rows(stability))
