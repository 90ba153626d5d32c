"""What is costly to make and can be made again, kept on the disk and shared by all jobs.

An entry is a folder, named by what was asked for and by the inputs that it was made from. It never changes once it is
there. A job holds a lease on each entry that it uses, and an entry with a live lease is never removed.
"""

import hashlib
import json
import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

import dask.array as da
import platformdirs
import xarray as xr

from climbridge import __version__
from climbridge.core.cautions import current_collector, overheard
from climbridge.core.errors import ClimbridgeError, first_line
from climbridge.core.files import PARTIAL, STAMP, fill_once, folder_size, remove_leftovers, sole_writer, write_json
from climbridge.core.locks import is_live, locked
from climbridge.core.resources import require_disk
from climbridge.data.chunking import is_small
from climbridge.data.disk_array import DiskArray

READER = 3  # raised whenever the same files would be read to other values, so that older entries are not used
MORE_ROOM = "Set CLIMBRIDGE_CACHE to a larger disk, or run python -m climbridge cache clear."
_TITLE, _CAUTIONS = "title.txt", "cautions.json"
_leases: ContextVar[ExitStack | None] = ContextVar("leases", default=None)


def cache_folder() -> Path:
    """The folder that CLIMBRIDGE_CACHE names, or else the user's own cache folder."""
    return Path(os.environ.get("CLIMBRIDGE_CACHE") or platformdirs.user_cache_dir("climbridge"))


def digest(value: object) -> str:
    """A short hash of plain values."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:16]


@contextmanager
def holding_entries() -> Iterator[None]:
    """No other job can remove an entry that is used inside this context, until it ends."""
    with ExitStack() as stack:
        stack.callback(_leases.reset, _leases.set(stack))
        yield


@dataclass(frozen=True)
class Entry:
    """One folder of the cache."""

    folder: Path
    title: str = ""  # what it holds
    check: Callable[[], None] = lambda: None  # raises if its inputs have changed while it was filled

    @classmethod
    def of(cls, request: object, inputs: object, title: str) -> "Entry":
        """The entry for `request`, while its inputs have this fingerprint. It need not exist yet."""
        return cls(cache_folder() / "arrays" / f"{digest(request)}-{digest([__version__, READER, inputs])}", title)

    @classmethod
    def all(cls) -> list["Entry"]:
        """Those that exist, from the one that was used longest ago."""
        folders = [stamp.parent for stamp in cache_folder().glob(f"arrays/*/{STAMP}")]
        return sorted((cls(folder, _title_in(folder)) for folder in folders), key=cls.last_use)

    def exists(self) -> bool:
        """Whether it has been filled."""
        return (self.folder / STAMP).exists()

    def size(self) -> int:
        """In bytes."""
        return folder_size(self.folder)

    def last_use(self) -> float:
        """In seconds since 1970."""
        with suppress(FileNotFoundError):
            return (self.folder / STAMP).stat().st_mtime
        return 0.0

    def is_in_use(self) -> bool:
        """Whether a live job holds it."""
        return any(map(is_live, self._user_leases()))

    def _user_leases(self) -> list[Path]:
        return list(self.folder.parent.glob(f".{self.folder.name}.user-*"))

    def use(self, fill: Callable[[Path], object]) -> bool:
        """Hold it, and have `fill` make it unless it exists. Returns whether that was called."""
        try:
            self.folder.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise ClimbridgeError(
                f"{cache_folder()}: {first_line(error)}. Set CLIMBRIDGE_CACHE to a writable folder."
            ) from None
        if leases := _leases.get():
            leases.enter_context(locked(self.folder.with_name(f".{self.folder.name}.user-{uuid.uuid4().hex}")))

        def fill_with_title(draft: Path) -> None:
            request, _, _ = self.folder.name.partition("-")
            for outdated in self.folder.parent.glob(f"{request}-*"):
                if outdated != self.folder:
                    Entry(outdated).remove()
            fill(draft)
            self.check()
            (draft / _TITLE).write_text(self.title, encoding="utf-8", errors="replace")

        was_filled = fill_once(self.folder, fill_with_title)  # the jobs of a sweep wait here for the first of them
        with suppress(OSError):  # it may be another user's
            os.utime(self.folder / STAMP)
        return was_filled

    def remove(self) -> bool:
        """Remove it, unless a job is using it. Returns whether it is gone."""
        with suppress(ClimbridgeError), sole_writer(self.folder, refusal="It is being filled."):
            if not self.is_in_use():
                (self.folder / STAMP).unlink(missing_ok=True)  # first, so that half an entry is never taken for one
                shutil.rmtree(self.folder, ignore_errors=True)
                for lease in self._user_leases():
                    if not is_live(lease):
                        lease.unlink(missing_ok=True)
        return not self.folder.exists()


def remove_leftovers_of_killed_jobs() -> None:
    """The drafts of entries that were never finished, and the scratch space of `prepare=true`."""
    arrays = cache_folder() / "arrays"
    for draft in arrays.glob(f"{PARTIAL}*/new/*"):
        with suppress(ClimbridgeError), sole_writer(arrays / draft.name, refusal="It is being filled."):
            pass  # to become the writer is to clear up after the last one
    for scratch in cache_folder().glob("temporary/.scratch-*-*"):
        _, owner, _ = scratch.name.split("-", 2)
        with suppress(ClimbridgeError), sole_writer(scratch.with_name(owner), refusal="It is in use."):
            remove_leftovers(scratch.parent, f".scratch-{owner}-")


def _title_in(folder: Path) -> str:
    with suppress(FileNotFoundError):
        return (folder / _TITLE).read_text(encoding="utf-8")
    return "data of an earlier release"


def _use_with_cautions(entry: Entry, fill: Callable[[Path], object]) -> None:
    """What reading the inputs had to say is said again to each job that is spared the reading."""

    def fill_and_listen(folder: Path) -> None:
        with overheard() as counts:
            fill(folder)
        write_json(folder / _CAUTIONS, counts)

    if not entry.use(fill_and_listen):
        for text, count in json.loads((entry.folder / _CAUTIONS).read_text(encoding="utf-8")).items():
            current_collector().add(text, count)


def cache_entry(request: object, inputs: object, title: str, fill: Callable[[Path], object]) -> Path:
    """The folder for `request`, filled on first use and again whenever the fingerprint `inputs` changes."""
    entry = Entry.of(request, inputs, title)
    _use_with_cautions(entry, fill)
    return entry.folder


def cached(data: xr.Dataset, entry: Entry) -> xr.Dataset:
    """Daily `data`, backed by an entry of the cache."""

    def fill(folder: Path) -> None:
        require_disk(data.nbytes, cache_folder(), "the cache of the inputs", MORE_ROOM)
        for number, array in enumerate(data.data_vars.values()):
            DiskArray.of(da.asarray(array.data), folder / f"{number}.bin")

    _use_with_cautions(entry, fill)
    arrays = [DiskArray.open(entry.folder / f"{number}.bin") for number in range(len(data.data_vars))]
    small = is_small(data.nbytes)
    return data.copy(data={name: array[...] if small else array.lazy() for name, array in zip(data, arrays)})
