"""Splitting the rows below a CSV file's header into cells.

Each column is kept as its distinct texts with a code for each row, so that later parsing is done once a text and not
once a row. Arrow splits a large file whose rows are all alike. Pandas takes any other, with short or empty rows.
"""

import io
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from climbridge.core.errors import ClimbridgeError, first_line
from climbridge.data.io.tables.cells import MISSING, proves_decimal

MOST_COLUMNS = 50_000
_LARGE = 1e6  # bytes
Column: TypeAlias = pd.Categorical | np.ndarray


@dataclass(frozen=True)
class Body:
    """A file's text, of which the first `skipped` lines come before the rows."""

    path: Path
    raw: bytes
    skipped: int
    delimiter: str
    header: list[str]

    def cells(self, sample: list[list[str]], decimal: str | None) -> pd.DataFrame:
        """By line number, without empty rows. `sample` has some of the first rows."""
        stream = io.BytesIO(self.raw)
        for _ in range(self.skipped):
            stream.readline()
        start = stream.tell()
        columns = (len(self.raw) > _LARGE and self._by_arrow(start, sample, decimal)) or self._by_pandas(start)
        lines = pd.RangeIndex(self.skipped + 1, self.skipped + 1 + len(columns[0]))

        dropped = _rows_with(columns, [""] * len(columns)) | _rows_with(columns, self.header)  # as in joined files
        for k in reversed(range(len(self.header), len(columns))):
            if (extra := ~_rows_with([columns[k]], [""]) & ~dropped).any():
                raise ClimbridgeError(
                    f"{self.path}, line {lines[extra.argmax()]}: has {k + 1} values under {len(self.header)} column "
                    "names. Quote values that contain the delimiter."
                )
        frame = pd.DataFrame(dict(enumerate(columns[: len(self.header)])), lines, copy=False)
        return frame[~dropped] if dropped.any() else frame

    def _by_arrow(self, start: int, sample: list[list[str]], decimal: str | None) -> list[Column] | None:
        import pyarrow as pa
        from pyarrow import csv

        quoted = b'"' in self.raw
        if quoted and f'{self.delimiter} "'.encode() in self.raw:  # Arrow does not see a quote after a space
            return None
        floats, mark = _long_numbers(sample, len(self.header), decimal)
        types = {
            str(k): pa.float64() if k in floats else pa.dictionary(pa.int32(), pa.string())
            for k in range(len(self.header))
        }
        missing = [spelling for word in MISSING for spelling in (word, word.upper(), word.title())]
        try:
            table = csv.read_csv(
                pa.BufferReader(pa.py_buffer(self.raw).slice(start)),
                csv.ReadOptions(column_names=list(types), block_size=2**22),
                csv.ParseOptions(delimiter=self.delimiter, newlines_in_values=quoted, ignore_empty_lines=False),
                csv.ConvertOptions(column_types=types, null_values=missing, decimal_point=mark),
            )
        except pa.ArrowInvalid:  # a row of another width, or text among numbers
            return None
        arrays = [column.combine_chunks() for column in table.unify_dictionaries().columns]
        return [
            array.to_numpy(zero_copy_only=False)
            if k in floats
            else _trimmed(array.dictionary.to_pylist(), array.indices.to_numpy())
            for k, array in enumerate(arrays)
        ]

    def _by_pandas(self, start: int) -> list[Column]:
        """As many columns as the widest row has."""
        stream = io.BytesIO(self.raw)
        stream.seek(start)
        width = max(len(self.header), stream.readline().count(self.delimiter.encode()) + 1) + 1
        while width <= MOST_COLUMNS:
            stream.seek(start)
            try:
                frame = pd.read_csv(
                    stream, sep=self.delimiter, header=None, names=range(width), index_col=False, dtype=object,
                    skipinitialspace=True, skip_blank_lines=False, na_filter=False,
                )  # fmt: skip
            except pd.errors.ParserError as error:
                if not (wider := re.search(r"saw (\d+)", str(error))):
                    raise ClimbridgeError(
                        f"{self.path}: is not a CSV table ({self._cause(error)}). Correct it."
                    ) from None
                width = max(int(wider[1]), width) + 1
            else:
                return [_trimmed(*reversed(pd.factorize(frame.pop(k).to_numpy()))) for k in range(width)]
        raise ClimbridgeError(f"{self.path}: has over {MOST_COLUMNS:,} columns. Give each station rows of its own.")

    def _cause(self, error: Exception) -> str:
        if opened := re.search(r"string starting at row (\d+)", str(error)):
            return f"line {self.skipped + 1 + int(opened[1])} opens a quote that never closes"
        return first_line(error)


def _rows_with(columns: list[Column], texts: list[str]) -> np.ndarray:
    """Which rows begin with these cells."""
    found = np.ones(len(columns[0]), bool)
    for column, text in zip(columns, texts):
        found &= column == text if isinstance(column, pd.Categorical) else np.isnan(column) & (not text)
        if not found.any():
            break
    return found


def _long_numbers(sample: list[list[str]], width: int, decimal: str | None) -> tuple[list[int], str]:
    """The columns of plain numbers that seldom repeat, which are quicker to parse at once, and their decimal mark."""
    found: dict[str, list[int]] = {".": [], ",": []}
    for k, column in enumerate(zip(*(cells[:width] + [""] * (width - len(cells)) for cells in sample))):
        texts = [text for text in dict.fromkeys(column) if text.lower() not in MISSING]
        for mark in decimal or ".,":
            plain = re.compile(rf"[-+]?\d+(\{mark}\d+)?([eE][-+]?\d+)?")
            if k and len(texts) > len(column) / 10 and all(map(plain.fullmatch, texts)) and proves_decimal(texts, mark):
                found[mark].append(k)
    mark = max(found, key=lambda mark: len(found[mark]))
    return found[mark], mark


def _trimmed(texts: Sequence[str], text_of_row: np.ndarray) -> pd.Categorical:
    """Without spaces round the texts, and with one form for letters that Unicode can spell in two ways."""
    numbers, distinct = pd.factorize(np.array([unicodedata.normalize("NFC", text.strip()) for text in texts], object))
    categories = pd.CategoricalDtype(pd.Index(distinct, dtype=object))
    return pd.Categorical.from_codes(numbers.astype(np.int32)[text_of_row], dtype=categories, validate=False)
