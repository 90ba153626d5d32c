"""What each part of the default earns, on validation years of three pairs. No test year is read."""

import logging
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr
from measure import print_table, real_data

from climbridge.baselines import Corrector, GaussianTransport, QuantileMapping
from climbridge.data import align, demo, open_climate
from climbridge.data.calendars import Period, select_period
from climbridge.evaluation.comparison import NOISE, RAW, Comparison, Method
from climbridge.evaluation.perfect_model import coarsened
from climbridge.evaluation.scorecard import Scorecard
from climbridge.training import UNIT

Pair = tuple[xr.Dataset, xr.Dataset]
STAGES: dict[str, Callable[[], Corrector]] = {
    "quantile mapping": QuantileMapping,
    "QDM marginals": lambda: GaussianTransport().marginals,
    "+ transport": lambda: GaussianTransport(persistence=False),
    "+ persistence": GaussianTransport,
    "+ network, no anchor": lambda: UNIT(anchor=0, validation_fraction=0),
    "+ anchor (the default)": lambda: UNIT(validation_fraction=0),
}


def iberia() -> tuple[Pair, Period, Period]:
    pair = align(*(open_climate(real_data() / "iberia" / name) for name in ("eobs.nc", "racmo_hist_on_eobs_grid.nc")))
    return pair, ("1982-12-01", "1990-02-28"), ("1990-12-01", "1996-02-29")


def perfect_model() -> tuple[Pair, Period, Period]:
    truth = open_climate(real_data() / "iberia" / "eobs_1991_2010.nc").load()
    return (truth, coarsened(truth, 4)), (1991, 2000), (2001, 2005)


def synthetic() -> tuple[Pair, Period, Period]:
    reference, model = (demo.simulate((1995, 2006), (14, 18), model=flag, seed=0) for flag in (False, True))
    return (reference, model), (1995, 2002), (2003, 2006)


CASES = {"Iberia": iberia, "perfect model": perfect_model, "demo": synthetic}


def rows(name: str) -> Iterator[dict[str, Any]]:
    pair, *periods = CASES[name]()
    train, held = ([select_period(data, period, name).load() for data in pair] for period in periods)
    methods = {stage: Method(make().fit(train[0], train[1]).apply(held[1])) for stage, make in STAGES.items()}
    values = Scorecard(Comparison(held[0], {RAW: Method(held[1]), **methods}, train[0]), resamples=0).values
    heat = "tas" if "tas" in pair[0] else "tasmax"
    keys = [
        "ssim",
        "pr_spatial_corr",
        "pr_roughness",
        f"{heat}_roughness",
        f"pr_{heat}_corr",
        "pr_lag1",
        "pr_weather_kept",
    ]
    for stage in (*STAGES, NOISE):
        scores = {key.replace(heat, "tas"): values[key].get(stage, np.nan) for key in keys}
        yield {"pair": name, "stage": stage, **{key: f"{v:.3f}" if np.isfinite(v) else "" for key, v in scores.items()}}


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print_table(row for name in sys.argv[1:] or CASES for row in rows(name))
