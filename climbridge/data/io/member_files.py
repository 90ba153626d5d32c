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
from climbridge.data.io.opening.formats import OpenFiles
from climbridge.data.members import MEMBER_DIMS, MEMBER_LABEL, member_dim

Label = int | str
VARIANT = re.compile(r"(?<![a-z0-9])r\d+i\d+p\d+(f\d+)?")  # CMIP's label of a member
_ORIGINS = ("source_id", "model_id", "driving_source_id", "driving_model_id", "experiment_id")


class MemberFiles(NamedTuple):
    """The files as each member sees them, and the name of the dimension that the members make."""

    dim: Hashable
    by_label: dict[Label, OpenFiles]


def find_members(files: OpenFiles, where: str) -> MemberFiles | None:
    """None, unless the files hold several members for the same times."""
    dim: Hashable = "member"
    by_label: dict[Label, OpenFiles] = defaultdict(list)
    for path, data in files:
        own_dim = member_dim(data)
        if own_dim and data.sizes[own_dim] == 1:
            dim, data, own_dim = own_dim, data.squeeze(own_dim), None
        if own_dim:
            dim = own_dim
            for number, value in enumerate(data[MEMBER_LABEL if MEMBER_LABEL in data.coords else dim].values):
                by_label[_plain(value)].append((path, data.isel({dim: number}, drop=True)))
        elif "time" in data.indexes:
            by_label[_label_of_file(path, data)].append((path, data))
    # A history and a scenario with two labels make one run, as do variables from two members.
    if "" in by_label or not any(_overlap(*two) for two in combinations(by_label.values(), 2)):
        return None
    first, *others = map(_origins, by_label.values())
    if differing := sorted({origin for other in others for origin in other ^ first}):
        raise ClimbridgeError(
            f"{where}: its members differ in {', '.join(differing[:6])}. Give the files of one model and scenario."
        )
    return MemberFiles(dim, dict(by_label))


def chosen_member(members: MemberFiles, member: Label | None, where: str) -> OpenFiles:
    """The files of the member that the user has named."""
    by_text = {str(label): files for label, files in members.by_label.items()}
    if str(member) not in by_text:
        raise ClimbridgeError(
            f"{where}: has the members {', '.join(by_text)}. Choose one with the `member` option, or for a model `all`."
        )
    return by_text[str(member)]


def _origins(files: OpenFiles) -> set[str]:
    """The model and the experiments, from the attributes or else from names such as tas_day_MIROC6_ssp585_r1i1p1f1."""
    origins: set[str] = set()
    for path, data in files:
        stated = {str(data.attrs[key]) for key in _ORIGINS if key in data.attrs}
        before_label = VARIANT.split(path.name)[0] if VARIANT.search(path.name) else ""
        words = {word for word in before_label.split("_") if len(word) > 2 and word not in data and word != "day"}
        origins |= stated or words
    return origins


def _plain(value: np.generic | str | bytes) -> Label:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, bytes):
        return value.decode().strip()
    return int(value) if isinstance(value, int | float) and value == int(value) else str(value)


def _label_of_file(path: Path, data: xr.Dataset) -> Label:
    if variant := VARIANT.search(f"{data.attrs.get('variant_label', '')} {path.name}"):
        return variant[0]
    scalars = [data[name] for name in MEMBER_DIMS if name in data.coords and data[name].ndim == 0]
    return _plain(scalars[0].item()) if scalars else ""


def _overlap(first: OpenFiles, second: OpenFiles) -> bool:
    """Whether they hold a variable for mostly the same times."""

    def periods(files: OpenFiles) -> dict[Hashable, list[int]]:
        ends: dict[Hashable, list[int]] = defaultdict(list)
        for _, data in files:
            if "time" in data.indexes and data.sizes["time"]:
                stamps = seconds(data.isel(time=[0, -1]))
                for name in (name for name in data if "time" in data[name].dims and "bnds" not in str(name)):
                    ends[name] += stamps.tolist()
        return ends

    a, b = periods(first), periods(second)
    for name in a.keys() & b.keys():
        shared = min(max(a[name]), max(b[name])) - max(min(a[name]), min(b[name]))
        if shared >= min(np.ptp(a[name]), np.ptp(b[name])) / 2:
            return True
    return False
