"""Ensembles: several runs of one model, along a dimension of their own."""

from collections.abc import Callable, Collection, Hashable, Iterable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from climbridge.core.errors import ClimbridgeError
from climbridge.data.calendars import Data, Days

MEMBER_DIMS = ("member", "member_id", "number", "realization", "ensemble", "ens")
MEMBER_LABEL = "member_label"  # in our own files, beside the members' numbers


@dataclass(frozen=True)
class Ensemble:
    """The runs of one model, each a Dataset of its own. A single run has no `dim`."""

    runs: dict[int | str, xr.Dataset]  # by label
    dim: Hashable | None = None

    @property
    def first(self) -> xr.Dataset:
        """The first member, or the single run."""
        return next(iter(self.runs.values()))

    def changed(self, change: Callable[[xr.Dataset], xr.Dataset]) -> "Ensemble":
        """The ensemble after `change` to each run."""
        return Ensemble({label: change(run) for label, run in self.runs.items()}, self.dim)

    def joined(self, where: str) -> xr.Dataset:
        """One Dataset, in which the members' dimension follows time."""
        if self.dim is None:
            return self.first
        days = Days.of(self.first)
        for label, run in self.runs.items():
            if set(run) != set(self.first) or not np.array_equal(Days.of(run).stamp, days.stamp):
                raise ClimbridgeError(
                    f"{where}: the member {label} has {_contents(run)}, and the first has {_contents(self.first)}. "
                    "Give variables and a period that all have."
                )
        arrays = {name: _stacked([run[name] for run in self.runs.values()], self.dim) for name in self.first}
        return self.first.assign(arrays).assign_coords({self.dim: list(self.runs)})


def member_dim(data: xr.DataArray | xr.Dataset, space: Collection[Hashable] = ()) -> Hashable | None:
    """The dimension of the members, if there is one that is not among the dimensions of `space`."""
    return next((dim for dim in data.dims if str(dim).lower() in MEMBER_DIMS and dim not in space), None)


def members_of(data: Data, dim: Hashable) -> list[Data]:
    """Each member, without the dimension."""
    return [data.isel({dim: number}, drop=True) for number in range(data.sizes[dim])]


def pooled(members: Iterable[Data]) -> Data:
    """One member after the other along time, as if they were more years of one run. Dates then repeat."""
    options = {"coords": "minimal", "compat": "override", "join": "override"}
    members = list(members)
    if isinstance(members[0], xr.Dataset):
        options["data_vars"] = "minimal"
    return xr.concat(members, "time", **options)  # type: ignore[call-overload]


def for_each_member(change: Callable[[Data, str], Data], data: Data, dim: Hashable) -> Data:
    """Call `change` with each member and its label, and gather the results in the order of dimensions of `data`."""
    labels = map(str, data[dim].values)
    results = [change(member, label) for member, label in zip(members_of(data, dim), labels)]
    along_members = {name: coord.variable for name, coord in data.coords.items() if coord.dims == (dim,)}

    def gathered(arrays: list[xr.DataArray], like: xr.DataArray) -> xr.DataArray:
        stacked = _stacked(arrays, dim).assign_coords(along_members)
        return stacked.transpose(*like.dims) if set(like.dims) == set(stacked.dims) else stacked

    if isinstance(data, xr.DataArray):
        return gathered(results, data)
    first = results[0]
    return first.assign({name: gathered([each[name] for each in results], data[name]) for name in first})


def _contents(run: xr.Dataset) -> str:
    return f"{', '.join(map(str, run))} for {Days.of(run).text()}"


def _stacked(arrays: list[xr.DataArray], dim: Hashable) -> xr.DataArray:
    return xr.concat(arrays, dim, coords="minimal", compat="override", join="override").transpose("time", dim, ...)
