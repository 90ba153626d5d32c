"""The work before the first training step. It is kept in the cache, for all runs with the same data and transport."""

import hashlib
import inspect
import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

import climbridge
from climbridge.core.cautions import warn
from climbridge.core.fitted import Fitted, fit_cautions, parts_of, read_learned, read_state, write_learned, write_state
from climbridge.core.resources import in_threads, require_disk
from climbridge.data.cache import MORE_ROOM, Entry, cache_folder, digest
from climbridge.data.calendars import Days
from climbridge.data.chunking import is_small
from climbridge.data.disk_array import DiskArray
from climbridge.data.scratch import Store, lazy_if_stored
from climbridge.data.spatial.grids import Grid
from climbridge.data.spatial.tiles import day_batches
from climbridge.data.streaming import by_days

log = logging.getLogger(__name__)
# The code that a preparation runs. Researchers edit it, and must then not be given what the old code made.
_PACKAGES = ("baselines/cellwise", "baselines/multivariate", "methods", "core/kernels", "data", "data/spatial")
_MODULES = ("base", "higher_moments", "preparation", "surface", "task", "validation", "variograms")


class TrainingArrays(NamedTuple):
    """What training reads. Fields are (day, channel, y, x)."""

    reference: Store  # normal scores, in half precision as the next two are
    historical: Store  # the same, after the transport
    original: Store  # and before it
    reference_days: Store  # `TrainingDays`
    historical_days: Store
    reference_statistics: Store  # `mean_statistics`
    historical_statistics: Store
    validation_box: Store  # the first and last rows and columns of the next two
    validation_reference: Store  # the values of the held-back days
    validation_mapped: Store


@dataclass(frozen=True)
class Prepared:
    """All of the fitted model but its network, and the arrays that training reads."""

    state: xr.Dataset
    parts: dict[str, Fitted]
    arrays: TrainingArrays


def prepared_once(entry: Entry, parts: dict[str, Fitted], prepare: Callable[[], Prepared]) -> Prepared:
    """What the cache's `entry` holds, which `prepare` fills first if no other job has.

    `parts` are the models that `prepare` fits. They are given what was saved, in every process alike.
    """
    # Other ranks wait here. Unlike a collective operation, a lock does not time out while a large region is prepared.
    is_new = entry.use(lambda draft: _write(prepare(), draft))
    log.info("%s the prepared data in %s (%.2f GB).", "Kept" if is_new else "Using", entry.folder, entry.size() / 1e9)
    for name, part in parts.items():
        read_learned(part, entry.folder / name)
        for caution in fit_cautions(part):
            warn(caution)
    arrays = TrainingArrays(*(_open(entry.folder / f"{name}.bin") for name in TrainingArrays._fields))
    return Prepared(read_state(entry.folder), parts, arrays)


def entry_for(title: str, settings: object, parts: Iterable[Fitted], *records: xr.Dataset) -> Entry:
    """The cache's entry for these settings, these dates and values, and today's code."""
    package = Path(climbridge.__file__).parent
    files = [path for folder in _PACKAGES for path in sorted((package / folder).glob("*.py"))]
    files += [Path(__file__).with_name(f"{name}.py") for name in _MODULES]
    files += [path for part in parts for path in _files_of(part)]
    code = hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
    return Entry.of([settings, *map(_fingerprint, records)], code, title)


def _files_of(model: Fitted) -> Iterator[Path]:
    """Those that define its class and the classes of the models inside it, which may be a user's own."""
    for cls in type(model).__mro__:
        if (name := getattr(inspect.getmodule(cls), "__file__", None)) and Path(name).is_file():
            yield Path(name)
    for part in parts_of(model).values():
        yield from _files_of(part)


def _fingerprint(record: xr.Dataset) -> list[object]:
    """Its places, and checksums of every date and value."""

    def of_variable(array: xr.DataArray) -> list[object]:
        values, checksum = by_days(array).data, hashlib.sha256()
        for days in day_batches(len(values), array[0].size):
            checksum.update(np.ascontiguousarray(values[days]).data)
        return [array.name, array.attrs["units"], array.dims, array.shape, checksum.hexdigest()]

    dates = hashlib.sha256(Days.of(record).stamp.tobytes()).hexdigest()
    places = {str(name): [axis.values.tolist(), axis.attrs] for name, axis in Grid.of(record).coords.coords.items()}
    return [digest(places), dates, *in_threads(of_variable, list(record.values()))]


def _write(prepared: Prepared, draft: Path) -> None:
    size = sum(lazy_if_stored(array).nbytes for array in prepared.arrays) + prepared.state.nbytes
    require_disk(size, cache_folder(), "the prepared training data", MORE_ROOM)
    write_state(prepared.state, draft)
    for name, part in prepared.parts.items():
        write_learned(part, draft / name)
    for name, array in prepared.arrays._asdict().items():
        DiskArray.of(da.asarray(lazy_if_stored(array), name=False), draft / f"{name}.bin")


def _open(path: Path) -> Store:
    array = DiskArray.open(path)
    return array[...] if is_small(path.stat().st_size) else array
