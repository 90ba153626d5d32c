"""Dates in any CF calendar as plain integers, and periods of them."""

import re
import weakref
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, TypeVar

import cftime
import numpy as np
import pandas as pd
import pydantic
import xarray as xr

from climbridge.core.errors import ClimbridgeError

Data = TypeVar("Data", xr.DataArray, xr.Dataset)
Period = tuple[int | str, int | str]  # first and last, inclusive: years, YYYY-MM or YYYY-MM-DD
Months = Annotated[list[Annotated[int, pydantic.Field(ge=1, le=12)]], pydantic.Field(min_length=1)]  # of the calendar
DAY = 86400  # seconds
MONTHS = ("January", "February", "March", "April", "May", "June", "July", "August", "September", "October",
          "November", "December")  # fmt: skip
_DATE = re.compile(r"(?P<year>\d{1,4})(?:-(?P<month>0?[1-9]|1[0-2])(?:-(?P<day>0?[1-9]|[12]\d|3[01]))?)?")
MONTH_LENGTHS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_MONTH_STARTS = np.cumsum([0, *MONTH_LENGTHS[:-1]])

_days_of_index: dict[int, "Days"] = {}  # by the id of an index, which never changes, and is slow to take apart


@dataclass(frozen=True)
class Days:
    """The dates of a time axis."""

    year: np.ndarray
    month: np.ndarray
    day: np.ndarray
    thirty_day_months: bool = False

    @classmethod
    def of(cls, data: xr.DataArray | xr.Dataset, dim: str = "time") -> "Days":
        """The dates along `dim`, whether they are numpy's or cftime's."""
        index = data.indexes.get(dim)
        if id(index) not in _days_of_index:
            _days_of_index[id(index)] = cls._of_index(index)
            weakref.finalize(index, _days_of_index.pop, id(index), None)
        return _days_of_index[id(index)]

    @classmethod
    def _of_index(cls, index: pd.Index | None) -> "Days":
        if isinstance(index, pd.DatetimeIndex):
            year, month, day = (np.asarray(part, dtype=np.int64) for part in (index.year, index.month, index.day))
            return cls(year, month, day)
        if not isinstance(index, xr.CFTimeIndex):
            raise ClimbridgeError("The data needs a 'time' dimension with dates. Read it with open_climate.")
        stamps = np.array([date.year * 10000 + date.month * 100 + date.day for date in index.values], dtype=np.int64)
        return cls(stamps // 10000, stamps // 100 % 100, stamps % 100, index.calendar == "360_day")

    def __len__(self) -> int:
        return len(self.year)

    def __getitem__(self, which: np.ndarray | slice) -> "Days":
        return Days(self.year[which], self.month[which], self.day[which], self.thirty_day_months)

    @cached_property
    def stamp(self) -> np.ndarray:
        """YYYYMMDD, which orders dates in every calendar."""
        return self.year * 10000 + self.month * 100 + self.day

    @cached_property
    def day_of_year(self) -> np.ndarray:
        """0 to 364 in every calendar: 29 February counts as the 28th, and 360 days are stretched."""
        if self.thirty_day_months:
            return np.rint(((self.month - 1) * 30 + self.day - 1) * 364 / 359).astype(np.int64)
        return _MONTH_STARTS[self.month - 1] + np.where(self.month == 2, np.minimum(self.day, 28), self.day) - 1

    @cached_property
    def day_by_month(self) -> np.ndarray:
        """`day_of_year`, but 360 days are stretched month by month, so that each day stays in its own."""
        if not self.thirty_day_months:
            return self.day_of_year
        last_day = np.array(MONTH_LENGTHS)[self.month - 1] - 1
        return _MONTH_STARTS[self.month - 1] + np.rint((self.day - 1) * last_day / 29).astype(np.int64)

    @cached_property
    def season(self) -> np.ndarray:
        """0 for December to February, up to 3 for September to November."""
        return self.month % 12 // 3

    @cached_property
    def climate_year(self) -> np.ndarray:
        """The year, except that a season which spans New Year (winters only, say) is kept whole."""
        present = set(np.unique(self.month).tolist())
        first_of_next_year = 13  # the months from this one on count towards the next year
        if 1 in present and len(present) < 12:
            while first_of_next_year - 1 in present:
                first_of_next_year -= 1
        return self.year + (self.month >= first_of_next_year)

    @cached_property
    def follows(self) -> np.ndarray:
        """Whether each day is the one after the day before it in the series."""
        step = np.diff(self.day_of_year, prepend=-9)  # -9 is no day or year, so the first day follows none
        longest_step = 2 if self.thirty_day_months else 1  # a stretched year skips five days
        new_year = step < 0
        return (step % 365 <= longest_step) & (np.diff(self.year, prepend=-9) == new_year)

    def text(self) -> str:
        """The first and last date, for messages."""
        return f"{iso(self.stamp.min())} to {iso(self.stamp.max())}" if len(self) else "no days"

    def within(self, period: Period) -> np.ndarray:
        """A mask of the days in a period."""
        first, last = period_bounds(period)
        return (self.stamp >= first) & (self.stamp <= last)


def iso(stamp: int) -> str:
    """YYYYMMDD as YYYY-MM-DD."""
    return f"{stamp // 10000:04d}-{stamp // 100 % 100:02d}-{stamp % 100:02d}"


def period_bounds(period: Sequence[int | str]) -> tuple[int, int]:
    """The first and last YYYYMMDD of a period."""
    match [_DATE.fullmatch(str(end)) for end in period]:
        case [re.Match() as start, re.Match() as end]:
            first = int(start["year"]) * 10000 + int(start["month"] or 1) * 100 + int(start["day"] or 1)
            last = int(end["year"]) * 10000 + int(end["month"] or 12) * 100 + int(end["day"] or 31)
        case _:
            raise ClimbridgeError(f"{list(period)} is not a period. Write [1981,2010] or [1981-01-01,2010-12-31].")
    if first > last:
        raise ClimbridgeError(f"The period {list(period)} ends before it starts. Swap its ends.")
    return first, last


def select_days(data: Data, which: np.ndarray) -> Data:
    """Index time by a mask, with a slice where possible so that nothing is copied."""
    kept = np.flatnonzero(which)
    contiguous = len(kept) and kept[-1] - kept[0] + 1 == len(kept)
    return data.isel(time=slice(kept[0], kept[-1] + 1) if contiguous else kept)


def month_names(months: Iterable[int]) -> str:
    """As in "January, February", from their numbers."""
    return ", ".join(MONTHS[month - 1] for month in sorted(set(months)))


def select_period(data: Data, period: Period | None, where: str) -> Data:
    """The days of a period, or all if there is none. `where` names the data in an error."""
    if period is None:
        return data
    days = Days.of(data)
    inside = days.within(period)
    if not inside.any():
        raise ClimbridgeError(
            f"{where}: covers {days.text()}, which does not overlap the period {period[0]} to {period[1]}. "
            "Choose a period inside it."
        )
    return select_days(data, inside)


def seconds(data: xr.DataArray | xr.Dataset) -> np.ndarray:
    """Each time stamp in seconds since 1970, in its own calendar."""
    index = data.indexes["time"]
    if isinstance(index, pd.DatetimeIndex):
        return index.round("s").as_unit("s").to_numpy().astype(np.int64)
    ordinals = [(t.toordinal(), t.hour * 3600 + t.minute * 60 + t.second + t.microsecond / 1e6) for t in index.values]
    day, second = np.array(ordinals).reshape(-1, 2).T
    return np.rint((day - index.date_type(1970, 1, 1).toordinal()) * DAY + second).astype(np.int64)


def calendar_of(data: xr.DataArray | xr.Dataset) -> str:
    """The CF name of the calendar, with one name for all that are Gregorian."""
    calendar = getattr(data.indexes["time"], "calendar", "standard")
    return "standard" if calendar in ("gregorian", "proleptic_gregorian") else calendar


def from_seconds(values: np.ndarray, like: xr.DataArray | xr.Dataset) -> np.ndarray:
    """The inverse of `seconds`, in the calendar of `like`."""
    index = like.indexes["time"]
    if isinstance(index, pd.DatetimeIndex):
        return values.astype("datetime64[s]")
    return cftime.num2date(values, "seconds since 1970-01-01", index.calendar)


def time_slices(years: np.ndarray, gap: int = 10) -> list[np.ndarray]:
    """The distinct years, split wherever `gap` or more are missing: such slices are separate climates."""
    distinct = np.unique(years)
    return np.split(distinct, np.flatnonzero(np.diff(distinct) > gap) + 1)


def calendar_blocks(years: np.ndarray, length: int) -> list[np.ndarray]:
    """Rising years, cut into periods of `length` that are counted from the year 1, as 1981 to 2010 is.

    At either end, a piece of under three tenths of a period joins its neighbour.
    """
    starts = np.flatnonzero(np.diff((years - 1) // length)) + 1
    fewest = 3 * length / 10
    return np.split(years, starts[(starts >= fewest) & (len(years) - starts >= fewest)])


def year_spans(days: Days, length: int, within: np.ndarray, by_calendar: bool) -> list[np.ndarray]:
    """Masks of consecutive spans of about `length` years, among the whole years that the mask `within` marks.

    They are equally long, or `by_calendar` they are `calendar_blocks`.
    """
    masks = []
    for years in time_slices(days.climate_year[within]):
        count = max(1, round(len(years) / length))
        spans = calendar_blocks(years, length) if by_calendar and count > 1 else np.array_split(years, count)
        masks += [np.isin(days.climate_year, span) for span in spans]
    return masks


def as_dates(dates: list[cftime.datetime]) -> np.ndarray:
    """In the types that xarray gives: numpy's for the Gregorian calendar, and else cftime's own for each."""
    if not dates or dates[0].calendar in ("standard", "proleptic_gregorian"):
        return np.array([date.isoformat() for date in dates], "datetime64[s]")
    units, calendar = "seconds since 1970-01-01", dates[0].calendar
    return cftime.num2date(cftime.date2num(dates, units, calendar), units, calendar)
