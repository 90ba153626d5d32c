"""CSV as people save it: any common encoding, delimiter, decimal mark and date spelling."""

import codecs
import csv
import io
import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from climbridge.core.errors import ClimbridgeError, first_line
from climbridge.core.files import atomic
from climbridge.core.settings import settings
from climbridge.data.calendars import MONTHS

log = logging.getLogger(__name__)
SUFFIXES = (".csv", ".tsv", ".txt")
_MISSING = {"", "na", "nan", "n/a", "#n/a", "null", "none", "-", "--", "missing", "."}
_MONTH_NUMBERS = {name[:3].lower(): number for number, name in enumerate(MONTHS, 1)}
_BOMS = ((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"))
_CLOCK = r"(?:[T ,]+(\d{1,2}):(\d\d)(?::\d\d(?:\.\d+)?)?\s*([ap]m)?\s*(z|utc|gmt|[+-]\d\d:?\d\d)?)?"


@settings
class CsvFormat:
    """Answers for the cases that a file leaves ambiguous."""

    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    day_first: bool | None = None
    calendar: str | None = None


@dataclass
class Table:
    """Text cells, indexed by line number, that are parsed a column at a time."""

    path: Path
    cells: pd.DataFrame
    units: dict[str, str]  # from headers such as "pr (mm/day)"
    format: CsvFormat
    delimiter: str

    def find(self, *names: str) -> str | None:
        """The first of `names` that is a column, whatever its case, spaces and underscores."""
        columns = {_key(column): column for column in self.cells.columns}
        return next((columns[_key(name)] for name in names if _key(name) in columns), None)

    def require(self, name: str) -> str:
        if column := self.find(name):
            return column
        raise ClimbridgeError(f"{self.path}: has no column '{name}'. Its columns are: {', '.join(self.cells.columns)}.")

    def fail(self, column: str, bad: pd.Series, problem: str) -> ClimbridgeError:
        line = bad[bad].index[0]
        return ClimbridgeError(f"{self.path}, line {line}: '{self.cells[column][line]}' in column '{column}' {problem}")

    def numbers(self, column: str) -> np.ndarray:
        text = self.cells[column].str.normalize("NFKC").str.replace("\u2212", "-")
        text = text.str.replace(r"(?<=\d)[ '\u2019](?=\d{3})", "", regex=True)
        missing = text.str.lower().isin(_MISSING)
        decimal = self.format.decimal or self._decimal_mark(column, text)
        thousands = "," if decimal == "." else "."
        grouped = text.str.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(\{thousands}\d{{3}})+(\{decimal}\d*)?")
        stray = ~grouped & text.str.contains(thousands, regex=False)
        text = text.str.replace(thousands, "", regex=False).str.replace(",", ".", regex=False)
        values = pd.to_numeric(text.mask(missing | stray), errors="coerce").astype(float)
        if (bad := ~np.isfinite(values) & ~missing).any():
            raise self.fail(column, bad, "is not a number. Correct it, or leave it empty.")
        return values.to_numpy()

    def _decimal_mark(self, column: str, text: pd.Series) -> str:
        """A mark that cannot be a thousands separator settles it, in this column or else anywhere in the file."""
        if not (unsure := text.str.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")).any():
            return "," if _proves_decimal(text, ",") else "."
        for sample in (text, self.cells.stack()):
            proven = [mark for mark in ".," if _proves_decimal(sample, mark)]
            if len(proven) == 1:
                return proven[0]
        if self.delimiter != ";" and not text.str.contains(",", regex=False).any():
            return "."
        raise self.fail(column, unsure, "could be a decimal or thousands. Set csv.decimal to '.' or ','.")

    def dates(self, column: str) -> np.ndarray:
        """Year, month, day, hour and minute, one row a line."""
        text = self.cells[column].str.lower()
        text = text.str.replace(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", "", regex=True)
        text = text.str.replace(r"(?<=\d)(st|nd|rd|th)\b", "", regex=True)
        text = text.str.replace(r"^(\d{4})(\d\d)(\d\d)(?!\d)", r"\1-\2-\3", regex=True)
        parts = text.str.extract(rf"^(\w+)[-/., ]+(\w+)[-/., ]+(\d+)\.?{_CLOCK}$", flags=re.IGNORECASE)
        year_first = parts[0].str.fullmatch(r"\d{4}").fillna(False).astype(bool)
        if (bad := ~year_first & ~parts[2].str.fullmatch(r"\d{4}").fillna(False).astype(bool)).any():
            raise self.fail(column, bad, "is not a date with a four-digit year. Write dates as YYYY-MM-DD.")
        named = [parts[k].str[:3].map(_MONTH_NUMBERS) for k in (0, 1)]
        a, b, c = (pd.to_numeric(parts[k], errors="coerce") for k in (0, 1, 2))
        numeric = ~year_first & a.notna() & b.notna()
        day_first = named[1].notna() | (numeric & self._day_first(column, a[numeric], b[numeric]))
        a, b = a.fillna(named[0]), b.fillna(named[1])
        hour = pd.to_numeric(parts[3]).fillna(0)
        hour = hour.where(parts[5].isna(), hour % 12 + 12 * (parts[5] == "pm"))
        year, month = a.where(year_first, c), b.where(year_first | day_first, a)
        day = c.where(year_first, a.where(day_first, b))
        if (bad := ~(month.between(1, 12) & day.between(1, 31) & hour.between(0, 24))).any():
            raise self.fail(column, bad, "is not a date. Write dates as YYYY-MM-DD.")
        return np.column_stack([year, month, day, hour, pd.to_numeric(parts[4]).fillna(0)]).astype(int)

    def _day_first(self, column: str, first: pd.Series, second: pd.Series) -> bool:
        if self.format.day_first is not None:
            return self.format.day_first
        if (first > 12).any() or (second > 12).any() or (first == second).all():
            return bool((first > 12).any())
        raise self.fail(column, first != second, "could be day or month first. Set csv.day_first to true or false.")


def _proves_decimal(text: pd.Series, mark: str) -> bool:
    pattern = rf"[+-]?(0?\{mark}\d+|\d{{4,}}\{mark}\d+|[\d.,]*\d\{mark}(\d{{1,2}}|\d{{4,}})|\d\{mark}\d+e[+-]?\d+)"
    return bool(text.str.fullmatch(pattern, case=False).any())


def _key(name: str) -> str:
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", name)).lower()


def read_table(path: Path, format: CsvFormat | None = None) -> Table:
    format = format or CsvFormat()
    text = re.sub(r"\Asep=.\s*?\n", "\n", _decode(path, format.encoding), flags=re.IGNORECASE)
    try:
        delimiter = max(",;\t|", key=lambda mark: _regularity(_rows(text[:200_000], mark)[:200]))
        rows = _rows(text, delimiter)
    except csv.Error as error:
        raise ClimbridgeError(f"{path}: is not a CSV table ({first_line(error)}). Save it as CSV.") from None
    start = _header_row(rows)
    if start is None:
        raise ClimbridgeError(f"{path}: has no header row followed by data. Name the columns in the first row.")
    header = rows[start][1]
    body = {}
    for line, cells in rows[start + 1 :]:
        if cells == header:  # files joined end to end repeat it
            continue
        if len(cells) > len(header):
            raise ClimbridgeError(
                f"{path}, line {line}: has {len(cells)} values under {len(header)} column names. "
                "Quote values that contain the delimiter."
            )
        body[line] = cells + [""] * (len(header) - len(cells))
    labels = [re.fullmatch(r"(.+?)\s*[(\[](.+)[)\]]", unicodedata.normalize("NFKC", name)) for name in header]
    names = [label[1] if label else name or f"column_{k + 1}" for k, (label, name) in enumerate(zip(labels, header))]
    if repeated := [name for name, count in Counter(map(_key, names)).items() if count > 1]:
        raise ClimbridgeError(f"{path}: has two columns named '{repeated[0]}'. Rename one.")
    frame = pd.DataFrame(list(body.values()), index=list(body), columns=names, dtype="string").astype(object)
    units = {label[1]: label[2] for label in labels if label}
    if len(frame) > 1 and _is_units_row(frame.iloc[0], frame.iloc[1]):
        units, frame = {name: text.strip("()[]") for name, text in frame.iloc[0].items() if text} | units, frame[1:]
    return Table(path, frame, units, format, delimiter)


def _is_units_row(first: pd.Series, second: pd.Series) -> bool:
    """It has no number or date, and it has text above one."""
    numeric = [row.str.match(r"[-+]?[.,]?\d") for row in (first, second)]
    return not numeric[0].any() and bool((numeric[1] & ~first.str.lower().isin(_MISSING)).any())


def _decode(path: Path, encoding: str | None) -> str:
    try:
        raw = path.read_bytes()
        encoding = encoding or next((name for mark, name in _BOMS if raw.startswith(mark)), None)
        if not encoding and b"\0" in raw[:200]:
            encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
        try:
            text = raw.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            if encoding:
                raise
            text = raw.decode("cp1252")  # only names can differ between the single-byte code pages; numbers cannot
            log.warning("%s: is not UTF-8, and was read as Windows-1252. If names look wrong, set csv.encoding.", path)
    except (OSError, UnicodeError, LookupError) as error:
        raise ClimbridgeError(f"{path}: cannot be read ({first_line(error)}). Save it as UTF-8.") from None
    return re.sub(r"\r+\n|\r", "\n", re.sub("[\ufeff\u200b\x1a]", "", re.sub("[\u00a0\u202f]", " ", text)))


def _rows(text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    """Line numbers and trimmed cells, without comments, empty rows and trailing empty cells."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = []
    for row in reader:
        cells = [cell.strip() for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells and not cells[0].startswith("#"):
            rows.append((reader.line_num, cells))
    return rows


def _regularity(rows: list[tuple[int, list[str]]]) -> int:
    """The right delimiter gives a header, and many rows of its width."""
    start = _header_row(rows)
    if start is None or (width := len(rows[start][1])) < 2:
        return 0
    fitting = sum(1 < len(cells) <= width for _, cells in rows[start:])
    return fitting * 1000 + width


def _header_row(rows: list[tuple[int, list[str]]]) -> int | None:
    """The first row as wide as the data. Titles above it are narrower."""
    if len(rows) < 2:
        return None
    width = Counter(len(cells) for _, cells in rows[-200:]).most_common(1)[0][0]
    start = next(k for k, (_, cells) in enumerate(rows) if len(cells) >= width)
    is_data = all(re.fullmatch(r"[-+\d.,/: ]*", cell) for cell in rows[start][1])
    return None if is_data or start == len(rows) - 1 else start


def as_text(value: object) -> object:
    """Stop a spreadsheet from running a user's text as a formula."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return value if re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?", value) else f"'{value}"
    return value


def write_table(frames: Iterable[pd.DataFrame], path: Path) -> None:
    """Write the frames one below the other, under one header."""
    with atomic(path) as draft, draft.open("w", encoding="utf-8", newline="") as stream:
        for number, frame in enumerate(frames):
            frame = frame.rename(columns=as_text)
            for column in frame.columns:
                if not pd.api.types.is_numeric_dtype(frame[column]):
                    frame[column] = frame[column].map(as_text)
            frame.to_csv(stream, index=False, header=number == 0, float_format="%.7g", lineterminator="\n")
