"""Finding a CSV file's delimiter, header and units from its first lines."""

import csv
import io
import re
import unicodedata
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from climbridge.core.errors import ClimbridgeError, first_line
from climbridge.core.resources import require_memory
from climbridge.data.io.read_options import CsvFormat
from climbridge.data.io.tables.body import Body
from climbridge.data.io.tables.cells import Table, key_of
from climbridge.data.io.tables.comments import without_comments
from climbridge.data.io.tables.encodings import as_utf8

MOST_BYTES = 4e9
_MEMORY_PER_BYTE = 10  # a table of short numbers with a column for each station needs more, which is checked later
_HEAD = 400  # lines
_NAME_WITH_UNITS = re.compile(r"(?P<name>.+?)\s*[(\[](?P<units>.+)[)\]]")


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_table(path: Path, format: CsvFormat | None = None) -> Table:
    """Find a file's encoding, delimiter, header and units, and keep its cells as text."""
    format = format or CsvFormat()
    _require_room(path)
    raw = as_utf8(path, format.encoding)
    with_comments, raw = _head(raw), without_comments(raw, path)
    head = _head(raw)
    try:
        delimiter = max(",;\t|", key=lambda mark: _regularity(_rows(head[:200_000], mark)[:200]))
        rows = _rows(head, delimiter)
    except csv.Error as error:
        raise ClimbridgeError(f"{path}: is not a CSV table ({first_line(error)}). Save it as CSV.") from None
    start = _header_row(rows)
    if start is None:
        raise ClimbridgeError(f"{path}: has no header row followed by data. Name the columns in the first row.")

    header, first, *others = rows[start:]
    names, units = _names_and_units(path, header.cells)
    last_line = header.line
    if others and _is_units_row(first.cells, others[0].cells):
        units = {name: text.strip("()[]") for name, text in zip(names, first.cells) if text.strip("-()[]")} | units
        last_line = first.line
    body = Body(path, raw, last_line, delimiter, header.cells)
    try:
        cells = body.cells([row.cells for row in others], format.decimal).set_axis(names, axis=1)
    except MemoryError:
        raise ClimbridgeError(
            f"{path}: is too large for the memory that is left. Split it, or convert it to netCDF."
        ) from None
    preamble = "\n".join(with_comments.split("\n")[: header.line - 1])
    return Table(path, cells, units, format, delimiter, preamble)


def _require_room(path: Path) -> None:
    size = path.stat().st_size if path.is_file() else 0
    mend = "Split it by period, or convert it to netCDF."
    if size > MOST_BYTES:
        raise ClimbridgeError(f"{path}: has {size / 1e9:.1f} GB, and a table may have {MOST_BYTES / 1e9:g}. {mend}")
    require_memory(_MEMORY_PER_BYTE * size, f"{path}: reading this table", mend)


def _head(raw: bytes) -> str:
    """The first lines, or fewer if they are very long."""
    *lines, rest = raw[:4_000_000].split(b"\n", _HEAD)
    if len(lines) < _HEAD and len(raw) <= 4_000_000:
        lines.append(rest)
    text = b"\n".join(lines).decode()
    return re.sub(r"\A\"?sep=.\"?[^\S\n]*(?=\n)", "", text, flags=re.IGNORECASE)  # a line that Excel adds


def _names_and_units(path: Path, header: list[str]) -> tuple[list[str], dict[str, str]]:
    names, units = [], {}
    for number, title in enumerate(header, 1):
        if found := _NAME_WITH_UNITS.fullmatch(unicodedata.normalize("NFKC", title)):
            names.append(found["name"])
            units[found["name"]] = found["units"]
        else:
            names.append(unicodedata.normalize("NFC", title) or f"column_{number}")
    if repeated := [name for name, count in Counter(map(key_of, names)).items() if count > 1]:
        raise ClimbridgeError(f"{path}: has two columns named '{repeated[0]}'. Rename one.")
    return names, units


def _is_units_row(first: list[str], second: list[str]) -> bool:
    """It has no number or date, and it has text above one. Units such as "1" and "0.1 mm" are no numbers here."""

    def is_number(text: str) -> bool:
        return bool(re.match(r"[-+\u2212]?[.,]?\d", text))

    def is_scaled_unit(text: str) -> bool:
        return text == "1" or bool(re.fullmatch(r"[\d./]+ ?[^\d\s./:-][^\d]*(-?\d)?", text))

    has_number = any(is_number(text) and not is_scaled_unit(text) for text in first)
    return not has_number and any(is_number(below) and text not in ("", "1") for text, below in zip(first, second))


def _rows(text: str, delimiter: str) -> list[_Row]:
    """Line numbers and trimmed cells, without empty rows and trailing empty cells."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = []
    for row in reader:
        cells = [cell.strip() for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(_Row(reader.line_num, cells))
    return rows


def _regularity(rows: list[_Row]) -> int:
    """The right delimiter gives a header, and many rows of its width."""
    start = _header_row(rows)
    if start is None or (width := len(rows[start].cells)) < 2:
        return 0
    fitting = sum(1 < len(cells) <= width for _, cells in rows[start:])
    return fitting * 1000 + width


def _header_row(rows: list[_Row]) -> int | None:
    """The first row as wide as the data. Titles above it are narrower."""
    if len(rows) < 2:
        return None
    ((width, _),) = Counter(len(cells) for _, cells in rows[-200:]).most_common(1)
    start = next(k for k, (_, cells) in enumerate(rows) if len(cells) >= width)
    for k in range(start + 1, min(start + 6, len(rows) - 1)):  # a small table of facts may come first, and a gap
        is_title = len(rows[k].cells) == width and not any(re.match(r"[-+.]?\d", cell) for cell in rows[k].cells)
        if is_title and rows[k].line > rows[k - 1].line + 1 and k > start + 1 and rows[k].cells != rows[start].cells:
            start = k
    is_data = all(re.fullmatch(r"[-+\d.,/: ]*", cell) for cell in rows[start].cells)
    return None if is_data or start == len(rows) - 1 else start
