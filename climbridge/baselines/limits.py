"""Holding corrected values to what nature allows, and counting each one that this changes."""

import logging
import threading
from collections import Counter
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

import dask.array as da
import numpy as np
import xarray as xr

from climbridge.data.variables import CLEARNESS, TEMPERATURES, Variable

log = logging.getLogger(__name__)
CEILING = 5  # rain is capped at this many times the larger of its input and the reference's maximum
RAISED = 1.25  # a record that is this many times what the model's change implies gets a warning
Limit = Literal["capped", "clipped", "swapped", "mapped", "raised", "unpooled", "season"]
Counts = Counter[tuple[Limit, str]]  # by limit and variable
_MESSAGES = {
    "capped": f"%s: %d values were capped at {CEILING} times the reference's record.",
    "clipped": "%s: %d values fell outside its physical bounds, and were brought within them.",
    "swapped": "%s: %d values were swapped, to keep tasmin <= tas <= tasmax.",
    "mapped": "%s: %d values at places with long gaps were too few to rank, and went through quantile mapping.",
    "raised": "Records raised: %s has a wettest day that is over a quarter higher than the model's change implies, at "
    "%d places. Do not take design rain from it. A pooled tail mends that: pool_tail=true, and not published=true.",
    "unpooled": "%s: at %d places, training had under three years or too few wet days for a pooled tail. The wettest "
    "days there rest on single days, and can be far too high. Train on more years.",
    "season": "%s: at %d places, the model has its wettest days in other months than the reference, and those "
    "months change differently. The year's wettest days keep the model's change, but each season's do not. For a "
    "season's extremes, correct that season's days apart.",
}
_counting = threading.Lock()


@dataclass
class Tally:
    """The values that one model has had to limit. Those of a lazy result are counted as it is computed."""

    counts: Counts = field(default_factory=Counter)

    def counted(self, limit: Limit, name: str, mask: np.ndarray) -> np.ndarray:
        """The mask, whose true values are now counted."""
        if isinstance(mask, da.Array):
            return mask.map_blocks(partial(self.counted, limit, name), meta=np.empty((0,) * mask.ndim, bool))
        if count := np.count_nonzero(mask):
            with _counting:
                self.counts[limit, "rsds" if name == CLEARNESS.name else name] += int(count)
        return mask

    def clipped(self, variable: Variable, values: np.ndarray) -> np.ndarray:
        """The values, held within the variable's bounds."""
        for bound, is_beyond in zip(variable.bounds, (np.less, np.greater)):
            if bound is not None:
                values = np.where(self.counted("clipped", variable.name, is_beyond(values, bound)), bound, values)
        return values

    def __dask_tokenize__(self) -> int:
        return id(self)  # two models' tasks must not be taken for the same, nor the counts be hashed


def sort_temperatures(data: xr.Dataset, tally: Tally) -> xr.Dataset:
    """Make tasmin <= tas <= tasmax by sorting each day's values, which disturbs their distributions least."""
    values = {name: data[name].data for name in TEMPERATURES if name in data}
    if len(values) < 2:
        return data
    # These three exchanges sort three values, and any two of them if the third is missing.
    for low, high in (("tasmin", "tasmax"), ("tasmin", "tas"), ("tas", "tasmax")):
        if low in values and high in values:
            a, b = values[low], values[high]
            wrong = tally.counted("swapped", f"{low} and {high}", a > b)
            values[low], values[high] = np.where(wrong, b, a), np.where(wrong, a, b)
    return data.assign({name: data[name].copy(data=ordered) for name, ordered in values.items()})


def hold_snow_under_precipitation(data: xr.Dataset, tally: Tally) -> xr.Dataset:
    """Snowfall is a part of the day's precipitation."""
    if "prsn" not in data or "pr" not in data:
        return data
    snow, total = data["prsn"].data, data["pr"].data
    return data.assign(
        prsn=data["prsn"].copy(data=np.where(tally.counted("clipped", "prsn", snow > total), total, snow))
    )


def log_counts(counts: Counts) -> None:
    """Say how many values of each variable were limited."""
    for (limit, name), count in sorted(counts.items()):
        log.log(logging.INFO if limit == "swapped" else logging.WARNING, _MESSAGES[limit], name, count)
