"""Finding the members of an ensemble: along a dimension of the files, or with files of their own."""

import re
from collections import defaultdict
from collections.abc import Hashable
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from climbridge.core.errors import ClimbridgeError
from climbridge.data.calendars import seconds
from climbridge.data.members import MEMBER_DIMS, member_dim

OpenFiles = list[tuple[Path, xr.Dataset]]
Label = int | str
_VARIANT = re.compile(r"(?<![a-z0-9])r\d+i\d+p\d+(f\d+)?")  # CMIP's label of a member


class MemberFiles(NamedTuple):
    """The files as each member sees them, and the name of the dimension that the members make."""

    dim: Hashable
    by_label: dict[Label, OpenFiles]


def find_members(files: OpenFiles, where: str) -> MemberFiles | None:
    """None, unless the files hold several members for the same times."""
    dim: Hashable = "member"
    by_label: dict[Label, OpenFiles] = defaultdict(list)
    for path, data in files:
        if own_dim := member_dim(data):
            dim = own_dim
            for number, value in enumerate(data[dim].values):
                by_label[_plain(value)].append((path, data.isel({dim: number}, drop=True)))
        elif "time" in data.indexes:
            by_label[_label_of_file(path, data)].append((path, data))
    # A history and a scenario with two labels make one run, as do variables from two members.
    if "" in by_label or not any(_overlap(*two) for two in combinations(by_label.values(), 2)):
        return None
    models = {str(data.attrs.get("source_id") or data.attrs.get("model_id") or "") for _, data in files} - {""}
    if len(models) > 1:
        raise ClimbridgeError(f"{where}: holds the models {', '.join(sorted(models))}. Give the files of one model.")
    return MemberFiles(dim, dict(by_label))


def chosen_member(members: MemberFiles, member: Label | None, where: str) -> OpenFiles:
    """The files of the member that the user has named."""
    by_text = {str(label): files for label, files in members.by_label.items()}
    if str(member) not in by_text:
        raise ClimbridgeError(
            f"{where}: has the members {', '.join(by_text)}. Choose one with the `member` option, or for a model `all`."
        )
    return by_text[str(member)]


def _plain(value: np.generic | str | bytes) -> Label:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, bytes):
        return value.decode().strip()
    return int(value) if isinstance(value, int | float) and value == int(value) else str(value)


def _label_of_file(path: Path, data: xr.Dataset) -> Label:
    if variant := _VARIANT.search(f"{data.attrs.get('variant_label', '')} {path.name}"):
        return variant[0]
    scalars = [data[name] for name in MEMBER_DIMS if name in data.coords and data[name].ndim == 0]
    return _plain(scalars[0].item()) if scalars else ""


def _overlap(first: OpenFiles, second: OpenFiles) -> bool:
    """Whether they hold a variable for the same times."""

    def periods(files: OpenFiles) -> dict[Hashable, list[int]]:
        ends: dict[Hashable, list[int]] = defaultdict(list)
        for _, data in files:
            if "time" in data.indexes and data.sizes["time"]:
                stamps = seconds(data.isel(time=[0, -1]))
                for name in (name for name in data if "time" in data[name].dims and "bnds" not in str(name)):
                    ends[name] += stamps.tolist()
        return ends

    a, b = periods(first), periods(second)
    return any(max(min(a[name]), min(b[name])) <= min(max(a[name]), max(b[name])) for name in a.keys() & b.keys())
