"""Zip archives, as the Climate Data Store sends them, unpacked once into the cache."""

import shutil
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from climbridge.core.errors import ClimbridgeError, first_line
from climbridge.core.resources import require_disk
from climbridge.data.cache import MORE_ROOM, cache_entry, cache_folder
from climbridge.data.io.paths import COMPANION, DATA_SUFFIXES, fingerprint

MOST_FILES = 100_000
MOST_EXPANSION = 200  # unpacked over packed size; a sea of fill values reaches about 100
_ANY_EXPANSION = 1e8  # bytes, which do no harm however small the archive is


def is_archive(path: Path) -> bool:
    """Whether a file is a zip archive, whatever its name says."""
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return stream.read(4) in (b"PK\x03\x04", b"PK\x05\x06")


def unpacked(path: Path) -> list[tuple[Path, Path]]:
    """Each data file in an archive: what to call it, and where its copy is."""
    try:
        with zipfile.ZipFile(path) as archive:
            entries = _data_files(path, archive)
            # Only the last part of a name is used, so that no entry can reach outside the folder.
            copies = [
                Path(str(k), PurePosixPath(entry.filename.replace("\\", "/")).name) for k, entry in enumerate(entries)
            ]

            def fill(folder: Path) -> None:
                require_disk(sum(entry.file_size for entry in entries), cache_folder(), f"unpacking {path}", MORE_ROOM)
                for entry, copy in zip(entries, copies):
                    (folder / copy).parent.mkdir()
                    with archive.open(entry) as source, (folder / copy).open("wb") as target:
                        shutil.copyfileobj(source, target)

            folder = cache_entry(["archive", path.resolve()], fingerprint(path), f"{path}, unpacked", fill)
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise ClimbridgeError(f"{path}: is a damaged zip archive ({first_line(error)}). Download it again.") from None
    except (RuntimeError, NotImplementedError) as error:  # a password, or a rare compression
        raise ClimbridgeError(f"{path}: cannot be unpacked here ({first_line(error)}). Unzip it first.") from None
    return [(path / copy.name, folder / copy) for copy in copies]


def _data_files(path: Path, archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    entries = [
        entry
        for entry in archive.infolist()
        if entry.filename.lower().endswith(DATA_SUFFIXES)
        and not PurePosixPath(entry.filename).name.startswith(COMPANION)
        and not entry.filename.startswith("__MACOSX")
    ]
    if not entries:
        mend = "Save the sheet as CSV." if "xl/workbook.xml" in archive.namelist() else "Unzip it, and name its files."
        raise ClimbridgeError(f"{path}: is a zip archive without a netCDF, GRIB or CSV file. {mend}")
    size = sum(entry.file_size for entry in entries)
    if len(entries) > MOST_FILES or size > max(_ANY_EXPANSION, MOST_EXPANSION * path.stat().st_size):
        raise ClimbridgeError(
            f"{path}: would unpack to {size / 1e9:.1f} GB in {len(entries):,} file(s). The limits are {MOST_EXPANSION} "
            f"times its own size and {MOST_FILES:,} files. If that is as it should be, unzip it first."
        )
    return entries
