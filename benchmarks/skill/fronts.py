"""A synthetic pair with a known true translation, which no linear map can learn.

The model's temperature is a smooth Gaussian field. In the truth, warm air has been carried to the north-east and cold
air to the south-west, which steepens one side of every wave into a front. The model's rain is as patchy when it is
heavy as when it is light. The truth's heavy rain falls from unbroken sheets, and its light rain in showers.

Each fit's scores are kept in the folder given, and are not made twice.
"""

import json
import logging
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy import ndimage, signal, special

from benchmarks.measure import print_table, spread
from climbridge.baselines import Corrector, GaussianTransport, QuantileDeltaMapping
from climbridge.core.files import write_json
from climbridge.evaluation import score
from climbridge.models import UNIT, Refiner

SHAPE = (26, 36)
MARGIN = 6  # cells beyond the edges, from which air is carried in
CARRIED = (1.0, 1.3)  # rows and columns, for each standard deviation of warmth
KEYS = ("tas_gradient_skew", "tas_gradient_kurtosis", "tas_rmse", "tas_roughness", "pr_clustering", "pr_area_p99",
        "pr_rmse", "pr_weather_kept")  # fmt: skip
STAGES: dict[str, list[Callable[[], Corrector]]] = {
    "qdm": [QuantileDeltaMapping],
    "transport": [GaussianTransport],
    "refiner": [Refiner],
    "unit, adversarial=0": [partial(UNIT, adversarial=0)],
    "unit, gradients=0 extremes=0": [partial(UNIT, gradients=0, extremes=0)],
    "unit": [partial(UNIT, seed=seed) for seed in range(3)],
}


def gaussian_field(rng: np.random.Generator, days: int, cells: float) -> np.ndarray:
    """With unit variance, patterns of about so many cells, and a correlation of 0.5 from day to day."""
    white = rng.standard_normal((days, *(side + 2 * MARGIN for side in SHAPE)))
    lasting = signal.lfilter([1], [1, -0.5], white, axis=0)
    smooth = ndimage.gaussian_filter(lasting, cells, mode="wrap", axes=(1, 2))
    return smooth / smooth.std()


def carried(warmth: np.ndarray, steps: int = 8) -> np.ndarray:
    """Burgers' equation by semi-Lagrangian steps: the air moves at a speed that is its own warmth."""
    day, row, column = np.indices(warmth.shape, dtype=float)
    for _ in range(steps):
        origin = [day, row - CARRIED[0] / steps * warmth, column - CARRIED[1] / steps * warmth]
        warmth = ndimage.map_coordinates(warmth, origin, order=1, mode="grid-wrap")
    return warmth


def winters(seed: int, first: int, last: int) -> tuple[xr.Dataset, xr.Dataset]:
    """The model's days, and their true translation."""
    dates = xr.date_range(f"{first - 1}-12-01", f"{last}-02-28")
    dates = dates[dates.month.isin([12, 1, 2])]
    rng = np.random.default_rng(seed)
    warmth, storms, showers = (gaussian_field(rng, len(dates), cells) for cells in (2.2, 3.5, 0.9))
    patchiness = 0.1 + 0.7 * special.ndtr(1 - 1.5 * storms)

    def dataset(tas: np.ndarray, wetness: np.ndarray, intensity: float) -> xr.Dataset:
        pr = intensity * np.expm1(0.8 * (wetness / wetness.std()).clip(min=0))
        fields = {"pr": (pr, "mm d-1"), "tas": (tas, "degC")}
        arrays = {
            name: (("time", "lat", "lon"), values[:, MARGIN:-MARGIN, MARGIN:-MARGIN].astype("f4"), {"units": units})
            for name, (values, units) in fields.items()
        }
        return xr.Dataset(arrays, {"time": dates, "lat": 48 + np.arange(SHAPE[0]) / 5, "lon": np.arange(SHAPE[1]) / 5})

    model = dataset(2 + 4.5 * warmth, storms + np.sqrt(np.mean(patchiness**2)) * showers, 5)
    return model, dataset(4 + 4 * carried(warmth), storms + patchiness * showers, 7)


def rows(folder: Path) -> Iterator[dict[str, Any]]:
    """The three records have weather of their own."""
    (_, reference), (historical, _) = winters(1, 1981, 2000), winters(2, 1981, 2000)
    run, truth = winters(3, 2001, 2010)
    for stage, makers in STAGES.items():
        paths = [folder / f"{stage}, {number}.json" for number in range(len(makers))]
        for path, make in zip(paths, makers):
            if not path.exists():
                start = time.process_time()
                model = make().fit(reference, historical)
                taken = time.process_time() - start
                table = score(truth, {stage: model.apply(run)}, raw=run, paired=True)
                write_json(path, {key: float(table[stage][key]) for key in KEYS} | {"CPU seconds": taken})
        fits = [json.loads(path.read_text()) for path in paths]
        yield {"stage": stage} | {key: spread([fit[key] for fit in fits], 3 if key in KEYS else 0) for key in fits[0]}


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print_table(rows(Path(sys.argv[1] if sys.argv[1:] else "runs/fronts")))
