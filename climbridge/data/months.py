"""Setting records against each other in the same months. A winter against a whole year would look too cold."""

from collections.abc import Collection, Sequence

import numpy as np
import xarray as xr

from climbridge.core.cautions import warn
from climbridge.core.errors import ClimbridgeError
from climbridge.data.calendars import Days, month_names, select_days

_STRAY = 0.2  # a month with less than this share of the days of a record's fullest is only a few stray days
_UNBALANCED = 0.1  # a share of days; so many in another season can move a mean by a degree


def select_months(data: xr.Dataset, months: Collection[int] | None, where: str) -> xr.Dataset:
    """The days of some calendar months, or all if none are given. `where` names the data in an error."""
    own_months = Days.of(data).month
    if months is None or (inside := np.isin(own_months, list(months))).all():
        return data
    if not inside.any():
        raise ClimbridgeError(
            f"{where}: has only {month_names(own_months)}, and none of {month_names(months)}. "
            "Give the same time of year, and check data.months."
        )
    return select_days(data, inside)


def days_by_month(data: xr.Dataset) -> np.ndarray:
    """The count of its dates in each month."""
    return np.bincount(Days.of(data).month - 1, minlength=12)


def known_days_by_month(data: xr.Dataset) -> np.ndarray:
    """The count of the days on which every variable has a value somewhere. This reads the data."""
    somewhere = data.notnull().any([dim for dim in data.dims if dim != "time"])
    return np.bincount(Days.of(data).month[somewhere.to_dataarray().all("variable").values] - 1, minlength=12)


def shared_months(counts: Sequence[np.ndarray], who: str) -> list[int]:
    """From each record's days by month, the months that all have. `who` names the records in messages."""
    days = np.array(counts)  # (record, month)
    in_full = days >= _STRAY * days.max(1, keepdims=True)
    is_shared = days.all(0) & (in_full.all(0) | ~in_full.any(0))
    if not is_shared.any():
        raise ClimbridgeError(f"{who} have no month in common. Give the same time of year.")
    months = (np.flatnonzero(is_shared) + 1).tolist()
    if (days.any(0) & ~is_shared).any():
        warn(f"Months left out: {who} share only {month_names(months)}.")
    return months


def months_to_score(reference: xr.Dataset, runs: Sequence[xr.Dataset]) -> list[int]:
    """The months in which all have values, with a caution if they do not weigh alike in each."""
    counts = [known_days_by_month(data) for data in (reference, *runs)]
    months = shared_months(counts, "the reference and what is scored")
    days = np.array(counts)[:, np.array(months) - 1]
    shares = days / days.sum(1, keepdims=True)
    if (unshared := np.abs(shares - shares[0]).sum(1).max() / 2) > _UNBALANCED:
        warn(
            f"Seasons unbalanced: {unshared:.0%} of a candidate's days are in other months than the reference's. "
            "Give whole years."
        )
    return months
