"""Working arrays, which are held in memory if they are small and in a temporary folder if they are not."""

import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

import dask.array as da
import numpy as np
from numpy.typing import DTypeLike

from climbridge.core.files import remove_leftovers, write_error
from climbridge.core.resources import Need, require_memory, require_room
from climbridge.data import cache
from climbridge.data.chunking import Index, is_small
from climbridge.data.disk_array import DiskArray

_scratch: ContextVar[Path | None] = ContextVar("scratch", default=None)


class DaysOf:
    """Some days of an array, to read and write in place."""

    def __init__(self, array: "Store", days: np.ndarray) -> None:
        self.array, self.days = array, days
        self.shape: tuple[int, ...] = (len(days), *array.shape[1:])
        self.dtype: np.dtype = array.dtype

    def __len__(self) -> int:
        return len(self.days)

    def __getitem__(self, key: Index) -> np.ndarray:
        return self.array[self._outer(key)]

    def __setitem__(self, key: Index, values: np.ndarray) -> None:
        self.array[self._outer(key)] = values

    def _outer(self, key: Index) -> Index:
        days, *rest = key if isinstance(key, tuple) else (key,)
        return self.days[days], *rest


Whole = np.ndarray | DiskArray
Store = Whole | DaysOf  # each can be read and written anywhere, with numpy's indexing


@contextmanager
def scratch_space(parent: Path, owner: str = "") -> Iterator[None]:
    """Lazy results made inside this context may rest on temporary files, so use them before it ends.

    An `owner` is a name that no other live job has. What a killed job left under that name is removed.
    """
    prefix = f".scratch-{owner}-" if owner else ".scratch-"
    try:
        parent.mkdir(parents=True, exist_ok=True)
        if owner:
            remove_leftovers(parent, prefix)
        folder = tempfile.TemporaryDirectory(prefix=prefix, dir=parent, ignore_cleanup_errors=True)
    except OSError as error:
        raise write_error(parent, error) from None
    with folder, scratch_in(Path(folder.name)):
        yield


@contextmanager
def scratch_in(folder: Path) -> Iterator[None]:
    """The same in a folder that exists, and that the caller removes."""
    token = _scratch.set(folder.absolute())
    try:
        yield
    finally:
        _scratch.reset(token)


def temporary_root() -> Path:
    """The scratch space, or outside one a folder of the cache. The system's own is often in memory."""
    return _scratch.get() or cache.cache_folder() / "temporary"


def goes_to_disk(size: float) -> bool:
    """Whether temporary data of this many bytes is kept in the scratch space."""
    return _scratch.get() is not None and not is_small(size)


def scratch_need(size: float) -> Need:
    """What temporary data of this many bytes asks of the disk."""
    mend = "Set `scratch` to a larger disk, or work on a smaller region."
    return Need(size * goes_to_disk(size), temporary_root(), "temporary data", mend)


def scratch_folder(size: float) -> Path | None:
    """A new folder with room for `size` bytes, unless that is little or there is no scratch space."""
    root = _scratch.get()
    if root is None or not goes_to_disk(size):
        return None
    require_room([scratch_need(size)])
    return Path(tempfile.mkdtemp(dir=root))


def workspace(shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Whole:
    """Zeros to be filled piece by piece: in memory if small, else in a scratch file that goes when they do."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    folder = scratch_folder(size)
    if folder is None:
        require_memory(size, "A working array", "Use the commands, which work through the disk, or a smaller region.")
        return np.zeros(shape, dtype)
    return DiskArray.working(folder, shape, np.dtype(dtype))


def lazy_if_stored(array: Store) -> np.ndarray | da.Array:
    """The array in a form that xarray can hold."""
    assert not isinstance(array, DaysOf)
    return array if isinstance(array, np.ndarray) else array.lazy()


def materialised(array: np.ndarray | da.Array) -> Whole:
    """Something that can be indexed at random, fast: in memory if small, else in a scratch file."""
    if not isinstance(array, da.Array) or (folder := scratch_folder(array.nbytes)) is None:
        return np.asarray(array)
    return DiskArray.of(array, folder / "array.bin")
