"""The work before the first training step: done by one process, and kept for the others and for a restarted job."""

import hashlib
import json
import logging
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import dask.array as da
import filelock
import numpy as np
import xarray as xr

from climbridge import __version__
from climbridge.core.files import PARTIAL, atomic
from climbridge.core.fitted import Fitted, read_state, write_state
from climbridge.core.resources import require_disk
from climbridge.data import cache
from climbridge.data.calendars import Days
from climbridge.data.streaming import Readable, by_days, lazy_if_stored
from climbridge.data.tiles import day_batches

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Prepared:
    """All of the fitted model but its network, and the arrays that training reads."""

    state: xr.Dataset
    parts: dict[str, Fitted]
    arrays: dict[str, Readable]


def prepared_once(folder: Path, identity: str, parts: dict[str, Fitted], prepare: Callable[[], Prepared]) -> Prepared:
    """What `folder` holds, if it was made for `identity`; otherwise `prepare` fills it first.

    `parts` are the models that `prepare` fits. They are given what was saved, in every process alike.
    """
    stamp = folder / "identity.txt"
    folder.parent.mkdir(parents=True, exist_ok=True)
    # Other ranks wait here. Unlike a collective operation, a lock does not time out while a large region is prepared.
    with filelock.FileLock(folder.with_name(f".{folder.name}.lock")):
        if stamp.exists() and stamp.read_text() == identity:
            log.info("Using the prepared data in %s.", folder)
        else:
            for leftover in folder.parent.glob(f"{PARTIAL}*"):  # from a job that was killed while it wrote
                shutil.rmtree(leftover, ignore_errors=True)
            _write(folder, identity, prepare())
    for name, part in parts.items():
        part._read(folder / name)
    return Prepared(read_state(folder), parts, {path.stem: _open(path) for path in folder.glob("*.npy")})


def identity_of(settings: object, *records: xr.Dataset) -> str:
    """A checksum of the release, the settings, and every date and value."""
    checksum = hashlib.sha256(json.dumps([__version__, settings]).encode())
    for record in records:
        checksum.update(Days.of(record).stamp.tobytes())
        for name, array in record.items():
            checksum.update(f"{name} {array.shape}".encode())
            values = by_days(array).data
            for days in day_batches(len(values), array[0].size):
                checksum.update(np.ascontiguousarray(values[days]).data)
    return checksum.hexdigest()


def _write(folder: Path, identity: str, prepared: Prepared) -> None:
    size = sum(lazy_if_stored(array).nbytes for array in prepared.arrays.values()) + prepared.state.nbytes
    require_disk(size, folder, "the prepared training data", "Choose a run_dir on a larger disk, or a smaller region.")
    with atomic(folder) as draft:
        write_state(prepared.state, draft)
        for name, part in prepared.parts.items():
            part._write(draft / name)
        for name, array in prepared.arrays.items():
            cache.write_array(da.asarray(lazy_if_stored(array), name=False), draft / f"{name}.npy")
        (draft / "identity.txt").write_text(identity)


def _open(path: Path) -> Readable:
    array = cache.MappedArray.open(path)
    return array[...] if path.stat().st_size < cache.IN_MEMORY_BYTES else array
