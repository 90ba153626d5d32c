"""Finding a CSV file's delimiter, header and units, and splitting it into cells.

The layout is found from the first lines. Pandas then splits the whole file. Each column is kept as its distinct texts
with a code for each row, so that all later parsing is done once a text and not once a row.
"""

import csv
import io
import re
import unicodedata
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from climbridge.core.errors import ClimbridgeError, first_line
from climbridge.core.resources import require_memory
from climbridge.data.io.read_options import CsvFormat
from climbridge.data.io.tables.cells import MISSING, Table, key_of, proves_decimal
from climbridge.data.io.tables.encodings import as_utf8

MOST_BYTES = 4e9
MOST_COLUMNS = 50_000
_MEMORY_PER_BYTE = 10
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
        units = {name: text.strip("()[]") for name, text in zip(names, first.cells) if text} | units
        last_line = first.line
    cells = _body(path, raw, last_line, delimiter, header.cells, others, format).set_axis(names, axis=1)
    preamble = "\n".join(head.split("\n")[: header.line - 1])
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


def _body(
    path: Path, raw: bytes, skipped: int, delimiter: str, header: list[str], sample: list[_Row], format: CsvFormat
) -> pd.DataFrame:
    """The cells below the first `skipped` lines, by line number, without comments and empty rows."""
    stream = io.BytesIO(raw)
    for _ in range(skipped):
        stream.readline()
    floats, decimal = _long_numbers(sample, len(header), format.decimal) if len(raw) > 1_000_000 else ([], ".")
    frame = _split(path, stream, skipped, delimiter, len(header), floats, decimal)
    frame.index = pd.RangeIndex(skipped + 1, skipped + 1 + len(frame))
    frame = pd.DataFrame({k: _as_categories(frame.pop(k)) for k in list(frame)}, copy=False)

    def holds(k: int, text: str) -> np.ndarray:
        column = frame[k]
        return (column.isna() & (not text) if column.dtype.kind == "f" else column == text).to_numpy()

    dropped = np.logical_and.reduce([holds(k, "") for k in frame])
    dropped |= np.logical_and.reduce([holds(k, text) for k, text in enumerate(header)])  # files joined end to end
    dropped |= frame[0].cat.categories.str.startswith("#")[frame[0].cat.codes]
    for k in reversed(frame.columns[len(header) :]):
        if (extra := ~holds(k, "") & ~dropped).any():
            raise ClimbridgeError(
                f"{path}, line {frame.index[extra.argmax()]}: has {k + 1} values under {len(header)} column names. "
                "Quote values that contain the delimiter."
            )
    frame = frame.iloc[:, : len(header)]
    if not dropped.any():
        return frame
    frame = frame[~dropped]
    return frame.apply(lambda c: c if c.dtype.kind == "f" else c.cat.remove_unused_categories())


def _split(
    path: Path, stream: io.BytesIO, skipped: int, delimiter: str, named: int, floats: list[int], decimal: str
) -> pd.DataFrame:
    """All cells, in as many columns as the widest row has."""
    start = stream.tell()
    width = max(named, stream.readline().count(delimiter.encode()) + 1) + 1
    missing = [spelling for word in MISSING for spelling in (word, word.upper(), word.title())] + ["NaN"]
    while width <= MOST_COLUMNS:
        stream.seek(start)
        try:
            return pd.read_csv(
                stream, sep=delimiter, header=None, names=range(width), index_col=False, skipinitialspace=True,
                skip_blank_lines=False, dtype={k: float if k in floats else object for k in range(width)},
                decimal=decimal, keep_default_na=False, na_values=dict.fromkeys(floats, missing),
            )  # fmt: skip
        except pd.errors.ParserError as error:
            if not (wider := re.search(r"saw (\d+)", str(error))):
                opened = re.search(r"string starting at row (\d+)", str(error))
                cause = (
                    f"line {skipped + 1 + int(opened[1])} opens a quote that never closes"
                    if opened
                    else first_line(error)
                )
                raise ClimbridgeError(f"{path}: is not a CSV table ({cause}). Correct it.") from None
            width = max(int(wider[1]), width) + 1
        except ValueError:
            if not floats:
                raise
            floats = []  # one of them is no plain number, and is looked at as text
    raise ClimbridgeError(f"{path}: has more than {MOST_COLUMNS:,} columns. Give each station rows of its own.")


def _long_numbers(sample: list[_Row], width: int, decimal: str | None) -> tuple[list[int], str]:
    """The columns of plain numbers that seldom repeat, which are quicker to parse at once, and their decimal mark."""
    found: dict[str, list[int]] = {".": [], ",": []}
    columns = zip(*(cells[:width] + [""] * (width - len(cells)) for _, cells in sample))
    for k, column in enumerate(columns):
        texts = [text for text in dict.fromkeys(column) if text.lower() not in MISSING]
        for mark in decimal or ".,":
            plain = re.compile(rf"[-+]?\d+(\{mark}\d+)?([eE][-+]?\d+)?")
            if k and len(texts) > len(column) / 10 and all(map(plain.fullmatch, texts)) and proves_decimal(texts, mark):
                found[mark].append(k)
    mark = max(found, key=lambda mark: len(found[mark]))
    return found[mark], mark


def _as_categories(column: pd.Series) -> pd.Series:
    """Without spaces round the texts, and with one form for letters that Unicode can spell in two ways."""
    if column.dtype.kind == "f":
        return column
    text_of_row, texts = pd.factorize(column.to_numpy())
    trimmed = [unicodedata.normalize("NFC", text.strip()) for text in texts]
    numbers, distinct = pd.factorize(np.array([*trimmed, ""], object))  # the code -1 is a cell that a short row lacks
    codes = numbers.astype(np.int32)[text_of_row]
    categories = pd.CategoricalDtype(pd.Index(distinct, dtype=object))
    return pd.Series(pd.Categorical.from_codes(codes, dtype=categories, validate=False), column.index)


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
    return not has_number and any(
        is_number(below) and text.lower() not in (*MISSING, "1") for text, below in zip(first, second)
    )


def _rows(text: str, delimiter: str) -> list[_Row]:
    """Line numbers and trimmed cells, without comments, empty rows and trailing empty cells."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = []
    for row in reader:
        cells = [cell.strip() for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells and not cells[0].startswith("#"):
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
    is_data = all(re.fullmatch(r"[-+\d.,/: ]*", cell) for cell in rows[start].cells)
    return None if is_data or start == len(rows) - 1 else start
