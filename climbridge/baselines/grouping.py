"""Which days are corrected together, and which days are pooled to describe them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from climbridge.core.errors import ClimbridgeError
from climbridge.data.calendars import MONTHS, Days, year_runs

GroupName = Literal["month", "season", "dayofyear", "none"]


@dataclass(frozen=True)
class Grouping:
    name: GroupName
    window: int = 31  # days pooled about each day of the year
    months: int = 1  # months pooled about each month

    def labels(self, days: Days) -> np.ndarray:
        if self.name == "dayofyear":
            return days.day_of_year
        return {"month": days.month, "season": days.season, "none": 0 * days.month}[self.name]

    def pool(self, days: Days, label: int) -> np.ndarray:
        """A mask of the days that describe a group."""
        if self.name == "dayofyear":
            return np.abs((days.day_of_year - label + 182) % 365 - 182) <= self.window // 2
        if self.name == "month" and self.months > 1 and (days.month == label).any():
            return np.abs((days.month - label + 6) % 12 - 6) <= self.months // 2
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
        if (unknown := ~np.isin(self.labels(days), trained)).any():
            months = ", ".join(MONTHS[month - 1] for month in np.unique(days.month[unknown]))
            raise ClimbridgeError(
                f"The model was not trained on {months}. Train on those months too, or leave them out of the input."
            )


def moving_windows(days: Days, years: int | None) -> list[tuple[np.ndarray, np.ndarray]]:
    """Pairs of masks: a window of years, and its middle third, which is corrected with that window's distribution."""
    if years is None:
        return [(np.ones(len(days), bool),) * 2]
    windows = []
    for run in year_runs(days.climate_year):
        whole = len(run) <= years + 2  # part years at the ends do not make a second window
        for middle in [run] if whole else np.array_split(run, round(len(run) / max(years / 3, 1))):
            start = np.searchsorted(run, middle[0]) - (years - len(middle)) // 2
            pooled = run if whole else run[np.clip(start, 0, len(run) - years) :][:years]
            windows.append((np.isin(days.climate_year, pooled), np.isin(days.climate_year, middle)))
    return windows
