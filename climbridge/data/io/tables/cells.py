"""A table's cells as numbers and dates."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from climbridge.core.errors import ClimbridgeError
from climbridge.data.calendars import MONTHS
from climbridge.data.io.read_options import CsvFormat

MISSING = ("", "na", "nan", "-nan", "n/a", "#n/a", "null", "none", "-", "--", "missing", "m", ".")
TRACES = ("t", "tr", "trace")  # of rain, too little to measure
DATE_COLUMNS = ("date", "datetime", "date/time", "local_date", "mess_datum", "yyyymmdd", "aaaammjj", "time",
                "timestamp", "valid_time", "datum", "fecha", "dato")  # fmt: skip
STATION_COLUMNS = ("station", "station_id", "stations_id", "location", "site", "staid", "stn", "station_name", "name",
                   "id", "station_number", "station_code", "station_abbr", "climate_id", "num_poste",
                   "bureau_of_meteorology_station_number")  # fmt: skip
_MONTH_NUMBERS = {name[:3].lower(): number for number, name in enumerate(MONTHS, 1)}
_DATE = (
    r"^(?P<first>\w+)[-/., ]+(?P<second>\w+)[-/., ]+(?P<third>\d+)\.?"
    r"(?:[T ,]+(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::\d\d(?:\.\d+)?)?\s*(?P<half>[ap]m)?"
    r"\s*(?:z|utc|gmt|(?P<sign>[+-])(?P<ahead_hours>\d\d)(?::?(?P<ahead_minutes>\d\d))?)?)?$"
)
_ISO_DATE = re.compile(r"\d{4}-(0[1-9]|1[0-2])-\d\d")
_PLAIN_NUMBER = re.compile(r"-?\d+(\.\d+)?([eE][-+]?\d+)?")
_THREE_DECIMALS = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"  # which might be thousands


@dataclass
class Table:
    """Cells by line number. A column holds categories of text, or else floats if a large file had plain numbers."""

    path: Path
    cells: pd.DataFrame
    units: dict[str, str]  # from headers such as "pr (mm/day)"
    format: CsvFormat
    delimiter: str
    preamble: str = ""  # the lines above the header

    @cached_property
    def _by_key(self) -> dict[str, str]:
        with_units = {
            key_of(f"{name}{left}{units}{right}"): name
            for name, units in self.units.items()
            for left, right in ("()", "[]")
        }
        return with_units | {key_of(column): column for column in self.cells.columns}

    def find(self, *names: str) -> str | None:
        """The first of `names` that is a column, whatever its units, case, spaces and underscores."""
        return next((self._by_key[key_of(name)] for name in names if key_of(name) in self._by_key), None)

    def require(self, name: str) -> str:
        """The column of this name, or an error that lists the columns."""
        if column := self.find(name):
            return column
        raise ClimbridgeError(f"{self.path}: has no column '{name}'. Its columns are: {', '.join(self.cells.columns)}.")

    def fail(self, column: str, bad: np.ndarray | pd.Series, problem: str) -> ClimbridgeError:
        """An error that quotes the cell of the first row that `bad` marks, with its line."""
        row = int(np.argmax(bad))
        line, text = self.cells.index[row], self.cells[column].iloc[row]
        return ClimbridgeError(f"{self.path}, line {line}: '{text}' in column '{column}' {problem}")

    def texts(self, column: str) -> tuple[pd.Series, np.ndarray]:
        """A column's distinct texts, and each row's place among them."""
        cells = self.cells[column]
        if cells.dtype.kind == "f":
            codes, values = pd.factorize(cells, use_na_sentinel=False)
            return pd.Series([f"{value:.15g}".replace("nan", "") for value in values], dtype=object), codes
        texts, codes = pd.Series(cells.cat.categories, dtype=object), cells.cat.codes.to_numpy()
        if isinstance(self.cells.index, pd.RangeIndex) and np.bincount(codes, minlength=len(texts)).all():
            return texts, codes
        codes, used = pd.factorize(codes)  # some are of rows that were left out
        return texts[used].reset_index(drop=True), codes

    def with_columns(self, columns: Mapping[str, np.ndarray], suffix: str) -> pd.DataFrame:
        """The cells under their own header, and new columns. A name that is taken gets the `suffix`."""
        frame = {}
        for name in self.cells:
            texts, codes = self.texts(name)
            frame[f"{name} ({self.units[name]})" if name in self.units else name] = texts.to_numpy()[codes]
        return pd.DataFrame(frame | {name + suffix if self.find(name) else name: new for name, new in columns.items()})

    def numbers(self, column: str) -> np.ndarray:
        """A column as floats, with NaN where a value is missing."""
        if self.cells[column].dtype.kind == "f":
            values = self.cells[column].to_numpy()
            bad = np.isinf(values)
        else:
            texts, rows = self.texts(column)
            values, bad = (each[rows] for each in self._parsed(column, texts, rows))
        if bad.any():
            raise self.fail(column, bad, "is not a number. Correct it, or leave it empty.")
        return values

    def _parsed(self, column: str, text: pd.Series, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each distinct text's number, and whether it is no number."""
        plain = [cell for cell in text.tolist() if cell]
        surely_points = self.format.decimal == "." or (self.format.decimal is None and self.delimiter == ",")
        if surely_points and all(map(_PLAIN_NUMBER.fullmatch, plain)):
            values = np.array([float(cell or "nan") for cell in text.tolist()])
            return values, np.isinf(values)

        text = text.str.normalize("NFKC").str.replace("\u2212", "-")
        text = text.str.replace(r"(?<=\d)[ '\u2019](?=\d{3})", "", regex=True)  # 1 234 and 1'234
        missing = text.str.lower().isin(MISSING)
        decimal = self.format.decimal or self._decimal_mark(column, text, rows)
        thousands = "," if decimal == "." else "."
        grouped = text.str.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(\{thousands}\d{{3}})+(\{decimal}\d*)?")
        stray = ~grouped & text.str.contains(thousands, regex=False)
        text = text.str.replace(thousands, "", regex=False).str.replace(",", ".", regex=False)
        values = pd.to_numeric(text.mask(missing | stray), errors="coerce").to_numpy(float)
        if (values == 0).any():  # as in a column of rain
            values = np.where(text.str.lower().isin(TRACES), 0, values)
        return values, ~np.isfinite(values) & ~missing.to_numpy()

    def _decimal_mark(self, column: str, text: pd.Series, rows: np.ndarray) -> str:
        """A mark that cannot be a thousands separator settles it, in this column or else anywhere in the file."""
        if not (unsure := text.str.fullmatch(_THREE_DECIMALS).to_numpy(bool)).any():
            return "," if proves_decimal(text, ",") else "."
        for proven in ([mark for mark in ".," if proves_decimal(text, mark)], self._marks_of_file):
            if len(proven) == 1:
                return proven[0]
        if self.delimiter != ";" and not text.str.contains(",", regex=False).any():
            return "."
        raise self.fail(column, unsure[rows], "could be a decimal or thousands. Set csv.decimal to '.' or ','.")

    @cached_property
    def _marks_of_file(self) -> list[str]:
        columns = [cells.cat.categories for _, cells in self.cells.items() if cells.dtype.kind != "f"]
        return [mark for mark in ".," if any(proves_decimal(texts, mark) for texts in columns)]

    def dates(self, column: str, clock: str | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Year, month, day, hour and minute as (text, 5), and each row's text. `clock` is a column of times of day."""
        text, rows = self.texts(column)
        if clock:
            times, time_of_row = self.texts(clock)
            rows, pairs = pd.factorize(rows.astype(np.int64) * len(times) + time_of_row)
            text = pd.Series(
                text.to_numpy()[pairs // len(times)] + " " + times.to_numpy()[pairs % len(times)], dtype=object
            )
        if all(map(_ISO_DATE.fullmatch, text.tolist())):
            days = np.array([(int(date[:4]), int(date[5:7]), int(date[8:]), 0, 0) for date in text.tolist()])
            return days, rows
        text = text.str.lower().str.strip()
        text = text.str.replace(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", "", regex=True)
        text = text.str.replace(r"(?<=\d)(st|nd|rd|th)\b", "", regex=True)
        text = text.str.replace(r"^(\d{8})(\d\d):?(\d\d)$", r"\1 \2:\3", regex=True)
        text = text.str.replace(r"^(\d{8})(\d\d)$", r"\1 \2:00", regex=True)
        text = text.str.replace(r"^(\d{4})(\d\d)(\d\d)(?!\d)", r"\1-\2-\3", regex=True)
        parts = text.str.extract(_DATE, flags=re.IGNORECASE)

        year_first, year_last = (
            parts[place].str.fullmatch(r"\d{4}").fillna(False).astype(bool) for place in ("first", "third")
        )
        if (bad := ~year_first & ~year_last).any():
            raise self.fail(
                column, bad.to_numpy()[rows], "is not a date with a four-digit year. Write dates as YYYY-MM-DD."
            )

        first, second, third = (pd.to_numeric(parts[place], errors="coerce") for place in ("first", "second", "third"))
        first_as_month = parts["first"].str[:3].map(_MONTH_NUMBERS)
        second_as_month = parts["second"].str[:3].map(_MONTH_NUMBERS)
        all_digits = ~year_first & first.notna() & second.notna()
        digits_day_first = self._day_first(column, first.where(all_digits, 0), second.where(all_digits, 0), rows)
        day_first = second_as_month.notna() | (all_digits & digits_day_first)
        first = first.fillna(first_as_month)
        second = second.fillna(second_as_month)

        year = first.where(year_first, third)
        month = second.where(year_first | day_first, first)
        day = third.where(year_first, first.where(day_first, second))
        hour = pd.to_numeric(parts["hour"]).fillna(0)
        hour = hour.where(parts["half"].isna(), hour % 12 + 12 * (parts["half"] == "pm"))
        minute = pd.to_numeric(parts["minute"]).fillna(0)
        if (60 * hour + minute).nunique() > 1:  # a daily series keeps its local dates
            minute -= self._summer_minutes(column, parts, rows)
        if (bad := ~(month.between(1, 12) & day.between(1, 31) & hour.between(0, 24))).any():
            raise self.fail(column, bad.to_numpy()[rows], "is not a date. Write dates as YYYY-MM-DD.")
        return np.column_stack([year, month, day, hour, minute]).astype(int), rows

    def _summer_minutes(self, column: str, parts: pd.DataFrame, rows: np.ndarray) -> pd.Series:
        """60 for each stamp whose offset from UTC is an hour ahead of another's, which is standard time."""
        hours, minutes = (pd.to_numeric(parts[name]).fillna(0) for name in ("ahead_hours", "ahead_minutes"))
        ahead = ((60 * hours + minutes) * np.where(parts["sign"] == "-", -1, 1)).where(parts["hour"].notna())
        is_summer = (ahead - 60).isin(ahead.dropna())
        if (unclear := is_summer & (ahead + 60).isin(ahead.dropna())).any():
            raise self.fail(
                column, unclear.to_numpy()[rows], "may be summer time or another zone's. Give each zone a file."
            )
        return 60 * is_summer

    def _day_first(self, column: str, first: pd.Series, second: pd.Series, rows: np.ndarray) -> bool:
        if self.format.day_first is not None:
            return self.format.day_first
        if (first > 12).any() or (second > 12).any() or (first == second).all():
            return bool((first > 12).any())
        raise self.fail(
            column,
            (first != second).to_numpy()[rows],
            "could be day or month first. Set csv.day_first to true or false.",
        )


def proves_decimal(texts: Iterable[str], mark: str) -> bool:
    """Whether any number has `mark` where no thousands separator could be, as in 0,5 or 12,34."""
    pattern = rf"[+-]?(0?\{mark}\d+|\d{{4,}}\{mark}\d+|[\d.,]*\d\{mark}(\d{{1,2}}|\d{{4,}})|\d\{mark}\d+e[+-]?\d+)"
    return any(map(re.compile(pattern, re.IGNORECASE).fullmatch, texts))


def key_of(name: str) -> str:
    """A column's name without its case, spaces and underscores."""
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", name)).lower()
