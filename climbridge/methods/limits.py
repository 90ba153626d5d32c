"""Holding corrected values to what nature allows, and counting each one that this changes."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import dask.array as da
import numpy as np
import xarray as xr

from climbridge.core.cautions import COUNT, Caution, Collector
from climbridge.data.variables import CLEARNESS, TEMPERATURES, Variable

CEILING = 5  # rain is capped at this many times the larger of its input and the reference's maximum
RAISED = 1.25  # a record that is this many times what the model's change implies gets a warning
Limit = Literal["capped", "clipped", "swapped", "mapped", "raised", "unpooled", "season"]
MESSAGES = {
    "capped": f"Values capped: {COUNT} values of %s were capped at {CEILING} times the reference's record.",
    "clipped": f"Values clipped: {COUNT} values of %s fell outside its physical bounds, and were brought within them.",
    "swapped": f"Values swapped: {COUNT} values of %s were swapped, to keep tasmin <= tas <= tasmax.",
    "mapped": f"Long gaps: {COUNT} values of %s were too few to rank, and went through quantile mapping.",
    "raised": "Records raised: %s has a wettest day that is over a quarter higher than the model's change implies, at "
    f"{COUNT} places. Do not take design rain from it. A pooled tail mends that: pool_tail=true, without published.",
    "unpooled": f"No pooled tail: at {COUNT} places, training had under three years or too few wet days of %s. The "
    "wettest days there rest on single days, and can be far too high. Train on more years.",
    "season": f"Storms in another season: at {COUNT} places, the model has its wettest days in other months than the "
    "reference, and those months' %s changes differently. The year's wettest days keep the model's change, but each "
    "season's do not. For a season's extremes, correct that season's days apart.",
}


@dataclass(frozen=True)
class Tally:
    """Counts the values that have to be limited, as cautions. Those of a lazy result count as it is computed."""

    collector: Collector

    def counted(self, limit: Limit, name: str, mask: np.ndarray) -> np.ndarray:
        """The mask, whose true values are now counted."""
        if isinstance(mask, da.Array):
            return mask.map_blocks(partial(self.counted, limit, name), meta=np.empty((0,) * mask.ndim, bool))
        if count := np.count_nonzero(mask):
            self.collector.add(MESSAGES[limit] % ("rsds" if name == CLEARNESS.name else name), int(count))
        return mask

    def clipped(self, variable: Variable, values: np.ndarray) -> np.ndarray:
        """The values, held within the variable's bounds."""
        for bound, is_beyond in zip(variable.bounds, (np.less, np.greater)):
            if bound is not None:
                values = np.where(self.counted("clipped", variable.name, is_beyond(values, bound)), bound, values)
        return values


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
    snow, rain = data["prsn"].data, data["pr"].data
    return data.assign(prsn=data["prsn"].copy(data=np.where(tally.counted("clipped", "prsn", snow > rain), rain, snow)))


def total(collector: Collector, limit: Limit) -> int:
    """How many values of all variables have met one limit."""
    kind = Caution(MESSAGES[limit]).kind
    return sum(count for text, count in collector.counts.items() if Caution(text).kind == kind)
