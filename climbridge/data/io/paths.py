"""From paths, folders and globs to lists of files, and how to tell that a file has changed."""

import glob
import hashlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NotRequired, TypedDict

import xarray as xr

from climbridge.core.errors import ClimbridgeError

PathText = str | list[str]  # a source, as a config gives it
Source = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
IN_MEMORY = "the Dataset"  # in messages, in the place of a file's name
TABLE_SUFFIXES = (".csv", ".tsv", ".txt")
GRIB_SUFFIXES = (".grib", ".grb", ".grib1", ".grib2", ".grb2")
DATA_SUFFIXES = (".nc", ".nc4", ".csv", *GRIB_SUFFIXES)  # of the files that are read in a folder or an archive
COMPANION = "._"  # begins the name of the file in which macOS keeps another's attributes


def expand(source: Source) -> list[Path]:
    """The files that a path, folder, glob or list of them names."""
    paths: list[Path] = []
    for item in [source] if isinstance(source, str | os.PathLike) else source:
        path = Path(item).expanduser()
        if path.is_dir() and not is_zarr(path):
            found = sorted(p for p in path.iterdir() if p.suffix.lower() in (*DATA_SUFFIXES, ".zarr", ".zip"))
            found = [each for each in found if not each.name.startswith(COMPANION)]
        else:
            found = [path] if path.exists() else sorted(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
        if not found:
            raise ClimbridgeError(f"{item}: no such file. Check the path; relative ones start from {Path.cwd()}.")
        paths += found
    if not paths:
        raise ClimbridgeError("The list of input files is empty. Name at least one.")
    return list(dict.fromkeys(paths))


def label(source: Source | xr.Dataset) -> str:
    """A short name for a source, for messages."""
    if isinstance(source, xr.Dataset):
        return str(source.encoding.get("source", IN_MEMORY))
    if isinstance(source, str | os.PathLike):
        return str(source)
    return ", ".join(map(str, list(source)[:2])) + (f" and {len(source) - 2} more" if len(source) > 2 else "")


class InputFile(TypedDict):
    """One file's `fingerprint`."""

    path: str
    bytes: int
    modified_ns: int
    sampled_sha256: NotRequired[str]


def fingerprint(source: Source) -> list[InputFile]:
    """Enough about each file to notice that it has changed, without reading terabytes."""
    prints: list[InputFile] = []
    for path in expand(source):
        stats = [file.stat() for file in (path.rglob("*") if path.is_dir() else [path]) if file.is_file()]
        size, modified = sum(s.st_size for s in stats), max((s.st_mtime_ns for s in stats), default=0)
        prints.append({"path": str(path.resolve()), "bytes": size, "modified_ns": modified})
    return prints


def sampled_checksum(path: Path) -> str:
    """A hash of a file's first and last megabyte, which survives copying and costs nothing."""
    digest = hashlib.sha256()
    if path.is_file():
        with path.open("rb") as stream:
            digest.update(stream.read(2**20))
            stream.seek(max(0, path.stat().st_size - 2**20))
            digest.update(stream.read())
    return digest.hexdigest()


def is_table(path: Path) -> bool:
    """Whether a file is named as CSV is."""
    return path.suffix.lower() in TABLE_SUFFIXES


def is_zarr(path: Path) -> bool:
    """Whether a folder is a Zarr store."""
    return any((path / name).exists() for name in ("zarr.json", ".zgroup"))
