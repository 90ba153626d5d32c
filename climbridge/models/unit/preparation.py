"""The work before the first training step: done by one process, and kept for the others and for a restarted job."""

import hashlib
import json
import logging
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from climbridge import __version__
from climbridge.core.files import fill_once
from climbridge.core.fitted import Fitted, read_learned, read_state, write_learned, write_state
from climbridge.core.resources import require_disk
from climbridge.data.calendars import Days
from climbridge.data.chunking import is_small
from climbridge.data.disk_array import DiskArray
from climbridge.data.scratch import Store, lazy_if_stored
from climbridge.data.spatial.tiles import day_batches
from climbridge.data.streaming import by_days

log = logging.getLogger(__name__)
_LAYOUT = 5  # of the folder; a change of the arrays' names or meanings must raise it, so that they are made anew


class TrainingArrays(NamedTuple):
    """What training reads. Fields are (day, channel, y, x)."""

    reference: Store  # normal scores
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


def prepared_once(folder: Path, identity: str, parts: dict[str, Fitted], prepare: Callable[[], Prepared]) -> Prepared:
    """What `folder` holds, if it was made for `identity`; otherwise `prepare` fills it first.

    `parts` are the models that `prepare` fits. They are given what was saved, in every process alike.
    """
    # Other ranks wait here. Unlike a collective operation, a lock does not time out while a large region is prepared.
    if not fill_once(folder, identity, lambda draft: _write(prepare(), draft, folder)):
        log.info("Using the prepared data in %s.", folder)
    for name, part in parts.items():
        read_learned(part, folder / name)
    arrays = TrainingArrays(*(_open(folder / f"{name}.bin") for name in TrainingArrays._fields))
    return Prepared(read_state(folder), parts, arrays)


def identity_of(settings: object, *records: xr.Dataset) -> str:
    """A checksum of the release, the settings, and every date and value."""
    checksum = hashlib.sha256(json.dumps([__version__, _LAYOUT, settings]).encode())
    for record in records:
        checksum.update(Days.of(record).stamp.tobytes())
        for name, array in record.items():
            checksum.update(f"{name} {array.shape}".encode())
            values = by_days(array).data
            for days in day_batches(len(values), array[0].size):
                checksum.update(np.ascontiguousarray(values[days]).data)
    return checksum.hexdigest()


def _write(prepared: Prepared, draft: Path, folder: Path) -> None:
    size = sum(lazy_if_stored(array).nbytes for array in prepared.arrays) + prepared.state.nbytes
    require_disk(size, folder, "the prepared training data", "Choose a run_dir on a larger disk, or a smaller region.")
    write_state(prepared.state, draft)
    for name, part in prepared.parts.items():
        write_learned(part, draft / name)
    for name, array in prepared.arrays._asdict().items():
        DiskArray.of(da.asarray(lazy_if_stored(array), name=False), draft / f"{name}.bin")


def _open(path: Path) -> Store:
    array = DiskArray.open(path)
    return array[...] if is_small(path.stat().st_size) else array
