"""Writing that either completes or leaves nothing behind."""

import glob
import json
import math
import os
import shutil
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from isal import isal_zlib

from climbridge.core.errors import ClimbridgeError, first_line
from climbridge.core.locks import locked
from climbridge.core.resources import in_threads

PARTIAL = ".partial-"  # begins the name of a folder in which something is being written
STAMP = "identity.txt"  # is in each folder that `fill_once` has made
_PART = 2**26  # bytes of a file that one thread checks


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary name for a file or folder, and move it to `path` once it has been written."""
    folder = None
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix=_draft_prefix(path), dir=path.parent))
        draft = folder / "new" / path.name
        draft.parent.mkdir()
        yield draft
        _flush(draft)
        if path.is_dir():
            path.rename(folder / "old")
        draft.replace(path)
    except (OSError, RuntimeError) as error:
        # The netCDF library reports a full disk as a bare RuntimeError.
        if isinstance(error, RuntimeError) and not str(error).startswith("NetCDF"):
            raise
        raise write_error(path, error) from error
    finally:
        if folder:
            if (folder / "old").exists() and not path.exists():  # stopped between the two moves
                (folder / "old").rename(path)
            shutil.rmtree(folder, ignore_errors=True)


def tag(path: Path) -> str:
    """A name that stands for `path` alone in its folder, and is short enough for any file system."""
    return f"{path.name[:40]}-{zlib.crc32(os.fsencode(path.name)):08x}"


def _draft_prefix(path: Path) -> str:
    return f"{PARTIAL}{tag(path)}-"


def remove_leftovers(parent: Path, prefix: str) -> None:
    """Remove the temporary folders of a job that was killed. The caller must hold that job's lock."""
    for leftover in parent.glob(f"{glob.escape(prefix)}*"):
        shutil.rmtree(leftover, ignore_errors=True)


@contextmanager
def sole_writer(path: Path, refusal: str | None = None) -> Iterator[None]:
    """Be the one job that writes `path`, and clear up after any that was killed while it did. See `locked`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with locked(path.with_name(f".{tag(path)}.lease"), refusal):
        remove_leftovers(path.parent, _draft_prefix(path))
        yield


def fill_once(folder: Path, fill: Callable[[Path], object]) -> bool:
    """Have `fill` make `folder`, unless it was made before. Returns whether it was called.

    Other processes wait meanwhile, and then find the folder made.
    """
    with sole_writer(folder):
        if (folder / STAMP).exists():
            return False
        with atomic(folder) as draft:
            draft.mkdir()
            fill(draft)
            (draft / STAMP).touch()
    return True


def folder_size(folder: Path) -> int:
    """The bytes of all files under it, of which another job may be removing some."""
    size = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(FileNotFoundError):
                size += Path(parent, name).stat().st_size
    return size


def _flush(path: Path) -> None:
    """Make the bytes durable before the rename is, so that a power cut cannot leave an empty file."""
    for file in [path] if path.is_file() else filter(Path.is_file, path.rglob("*")):
        with file.open("rb+") as stream:
            os.fsync(stream.fileno())


def checksum(path: Path) -> str:
    """Of a whole file. CRC-32 finds damage, and is quicker than any disk."""

    def of_part(first_byte: int) -> tuple[int, int]:
        value, size = 0, 0
        with path.open("rb", buffering=0) as stream:
            stream.seek(first_byte)
            while block := stream.read(min(2**18, _PART - size)):  # small enough for the CPU's cache
                value, size = isal_zlib.crc32(block, value), size + len(block)
        return value, size

    whole = 0
    for value, size in in_threads(of_part, range(0, path.stat().st_size, _PART)):
        whole = isal_zlib.crc32_combine(whole, value, size)
    return f"{whole:08x}"


def write_error(path: Path, error: Exception) -> ClimbridgeError:
    """The message for a failed write, which is nearly always a full disk."""
    return ClimbridgeError(
        f"{path}: could not be written ({first_line(error)}). The disk may be full or read-only: "
        "free some space or choose another place."
    )


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as draft:
        draft.write_text(text, encoding="utf-8")


def write_json(path: Path, value: object) -> None:
    """Write strict JSON: a number that is not finite becomes null."""
    write_text(path, json.dumps(_finite(value), indent=2, allow_nan=False) + "\n")


def _finite(value: object) -> object:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def read_versioned(path: Path, newest: int) -> dict[str, Any]:
    """Read one of our JSON records, refusing a format from a later release."""
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
        version = int(record["format_version"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise ClimbridgeError(f"{path}: cannot be read ({first_line(error)}). Restore it, or train again.") from None
    check_version(path, version, newest)
    return record


def check_version(path: Path, version: int, newest: int) -> None:
    """Refuse a file whose format is newer than this release can read."""
    if version > newest:
        raise ClimbridgeError(f"{path}: has format version {version}; this release reads {newest}. Upgrade climbridge.")
