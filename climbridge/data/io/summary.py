"""A short table of what was read, so that a misread shows before anything is trained on it."""

import numpy as np
import pandas as pd
import xarray as xr

from climbridge.data.calendars import DAY, Days, calendar_of, seconds
from climbridge.data.spatial.coordinates import extent
from climbridge.data.spatial.grids import Grid

Arrays = dict[str, xr.DataArray]


def daily_summary(data: xr.Dataset, title: str, sample: xr.Dataset) -> str:
    """Of what `open_climate` gave. The numbers are from a `sample` of its days."""
    day_numbers = seconds(data) // DAY
    absent = int(np.ptp(day_numbers) + 1 - len(day_numbers))
    lines = [
        f"Read {title}",
        f"  period  {Days.of(data).text()}, {calendar_of(data)} calendar, {len(day_numbers):,} days, {absent:,} absent",
        f"  grid    {_places(data)}",
        _table(sample),
    ]
    if sample.sizes["time"] < data.sizes["time"]:
        lines.append(f"  The numbers are from a sample of {sample.sizes['time']:,} days.")
    return "\n".join(lines)


def maxima_summary(maxima: xr.DataArray, predictors: Arrays, blocks_per_year: float, title: str) -> str:
    """Of block maxima and their predictors."""
    period = (
        f"{maxima.year.min().item()} to {maxima.year.max().item()}, {len(maxima):,} blocks, {blocks_per_year:g} a year"
    )
    table = _table({str(maxima.name): maxima} | predictors)
    return "\n".join([f"Read {title}", f"  period  {period}", f"  grid    {_places(maxima)}", table])


def predictors_summary(predictors: Arrays, title: str) -> str:
    """Of the predictors that a model of maxima is given."""
    return "\n".join([f"Read {title}", _table(predictors)])


def _places(data: xr.Dataset | xr.DataArray) -> str:
    grid = Grid.of(data)
    size = f"{grid.shape[0]} x {grid.shape[1]} cells" if len(grid.dims) == 2 else f"{grid.size} place(s)"
    return f"{size}, {extent(grid.coords)}" if grid.located else f"{size} without positions"


def _table(data: xr.Dataset | Arrays) -> str:
    rows = []
    for name, array in data.items():
        values = array.values.astype(float, copy=False) if array.dtype.kind != "f" else array.values
        known = np.isfinite(values)
        found = values if known.all() and known.size else values[known] if known.any() else np.array([np.nan])
        # A place that never has a value, such as the sea, is no gap.
        ever = known.any(0).sum() * len(known) if array.dims[:1] == ("time",) else known.size
        row = {"variable": name}
        if "source_name" in array.attrs:
            row["in the file"] = f"{array.attrs['source_name']} ({array.attrs['source_units'] or 'no units'})"
            row["conversion"] = array.attrs.get("conversion", "")
        numbers = {"mean": found.mean(dtype=float), "least": found.min(), "most": found.max()}
        row |= {"units": array.attrs.get("units", ""), "gaps": f"{1 - np.count_nonzero(known) / max(ever, 1):.1%}"}
        rows.append(row | {key: f"{value:.4g}" for key, value in numbers.items()})
    text = pd.DataFrame(rows).fillna("").to_string(index=False) if rows else "no predictors"
    return "\n".join(f"  {line}" for line in text.splitlines())
