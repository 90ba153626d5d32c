"""GRIB files, whose messages cfgrib gathers into arrays."""

from pathlib import Path

import xarray as xr

from climbridge.core.errors import import_extra

_FIELD = ("paramId", "typeOfLevel", "level", "stepType", "number", "validityDate", "validityTime")


def open_grib(path: Path, by_start: bool) -> list[xr.Dataset]:
    """Along the times for which the values are valid, or else `by_start` and lead, as overlapping forecasts need."""
    cfgrib = import_extra("cfgrib", "grib", f"{path}: reading GRIB")
    time_dims = ("time", "step") if by_start or _has_overlaps(path) else ("valid_time",)
    options = {"indexpath": "", "errors": "raise", "time_dims": time_dims}  # no index is written beside the input
    return cfgrib.open_datasets(str(path), backend_kwargs=options, cache=False, decode_timedelta=False)


def _has_overlaps(path: Path) -> bool:
    """Whether two starts give a field for one time, of which cfgrib would keep one in silence."""
    import eccodes

    starts: dict[tuple, tuple] = {}
    with path.open("rb") as stream:
        while (message := eccodes.codes_grib_new_from_file(stream, headers_only=True)) is not None:
            try:
                field, start = (
                    tuple(eccodes.codes_get(message, key) for key in keys if eccodes.codes_is_defined(message, key))
                    for keys in (_FIELD, ("dataDate", "dataTime"))
                )
            finally:
                eccodes.codes_release(message)
            if starts.setdefault(field, start) != start:
                return True
    return False
