"""What each part of the default earns, on validation years of three pairs. No test year is read.

Each fit's scores are kept in the folder given, and are not made twice. Names of pairs after it choose among them.
"""

import json
import logging
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from benchmarks.measure import print_table, real_data, spread
from climbridge.baselines import Corrector, GaussianTransport, QuantileDeltaMapping
from climbridge.core.files import write_json
from climbridge.data import align, open_climate
from climbridge.data.calendars import Period, select_period
from climbridge.data.spatial.coarsening import without_detail
from climbridge.evaluation.comparison import NOISE, RAW, Comparison, Method
from climbridge.evaluation.scorecard import Scorecard
from climbridge.evaluation.scores import spatial
from climbridge.models import UNIT, Refiner

Pair = tuple[xr.Dataset, xr.Dataset]
SEEDS = (0, 1)
KEYS = ("ssim", "pr_spatial_corr", "pr_roughness", "tas_spatial_corr", "tas_roughness", "pr_tas_corr", "pr_lag1",
        "tas_lag1", "pr_weather_kept")  # fmt: skip
# The last weights are kept, so that the choice of a checkpoint cannot hide what a loss does.
unit = partial(UNIT, validation_fraction=0)
STAGES: dict[str, list[Callable[[], Corrector]]] = {
    "qdm": [QuantileDeltaMapping],
    "transport, plain ranks": [partial(GaussianTransport, scores="ranks")],
    "transport, no persistence": [partial(GaussianTransport, persistence=False)],
    "transport": [GaussianTransport],
    "refiner": [partial(Refiner, validation_fraction=0)],
    "unit, no adversaries": [partial(unit, adversarial=0, seed=seed) for seed in SEEDS],
    "unit, no cycle": [partial(unit, cycle=0, seed=seed) for seed in SEEDS],
    "unit": [partial(unit, seed=seed) for seed in SEEDS],
}


def iberia() -> tuple[Pair, Period, Period]:
    pair = align(*(open_climate(real_data() / "iberia" / name) for name in ("eobs.nc", "racmo_hist_on_eobs_grid.nc")))
    return pair, ("1982-12-01", "1990-02-28"), ("1990-12-01", "1996-02-29")


def all_seasons() -> xr.Dataset:
    """E-OBS, with the middle of each day's range as its temperature."""
    data = open_climate(real_data() / "iberia" / "eobs_1991_2010.nc").load()
    return data.assign(tas=((data.tasmin + data.tasmax) / 2).assign_attrs(units="degC")).drop_vars(["tasmin", "tasmax"])


def perfect_model() -> tuple[Pair, Period, Period]:
    reference = all_seasons()
    return (reference, without_detail(reference, 4)), (1991, 2000), (2001, 2005)


def ncep() -> tuple[Pair, Period, Period]:
    return align(all_seasons(), open_climate(real_data() / "iberia" / "ncep_1991_2010.nc")), (1991, 2000), (2001, 2005)


PAIRS = {"Iberia": iberia, "perfect model": perfect_model, "NCEP": ncep}


def scores(train: list[xr.Dataset], held: list[xr.Dataset], corrected: xr.Dataset | None) -> dict[str, float]:
    """Of a correction of the held-out years; without one, of the reference's own training years."""
    methods = {RAW: Method(held[1]), "ours": Method(held[1] if corrected is None else corrected)}
    values = Scorecard(Comparison(held[0], methods, train[0]), resamples=0).values
    label, fields = (NOISE, train[0]) if corrected is None else ("ours", corrected)
    valid = (held[0].tas.notnull().all("time") & fields.tas.notnull().all("time")).values
    power, reference_power = (spatial.spectrum(data.tas.values, valid)[1][-1] for data in (fields, held[0]))
    found = {key: values[key][label] for key in KEYS if label in values.get(key, {})}
    return found | {"tas_grid_power": float(power / reference_power)}


def rows(name: str, folder: Path) -> Iterator[dict[str, Any]]:
    pair, *periods = PAIRS[name]()
    train, held = ([select_period(data, period, name).load() for data in pair] for period in periods)
    for stage, makers in STAGES.items():
        paths = [folder / f"{name}, {stage}, {number}.json" for number in range(len(makers))]
        for path, make in zip(paths, makers):
            if not path.exists():
                write_json(path, scores(train, held, make().fit(train[0], train[1]).apply(held[1])))
        yield {"pair": name, "stage": stage, **_cells([json.loads(path.read_text()) for path in paths])}
    yield {"pair": name, "stage": NOISE, **_cells([scores(train, held, None)])}


def _cells(fits: list[dict[str, float]]) -> dict[str, str]:
    return {key: spread([fit[key] for fit in fits if np.isfinite(fit.get(key) or np.nan)], 3) for key in fits[0]}


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    kept = Path(sys.argv[1] if sys.argv[1:] else "runs/ablation")
    print_table(row for name in sys.argv[2:] or PAIRS for row in rows(name, kept))
