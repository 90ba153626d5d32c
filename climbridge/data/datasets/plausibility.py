"""Two climates that differ by more than any bias or change could, which means that one of them was misread."""

from collections.abc import Iterator
from typing import NamedTuple

import dask
import numpy as np
import xarray as xr

from climbridge.core.kernels.series import row_means
from climbridge.data.calendars import Days

Climate = dict[str, list[list[float]]]  # by variable, for each month: the mean over days and places, and the days


class _Limit(NamedTuple):
    bias: float  # between a model and a reference
    change: float  # between a projection and its history
    is_factor: bool = False


_LIMITS = {
    "pr": _Limit(3.5, 2.5, True), "prsn": _Limit(10, 20, True), "rsds": _Limit(1.8, 1.5, True),
    "rlds": _Limit(1.5, 1.5, True), "sfcWind": _Limit(3.3, 1.8, True), "huss": _Limit(2.5, 3, True),
    "ps": _Limit(1.3, 1.1, True), "tas": _Limit(12, 18), "tasmin": _Limit(15, 18), "tasmax": _Limit(15, 18),
    "hurs": _Limit(45, 30), "psl": _Limit(25, 25), "z500": _Limit(300, 400),
}  # fmt: skip
_CAUSES = {  # by variable, and then by factor
    "pr": {3: "one-hour amounts that were taken for 3 hours", 6: "one-hour amounts that were taken for 6 hours",
           10: "tenths of a millimetre, or centimetres", 12.5: "running totals that were taken for hourly amounts",
           24: "one-hour amounts that were taken for a day's", 25.4: "inches", 1000: "metres", 86400: "kg m-2 s-1"},
    "rsds": {3: "one-hour amounts that were taken for 3 hours", 6: "one-hour amounts that were taken for 6 hours",
             11.6: "MJ m-2 a day", 24: "one-hour amounts that were taken for a day's"},
    "sfcWind": {1.94: "knots", 3.6: "km/h", 10: "tenths"},
}  # fmt: skip
_TRACE = {"pr": 0.3, "prsn": 3e-6, "rsds": 30}  # under these means, any factor can be real


def climate_of(data: xr.Dataset) -> Climate:
    """The monthly means of the variables that have limits."""
    month = Days.of(data).month
    names = [name for name in _LIMITS if name in data]
    daily = dict(zip(names, dask.compute(*(_daily_means(data[name]) for name in names))))
    climate = {}
    for name in names:
        by_month = [values[np.isfinite(values)] for values in (daily[name][month == m] for m in range(1, 13))]
        climate[name] = [[float(values.sum() / max(len(values), 1)), len(values)] for values in by_month]
    return climate


def _daily_means(array: xr.DataArray) -> np.ndarray:
    if array.chunks:
        return array.variable.mean([dim for dim in array.dims if dim != "time"]).data
    return row_means(np.ascontiguousarray(array.transpose("time", ...).values).reshape(array.sizes["time"], -1))[:, 0]


def implausible(first: Climate, second: Climate, names: tuple[str, str], is_change: bool) -> Iterator[str]:
    """A warning for each variable whose means, over the months that both have, are too far apart."""
    for name in sorted(first.keys() & second.keys()):
        (means, days), (other_means, other_days) = np.transpose(first[name]), np.transpose(second[name])
        weights = np.minimum(days, other_days)
        if weights.sum() < 20:
            continue
        a, b = (float(np.average(values, weights=weights)) for values in (means, other_means))
        limit = _LIMITS[name]
        allowed = limit.change if is_change else limit.bias
        if not limit.is_factor:
            if abs(a - b) > allowed:
                cause = (
                    "Fahrenheit, tenths of a degree, or another level or variable" if name.startswith("tas") else None
                )
                yield _warning(name, names, f"{a:.4g} and {b:.4g}", cause)
            continue
        if name in ("pr", "prsn") and weights.sum() < 300:  # one season can be dry, or several times as wet as usual
            if is_change and a < b and weights.sum() < 80:
                continue
            allowed *= 2.5
        factor = max(a, b) / max(min(a, b), 1e-30)
        if factor > allowed and max(a, b) > _TRACE.get(name, 0):
            causes = _CAUSES.get("rsds" if name == "rlds" else name, {})
            near = [cause for usual, cause in causes.items() if 1 / 1.6 < factor / usual < 1.6]
            yield _warning(name, names, f"{a:.3g} and {b:.3g}, a factor of {min(factor, 1e9):.3g}", ", or ".join(near))


def _warning(name: str, names: tuple[str, str], means: str, cause: str | None) -> str:
    return (
        f"CLIMATES DO NOT MATCH: {names[0]} and {names[1]} have a mean {name} of {means}. One is likely to be misread"
        f"{f'; such a gap comes from {cause}' if cause else ''}. Check `units`, `accumulation` and `names`."
    )
