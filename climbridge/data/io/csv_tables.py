"""CSV as people save it: any common encoding, delimiter, decimal mark and date spelling."""

import codecs
import csv
import io
import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from climbridge.core.errors import ClimbridgeError, first_line
from climbridge.core.files import atomic
from climbridge.data.calendars import MONTHS
from climbridge.data.io.read_options import CsvFormat

log = logging.getLogger(__name__)
SUFFIXES = (".csv", ".tsv", ".txt")
_MISSING = {"", "na", "nan", "n/a", "#n/a", "null", "none", "-", "--", "missing", "."}
_MONTH_NUMBERS = {name[:3].lower(): number for number, name in enumerate(MONTHS, 1)}
_BOMS = ((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"))
_DATE = (
    r"^(?P<first>\w+)[-/., ]+(?P<second>\w+)[-/., ]+(?P<third>\d+)\.?"
    r"(?:[T ,]+(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::\d\d(?:\.\d+)?)?\s*(?P<half>[ap]m)?"
    r"\s*(?:z|utc|gmt|[+-]\d\d:?\d\d)?)?$"
)
_NAME_WITH_UNITS = re.compile(r"(?P<name>.+?)\s*[(\[](?P<units>.+)[)\]]")


class _Row(NamedTuple):
    line: int
    cells: list[str]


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
        """The column of this name, or an error that lists the columns."""
        if column := self.find(name):
            return column
        raise ClimbridgeError(f"{self.path}: has no column '{name}'. Its columns are: {', '.join(self.cells.columns)}.")

    def fail(self, column: str, bad: pd.Series, problem: str) -> ClimbridgeError:
        """An error that quotes the first cell that `bad` marks, with its line."""
        line = bad[bad].index[0]
        return ClimbridgeError(f"{self.path}, line {line}: '{self.cells[column][line]}' in column '{column}' {problem}")

    def with_columns(self, columns: Mapping[str, np.ndarray], suffix: str) -> pd.DataFrame:
        """The cells under their own header, and new columns. A name that is taken gets the `suffix`."""
        frame = self.cells.rename(columns={name: f"{name} ({unit})" for name, unit in self.units.items()})
        for name, values in columns.items():
            frame[name + suffix if self.find(name) else name] = values
        return frame

    def numbers(self, column: str) -> np.ndarray:
        """A column as floats, with NaN where a value is missing."""
        text = self.cells[column].str.normalize("NFKC").str.replace("\u2212", "-")
        text = text.str.replace(r"(?<=\d)[ '\u2019](?=\d{3})", "", regex=True)  # 1 234 and 1'234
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
        """(row, 5): year, month, day, hour and minute."""
        text = self.cells[column].str.lower()
        text = text.str.replace(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", "", regex=True)
        text = text.str.replace(r"(?<=\d)(st|nd|rd|th)\b", "", regex=True)
        text = text.str.replace(r"^(\d{4})(\d\d)(\d\d)(?!\d)", r"\1-\2-\3", regex=True)
        parts = text.str.extract(_DATE, flags=re.IGNORECASE)

        year_first, year_last = (
            parts[place].str.fullmatch(r"\d{4}").fillna(False).astype(bool) for place in ("first", "third")
        )
        if (bad := ~year_first & ~year_last).any():
            raise self.fail(column, bad, "is not a date with a four-digit year. Write dates as YYYY-MM-DD.")

        first, second, third = (pd.to_numeric(parts[place], errors="coerce") for place in ("first", "second", "third"))
        first_as_month = parts["first"].str[:3].map(_MONTH_NUMBERS)
        second_as_month = parts["second"].str[:3].map(_MONTH_NUMBERS)
        all_digits = ~year_first & first.notna() & second.notna()
        digits_day_first = self._day_first(column, first[all_digits], second[all_digits])
        day_first = second_as_month.notna() | (all_digits & digits_day_first)
        first = first.fillna(first_as_month)
        second = second.fillna(second_as_month)

        year = first.where(year_first, third)
        month = second.where(year_first | day_first, first)
        day = third.where(year_first, first.where(day_first, second))
        hour = pd.to_numeric(parts["hour"]).fillna(0)
        hour = hour.where(parts["half"].isna(), hour % 12 + 12 * (parts["half"] == "pm"))
        minute = pd.to_numeric(parts["minute"]).fillna(0)
        if (bad := ~(month.between(1, 12) & day.between(1, 31) & hour.between(0, 24))).any():
            raise self.fail(column, bad, "is not a date. Write dates as YYYY-MM-DD.")
        return np.column_stack([year, month, day, hour, minute]).astype(int)

    def _day_first(self, column: str, first: pd.Series, second: pd.Series) -> bool:
        if self.format.day_first is not None:
            return self.format.day_first
        if (first > 12).any() or (second > 12).any() or (first == second).all():
            return bool((first > 12).any())
        raise self.fail(column, first != second, "could be day or month first. Set csv.day_first to true or false.")


def _proves_decimal(text: pd.Series, mark: str) -> bool:
    """Whether any number has `mark` where no thousands separator could be, as in 0,5 or 12,34."""
    pattern = rf"[+-]?(0?\{mark}\d+|\d{{4,}}\{mark}\d+|[\d.,]*\d\{mark}(\d{{1,2}}|\d{{4,}})|\d\{mark}\d+e[+-]?\d+)"
    return bool(text.str.fullmatch(pattern, case=False).any())


def _key(name: str) -> str:
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", name)).lower()


def read_table(path: Path, format: CsvFormat | None = None) -> Table:
    """Find a file's encoding, delimiter, header and units, and keep its cells as text."""
    format = format or CsvFormat()
    text = _decode(path, format.encoding)
    text = re.sub(r"\Asep=.\s*?\n", "\n", text, flags=re.IGNORECASE)  # a line that Excel adds
    try:
        delimiter = max(",;\t|", key=lambda mark: _regularity(_rows(text[:200_000], mark)[:200]))
        rows = _rows(text, delimiter)
    except csv.Error as error:
        raise ClimbridgeError(f"{path}: is not a CSV table ({first_line(error)}). Save it as CSV.") from None
    start = _header_row(rows)
    if start is None:
        raise ClimbridgeError(f"{path}: has no header row followed by data. Name the columns in the first row.")
    header = rows[start].cells
    body = _body(path, header, rows[start + 1 :])
    names, units = _names_and_units(path, header)
    frame = pd.DataFrame(list(body.values()), index=list(body), columns=names, dtype="string").astype(object)
    if len(frame) > 1 and _is_units_row(frame.iloc[0], frame.iloc[1]):
        units = {name: text.strip("()[]") for name, text in frame.iloc[0].items() if text} | units
        frame = frame[1:]
    return Table(path, frame, units, format, delimiter)


def _body(path: Path, header: list[str], rows: list[_Row]) -> dict[int, list[str]]:
    """Each line's cells, padded to the header's width."""
    body = {}
    for line, cells in rows:
        if cells == header:  # files joined end to end repeat it
            continue
        if len(cells) > len(header):
            raise ClimbridgeError(
                f"{path}, line {line}: has {len(cells)} values under {len(header)} column names. "
                "Quote values that contain the delimiter."
            )
        body[line] = cells + [""] * (len(header) - len(cells))
    return body


def _names_and_units(path: Path, header: list[str]) -> tuple[list[str], dict[str, str]]:
    names, units = [], {}
    for number, title in enumerate(header, 1):
        if found := _NAME_WITH_UNITS.fullmatch(unicodedata.normalize("NFKC", title)):
            names.append(found["name"])
            units[found["name"]] = found["units"]
        else:
            names.append(title or f"column_{number}")
    if repeated := [name for name, count in Counter(map(_key, names)).items() if count > 1]:
        raise ClimbridgeError(f"{path}: has two columns named '{repeated[0]}'. Rename one.")
    return names, units


def _is_units_row(first: pd.Series, second: pd.Series) -> bool:
    """It has no number or date, and it has text above one."""
    is_number, above_number = (row.str.match(r"[-+]?[.,]?\d") for row in (first, second))
    is_text = ~first.str.lower().isin(_MISSING)
    return not is_number.any() and bool((above_number & is_text).any())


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
    text = re.sub("[\u00a0\u202f]", " ", text)  # spaces that do not break
    text = re.sub("[\ufeff\u200b\x1a]", "", text)  # marks that do not show
    return re.sub(r"\r+\n|\r", "\n", text)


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
