"""What an input says of itself, and the output should go on saying: its history, licence, identity and heights."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace

import xarray as xr

from climbridge.data.io import marks
from climbridge.data.io.meaning.identity import Found

# Others, such as the grid's name and the tracking id, would no longer be true.
_KEPT = ("license", "licence", "institution", "institution_id", "references", "acknowledgement", "acknowledgment",
         "project_id", "mip_era", "activity_id", "source_id", "model_id", "experiment", "experiment_id",
         "variant_label", "driving_source_id", "driving_model_id", "driving_experiment_id",
         "driving_variant_label")  # fmt: skip
_KEY = "climbridge_origin"  # in a Dataset's encoding
_PLACED = ("time", "lat", "lon", "crs", "expver", "step", "number")  # scalars that the output has its own form of


@dataclass(frozen=True)
class Origin:
    """Of one input."""

    attributes: dict[str, str] = field(default_factory=dict)
    history: str = ""
    calendar: str = "standard"  # as the file names it
    scalars: dict[Hashable, dict[Hashable, xr.Variable]] = field(default_factory=dict)  # by the file's variable

    @classmethod
    def of(cls, found: Found) -> "Origin":
        """From all the files that hold the variables. Where they differ, each value is listed."""
        if not found:
            return cls()
        stated = {
            key: dict.fromkeys(str(data.attrs[key]) for _, data, _ in found if key in data.attrs) for key in _KEPT
        }
        first = found[0][1].attrs
        return cls(
            {key: "; ".join(values) for key, values in stated.items() if values},
            str(first.get("history", "")),
            first.get(marks.CALENDAR, "standard"),
            {key: _scalars(data[key]) for _, data, key in reversed(found)},
        )


def _scalars(array: xr.DataArray) -> dict[Hashable, xr.Variable]:
    """xarray gives a variable all the scalars of its file, so its own list decides."""
    own = str(array.encoding.get("coordinates", " ".join(map(str, array.coords)))).split()
    return {
        name: xr.Variable((), coord.values, _plain(coord.attrs))
        for name, coord in array.coords.items()
        if name in own
        and name not in _PLACED
        and coord.ndim == 0
        and coord.dtype.kind in "fiu"
        and "units" in coord.attrs
    }


def _plain(attrs: Mapping[Hashable, object]) -> dict[Hashable, object]:
    return {key: attrs[key] for key in ("standard_name", "long_name", "units", "positive", "axis") if key in attrs}


def with_origin(data: xr.Dataset, origin: Origin) -> xr.Dataset:
    """The data, from which `origin_of` can have it again."""
    data.encoding[_KEY] = origin
    return data


def origin_of(data: xr.Dataset, is_one_run: bool = True) -> Origin:
    """That of a run as it was read. An ensemble has not its first member's label."""
    origin = data.encoding.get(_KEY, Origin())
    shared = {key: text for key, text in origin.attributes.items() if is_one_run or not key.endswith("variant_label")}
    return replace(origin, attributes=shared)
