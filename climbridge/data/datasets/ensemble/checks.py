"""Annual maxima that cannot be what they seem."""

import re
import warnings

import numpy as np
import xarray as xr

from climbridge.core.cautions import warn
from climbridge.core.errors import ClimbridgeError
from climbridge.data.spatial.coordinates import place_names

_DRY = 0.1  # mm
_FACTOR, _DEGREES = 3.0, 10.0  # by which typical maxima may differ within one model's runs
_OUTLIER = 8  # times the median; with a shape of 0.2, that comes once in some 10,000 years
_NEAR_JOIN = 20  # years
_JOIN = 2010  # about where histories end


def check_not_means(maxima: xr.DataArray, methods: str, is_rain: bool, where: str) -> None:
    """Tools that take a year's maximum may leave the `cell_methods` of the days, so those alone prove nothing."""
    if not re.search(r"time: (mean|sum)", methods) or "max" in methods:
        return
    if is_rain and maxima.median() < 10:
        raise ClimbridgeError(f"{where}: holds annual means, by its cell_methods and its size. Give days or maxima.")
    warn(f"Maxima assumed: {where} has one value a year, but its cell_methods say '{methods}'. Check that.")


def without_false_zeros(maxima: xr.DataArray, where: str) -> xr.DataArray:
    """In a desert, dry years have nearly dry ones beside them. Where none comes near, they are gaps keyed as zero."""
    is_dry = maxima < _DRY
    if not is_dry.any():
        return maxima
    is_false = is_dry & _usual_if_wet(maxima).notnull() & (is_dry.sum("year") <= maxima.count("year") / 2)
    if count := int(is_false.any("duration").sum()):
        warn(f"Zeros taken for gaps: {where} has {count} year(s) without rain where no other comes near that.")
    return maxima.where(~is_false)


def warn_of_outliers(maxima: xr.DataArray, where: str) -> None:
    """They are kept, since the greatest storms are what a design is for."""
    if not (maxima.max("year") > _OUTLIER * maxima.min("year")).any():
        return
    outliers = maxima.where(maxima > _OUTLIER * _usual_if_wet(maxima))
    if count := int(outliers.notnull().any("duration").sum()):
        worst = outliers.isel(outliers.argmax(...))
        name = place_names(worst.to_dataset(name="rain"))
        warn(
            f"Outliers: {where} has {count} year(s) with over {_OUTLIER} times a place's usual maximum, up to "
            f"{worst.item():.0f} mm in {worst.year.item()}{'' if name is None else f' at {name.item()}'}. Check them."
        )


def _usual_if_wet(maxima: xr.DataArray) -> xr.DataArray:
    """The median of the maxima that are not dry, and NaN where they are as small or as uneven as in a desert."""
    with warnings.catch_warnings(action="ignore"):  # of places without values
        low, usual = maxima.where(maxima >= _DRY).quantile([0.1, 0.5], "year").drop_vars("quantile")
    return usual.where((low > 0.45 * usual) & (usual > 5))


def without_stub(maxima: xr.DataArray, is_rain: bool, name: str) -> xr.DataArray:
    """A run's ready-made (year, ...) maxima may end with a year of one day, as when its last stamp is midnight."""
    if len(maxima) < _NEAR_JOIN or not _falls_short(maxima[-1].median(), maxima[-_NEAR_JOIN:].median(), is_rain):
        return maxima
    warn(f"Last year left out: the maximum of {name} in {maxima.year[-1].item()} is too low for a whole year.")
    return maxima[:-1]


def disagreement(runs: dict[str, xr.DataArray], is_rain: bool) -> str | None:
    """How one model's runs differ where they meet, if that is by more than any weather."""
    typical = {}
    for name, maxima in runs.items():
        if len(maxima) >= _NEAR_JOIN / 2:
            typical[name] = float(maxima[np.argsort(np.abs(maxima.year.values - _JOIN))[:_NEAR_JOIN]].mean())
    if not typical:
        return None
    low, high = min(typical, key=typical.__getitem__), max(typical, key=typical.__getitem__)
    if not _falls_short(typical[low], typical[high], is_rain):
        return None
    return f"its maxima are {typical[low]:.3g} in {low} and {typical[high]:.3g} in {high}, so one is misread"


def _falls_short(value: xr.DataArray | float, usual: xr.DataArray | float, is_rain: bool) -> bool:
    return bool(value < (usual / _FACTOR if is_rain else usual - _DEGREES))
