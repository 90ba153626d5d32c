"""GRIB files, whose messages cfgrib gathers into arrays. Of several for one time it keeps one, and says nothing."""

import zlib
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from climbridge.core.errors import import_extra
from climbridge.data.io import marks


class _Message(NamedTuple):
    series: tuple  # the parameter's number, and its level and member
    start: tuple  # of its forecast
    valid: tuple
    window: tuple[int, int] | None  # the first and last step of an accumulation
    checksum: int


def open_grib(path: Path, by_start: bool) -> list[xr.Dataset]:
    """Along the times for which the values are valid, or else `by_start` and lead, as overlapping forecasts need."""
    cfgrib = import_extra("cfgrib", "grib", f"{path}: reading GRIB")
    messages = set(_messages(path))
    overlaps = len({(m.series, m.valid) for m in messages}) < len({(m.series, m.valid, m.start) for m in messages})
    time_dims = ("time", "step") if by_start or overlaps else ("valid_time",)
    options = {"indexpath": "", "errors": "raise", "time_dims": time_dims}  # no index is written beside the input
    datasets = cfgrib.open_datasets(str(path), backend_kwargs=options, cache=False, decode_timedelta=False)

    forecasts = defaultdict(list)
    for message in messages:
        forecasts[message.series, message.start].append(message)
    found: dict[int, dict[str, str]] = defaultdict(dict)
    for ((parameter, *_), _), own in forecasts.items():
        found[parameter] |= _marks_of(own)
    for data in datasets:
        for array in data.data_vars.values():
            array.attrs |= found[array.attrs.get("GRIB_paramId")]
    return datasets


def _marks_of(forecast: list[_Message]) -> dict[str, str]:
    """What the reader must know of one series from one start."""
    if len({message.valid for message in forecast}) < len(forecast):
        return {marks.PROBLEM: "has different messages for the same time. Keep one of each, as with grib_copy."}
    windows = sorted(message.window for message in forecast if message.window)
    if len({last - first for first, last in windows}) < 2 or len({first for first, _ in windows}) < 2:
        return {}
    # Buckets fill over a few steps and are then emptied, as in 0-3, 0-6, 6-9 and 6-12 hours.
    if len({later[1] - earlier[1] for earlier, later in pairwise(windows)}) == 1:
        return {marks.RUNNING: "in buckets"}
    return {marks.PROBLEM: "holds amounts over periods of different lengths. Keep those of one length."}


def _messages(path: Path) -> Iterator[_Message]:
    import eccodes

    def values(*keys: str) -> tuple:
        return tuple(eccodes.codes_get(handle, key) for key in keys if eccodes.codes_is_defined(handle, key))

    with path.open("rb") as stream:
        while (handle := eccodes.codes_grib_new_from_file(stream)) is not None:
            try:
                window = None
                if values("stepType") == ("accum",):
                    window = eccodes.codes_get_long(handle, "startStep"), eccodes.codes_get_long(handle, "endStep")
                yield _Message(
                    values("paramId", "typeOfLevel", "level", "stepType", "number"),
                    values("dataDate", "dataTime"),
                    values("validityDate", "validityTime"),
                    window,
                    zlib.crc32(eccodes.codes_get_message(handle)),
                )
            finally:
                eccodes.codes_release(handle)
