"""The days of a series that a per-cell method takes together, in training and in a run that it corrects."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from climbridge.baselines.cellwise.bounds import Tables
from climbridge.core.kernels import empirical
from climbridge.core.kernels.series import take_days
from climbridge.data.calendars import Days
from climbridge.methods.grouping import Grouping, Stretch


@dataclass(frozen=True)
class Group:
    """Days of a run that are corrected together, such as the Januaries of ten years."""

    slot: int  # along the tables' `group` dimension
    pool: np.ndarray  # the days among which they are ranked, in the order that breaks ties
    places: np.ndarray  # their own places in the pool
    dates: Days
    pooled_years: int
    alike: np.ndarray  # the pool's days of their own time of year
    stretch: Stretch  # of the run, in which they lie

    @cached_property
    def days(self) -> np.ndarray:
        """Their places in a series."""
        return self.pool[self.places]

    def values(self, series: np.ndarray) -> np.ndarray:
        """These days of a series."""
        return take_days(series, self.days, len(self.days))

    def tables(self, all_groups: Tables) -> Tables:
        """This group's tables, from (cell, group, node) ones."""
        return {key: np.ascontiguousarray(table[:, self.slot], np.float64) for key, table in all_groups.items()}


Windows = list[list[Group]]  # the groups of each moving window of years


def days_of(groups: list[Group]) -> np.ndarray:
    """The days of several groups, in the order of the series, so that no sum depends on the order of ties."""
    return np.sort(np.concatenate([group.days for group in groups]))


def margins_of(windows: Windows, length: int) -> np.ndarray:
    """The days of a series that are only pooled, since another stretch of the run corrects them."""
    is_margin = np.ones(length, bool)
    for groups in windows:
        for group in groups:
            is_margin[group.days] = False
    return np.flatnonzero(is_margin)


@dataclass(frozen=True)
class Pools:
    """The days of one record that describe each group, as places in its `order`."""

    order: np.ndarray
    stamps: np.ndarray
    days: list[np.ndarray]
    most: int
    members: float  # more than one if the dates repeat
    days_a_year: list[float]  # of each pool, in a whole year

    @classmethod
    def of(cls, days: Days, grouping: Grouping, labels: list[int]) -> Self:
        """The pools of the groups with these `labels`."""
        order = grouping.order(days)
        ordered = days[order]
        pools = [np.flatnonzero(grouping.pool(ordered, label)) for label in labels]
        members = len(days) / len(np.unique(days.stamp))
        days_a_year = [np.bincount(ordered.climate_year[pool] - days.year.min()).max() / members for pool in pools]
        return cls(order, ordered.stamp, pools, max(map(len, pools)), members, days_a_year)

    def samples(self, series: np.ndarray, slot: int) -> np.ndarray:
        """One group's samples, padded with NaN so that every group's are equally long."""
        return empirical.sort(take_days(series, self.days[slot], self.most))
