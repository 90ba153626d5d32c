"""Which days are corrected together, and which days are pooled to describe them."""

from contextvars import ContextVar
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

from climbridge.core.errors import ClimbridgeError
from climbridge.data.calendars import Days, Period, calendar_blocks, month_names, select_period, time_slices

GroupName = Literal["month", "season", "dayofyear", "none"]
FEWEST_YEARS = 2  # within one year, a rank tells the course of the weather, and not how rare a value is
FEWEST_DAYS = 50  # two Februaries have a few more
MOST_DAYS = 0.75  # unless this share of an input's days can be ranked, none is


@dataclass(frozen=True)
class Grouping:
    """A division of the year into groups, each with a number as its label."""

    name: GroupName
    window: int = 31  # days pooled about each day of the year
    months: int = 1  # months pooled about each month

    def labels(self, days: Days) -> np.ndarray:
        """The group of each day."""
        if self.name == "dayofyear":
            return days.day_of_year
        if self.name == "none":
            return np.zeros_like(days.month)
        return days.month if self.name == "month" else days.season

    def order(self, days: Days) -> np.ndarray:
        """An order of the days in which each group's lie together, which is much quicker for the CPU's cache."""
        return np.argsort(self.labels(days).astype(np.int16), kind="stable")

    def pool(self, days: Days, label: int) -> np.ndarray:
        """A mask of the days that describe a group."""
        if self.name == "dayofyear":
            return distance_round(365, days.day_of_year, label) <= self.window // 2
        if self.name == "month" and self.months > 1 and (days.month == label).any():
            return distance_round(12, days.month, label) <= self.months // 2
        return self.labels(days) == label

    def shared(self, *records: Days) -> list[int]:
        """The groups that all the records describe."""
        candidates = range(365) if self.name == "dayofyear" else np.unique(self.labels(records[0])).tolist()
        found = [label for label in candidates if all(self.pool(days, label).any() for days in records)]
        if not found:
            raise ClimbridgeError(
                "The reference and the historical run have no time of year in common. Give data for the same months."
            )
        return found

    def require_trained(self, days: Days, trained: np.ndarray) -> None:
        """Refuse days whose group is not among the `trained` labels."""
        if (unknown := ~np.isin(self.labels(days), trained)).any():
            months = month_names(days.month[unknown])
            raise ClimbridgeError(
                f"The model was not trained on {months}. Train on those months too, or leave them out of the input."
            )


class YearWindow(NamedTuple):
    """Two masks of days: those that are corrected together, and those whose distribution is used for that."""

    corrected: np.ndarray
    pooled: np.ndarray


@dataclass(frozen=True)
class Stretch:
    """Some windows of a long run, which are corrected without the others. With none, it is the whole run."""

    windows: tuple[tuple[Period, Period], ...] = ()  # the days that each corrects, and those that it pools
    is_last: bool = True

    @property
    def corrected(self) -> Period:
        """The period that it gives."""
        return self.windows[0][0][0], self.windows[-1][0][1]

    @property
    def pooled(self) -> Period:
        """The period that it needs, which has a margin at each end."""
        return self.windows[0][1][0], self.windows[-1][1][1]

    @property
    def label(self) -> str:
        """For a caution that each stretch gives anew."""
        return " in {} to {}".format(*self.corrected) if self.windows else ""


current_stretch: ContextVar[Stretch] = ContextVar("stretch", default=Stretch())  # noqa: B039, it is frozen


def without_margins(data: xr.Dataset) -> xr.Dataset:
    """The days that the current stretch corrects."""
    stretch = current_stretch.get()
    return select_period(data, stretch.corrected if stretch.windows else None, "")


def decades(days: Days) -> list[YearWindow]:
    """Windows without margins."""
    masks = [np.isin(days.climate_year, years) for years in calendar_blocks(np.unique(days.climate_year), 10)]
    return [YearWindow(mask, mask) for mask in masks]


def moving_windows(days: Days, length: int | None) -> list[YearWindow]:
    """Windows of `length` years, each of which corrects its middle third. With None, all days are one window.

    The thirds are fixed in the calendar, as 2071 to 2080 is, so that they do not depend on where a run begins.
    """
    if length is None:
        every_day = np.ones(len(days), bool)
        return [YearWindow(every_day, every_day)]
    if windows_of_run := current_stretch.get().windows:
        return [YearWindow(days.within(corrected), days.within(pooled)) for corrected, pooled in windows_of_run]

    def window(corrected: np.ndarray, pooled: np.ndarray) -> YearWindow:
        return YearWindow(np.isin(days.climate_year, corrected), np.isin(days.climate_year, pooled))

    windows = []
    for years in time_slices(days.climate_year):
        if len(years) <= length + 2:  # part years at the ends do not make a second window
            windows.append(window(years, years))
            continue
        for middle in calendar_blocks(years, max(round(length / 3), 1)):
            centred_start = np.searchsorted(years, middle[0]) - (length - len(middle)) // 2
            start = np.clip(centred_start, 0, len(years) - length)
            windows.append(window(middle, years[start : start + length]))
    return windows


def can_be_ranked(days: int, years: int, fewest_years: int = FEWEST_YEARS) -> bool:
    """Whether so many days, from so many years, make a distribution of their own."""
    return not fewest_years or (years >= fewest_years and days >= FEWEST_DAYS)


def distance_round(cycle: int, positions: np.ndarray, centre: int) -> np.ndarray:
    """The distance from `centre` the shorter way round the year."""
    return np.abs((positions - centre + cycle // 2) % cycle - cycle // 2)
