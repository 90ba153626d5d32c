"""What each step of the default earns, over many random splits of three pairs into training years and test years.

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

from benchmarks.measure import print_table, real_data
from climbridge.baselines import Corrector, GaussianTransport, QuantileDeltaMapping
from climbridge.core.files import write_json
from climbridge.data import align, open_climate
from climbridge.data.calendars import Days, select_days
from climbridge.data.datasets.daily import Pair
from climbridge.data.spatial.coarsening import without_detail
from climbridge.evaluation.comparison import NOISE, Comparison
from climbridge.evaluation.scores import dependence, indices, regional, spatial
from climbridge.evaluation.series import Series
from climbridge.methods.dependence import CellSample, weather_kept
from climbridge.models import UNIT, Refiner

Scores = dict[str, float]
SPLITS, NETWORK_SPLITS, TRAINING_YEARS = 24, 3, 14
KEYS = ("pr_spatial_corr", "pr_roughness", "pr_clustering", "pr_lag1", "tas_spatial_corr", "tas_roughness",
        "tas_gradient_skew", "tas_lag1", "warm_spell", "pr_tas_corr")  # fmt: skip
STEPS: dict[str, Callable[[], Corrector]] = {
    "qdm": QuantileDeltaMapping,
    "transport, shrink=false": partial(GaussianTransport, shrink=False),
    "transport, match_neighbours=false": partial(GaussianTransport, match_neighbours=False),
    "transport, persistence=true": partial(GaussianTransport, persistence=True),
    "transport, marginals.compact=true": lambda: GaussianTransport(marginals=UNIT().marginals),
    "transport": GaussianTransport,
}
NETWORKS = {"refiner": Refiner, "unit": UNIT}  # each split has a seed of its own


def iberia() -> Pair:
    files = ("eobs.nc", "racmo_hist_on_eobs_grid.nc")
    return Pair(*align(*(open_climate(real_data() / "iberia" / name) for name in files)))


def all_seasons() -> xr.Dataset:
    """E-OBS, with the middle of each day's range as its temperature."""
    data = open_climate(real_data() / "iberia" / "eobs_1991_2010.nc").load()
    return data.assign(tas=((data.tasmin + data.tasmax) / 2).assign_attrs(units="degC")).drop_vars(["tasmin", "tasmax"])


def perfect_model() -> Pair:
    reference = all_seasons()
    return Pair(reference, without_detail(reference, 4))


def ncep() -> Pair:
    return Pair(*align(all_seasons(), open_climate(real_data() / "iberia" / "ncep_1991_2010.nc")))


PAIRS = {"Iberia": iberia, "NCEP": ncep, "perfect model": perfect_model}


def split(pair: Pair, number: int) -> tuple[Pair, Pair]:
    """Training years, and the others."""
    years = np.random.default_rng(number).permutation(np.unique(Days.of(pair.reference).climate_year))
    train, test = (
        Pair(*(select_days(data, np.isin(Days.of(data).climate_year, own)) for data in pair))
        for own in np.split(years, [TRAINING_YEARS])
    )
    return train, test


def scores(corrected: xr.Dataset, test: Pair) -> Scores:
    """The report's scores that are asked for here, which is far quicker than all of them."""
    comparison = Comparison(test.reference, {}, test.historical)
    sample = CellSample.of(comparison.valid, gridded=True)
    area, units = comparison.weights[sample.cells], {"pr": "", "tas": ""}
    ours, raw, reference = (
        Series.of(data, sample.cells, list(units)) for data in (corrected, test.historical, test.reference)
    )
    of_region = (
        *dependence.pairwise_scores(reference, {"": ours}, sample, area),
        *regional.scores(units, reference, {"": ours}, sample, area),
    )
    found = {score.key: score.value for _, score in of_region}
    by_cell = {f"{name}_lag1": partial(dependence.autocorrelation, name=name) for name in units}
    for key, statistic in (by_cell | {"warm_spell": partial(indices.longest_warm_spell, name="tas")}).items():
        found[key] = np.average(np.abs(statistic(ours) - statistic(reference)), weights=area)
    found = {key: float(found[key]) for key in KEYS}
    if len(ours.days) == len(raw.days):
        found["pr kept"] = float(np.nanmean(weather_kept(raw["pr"], ours["pr"])))
    power, true_power = (
        spatial.spectrum(data.tas.values, comparison.valid)[1][-1] for data in (corrected, test.reference)
    )
    return found | {"tas power": float(power / true_power)}


def measured(pair: Pair, stage: str, number: int, folder: Path) -> Scores:
    path = folder / f"{stage}, {number}.json"
    if not path.exists():
        train, test = split(pair, number)
        if stage == NOISE:
            corrected = train.reference
        else:
            model = STEPS[stage]() if stage in STEPS else NETWORKS[stage](seed=number)
            corrected = model.fit(*train).apply(test.historical)
        write_json(path, scores(corrected, test))
    return json.loads(path.read_text())


def rows(name: str, stages: list[str], splits: int, folder: Path) -> Iterator[dict[str, Any]]:
    """Means, and in brackets the splits in which the error is below QDM's."""
    pair = Pair(*(data.load() for data in PAIRS[name]()))
    fits = {stage: [measured(pair, stage, number, folder / name) for number in range(splits)] for stage in stages}
    for stage, own in fits.items():
        row = {"pair": name, "stage": stage}
        for key in own[0]:
            wins = sum(fit[key] < of_qdm[key] for fit, of_qdm in zip(own, fits["qdm"]))
            has_wins = key in KEYS and stage not in ("qdm", NOISE)
            row[key] = f"{np.mean([fit[key] for fit in own]):.3f}" + f" ({wins})" * has_wins
        yield row


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    kept, names = Path(sys.argv[1] if sys.argv[1:] else "runs/splits"), sys.argv[2:] or PAIRS
    print_table(row for name in names for row in rows(name, [*STEPS, NOISE], SPLITS, kept))
    print_table(row for name in names for row in rows(name, ["qdm", "transport", *NETWORKS], NETWORK_SPLITS, kept))
