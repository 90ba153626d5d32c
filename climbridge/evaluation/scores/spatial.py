"""The look of whole fields: similarity to real days, spectra and correlograms."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy import ndimage

from climbridge.baselines import best_match_ssim
from climbridge.core.kernels.ssim import SIDE
from climbridge.data.calendars import Days
from climbridge.data.spatial.grids import EARTH_RADIUS, Grid
from climbridge.methods.dependence import without_drizzle

_MOST_DAYS, _MOST_VALUES = 1000, 10_000_000  # the time for SSIM grows with the square of the days


def some_days(data: xr.Dataset, name: str) -> np.ndarray:
    """The indices of evenly spaced days, few enough for memory and time."""
    count = min(data.sizes["time"], _MOST_DAYS, max(20, _MOST_VALUES // data[name][0].size))
    return np.linspace(0, data.sizes["time"] - 1, count).round().astype(int)


def some_fields(data: xr.Dataset, name: str) -> tuple[np.ndarray, Days]:
    """The fields of `some_days`."""
    days = some_days(data, name)
    return _as_shown(data, name, days), Days.of(data)[days]


def _as_shown(data: xr.Dataset, name: str, days: np.ndarray) -> np.ndarray:
    """Rain is shown by its fourth root, as in the UNIT paper."""
    fields = without_drizzle(name, np.asarray(data[name].data[days], np.float32))
    return fields**0.25 if name == "pr" else fields


def has_room(valid: np.ndarray) -> bool:
    """Whether a grid's valid cells hold one whole window of SSIM."""
    return valid.ndim == 2 and min(valid.shape) >= SIDE and bool(valid[3:-3, 3:-3].any())


def lively_share(data: xr.Dataset, name: str, valid: np.ndarray) -> float:
    """The share of days with rain on a tenth of the cells or more. The other days match trivially."""
    fields, _ = some_fields(data, name)
    return float(((fields[:, valid] > 0).mean(1) >= 0.1).mean()) if name == "pr" else 1.0


def liveliest_days(data: xr.Dataset, name: str, valid: np.ndarray, share: float) -> np.ndarray:
    """The dates of that `share` of `some_days` on which rain is most widespread and heavy."""
    fields, days = some_fields(data, name)
    falling = np.argsort(-np.nan_to_num(fields[:, valid]).mean(1), kind="stable")
    return days.stamp[falling[: round(share * len(days))]]


def similarities(name: str, data: xr.Dataset, library: list[xr.Dataset], valid: np.ndarray) -> np.ndarray:
    """The best-match SSIM of each day of `data` among all days of the `library`, which is read in parts."""

    def parts() -> Iterator[np.ndarray]:
        for record in library:
            for days in np.array_split(np.arange(record.sizes["time"]), 1 + record[name].size // _MOST_VALUES):
                yield np.nan_to_num(_as_shown(record, name, days))

    ends = [(part[:, valid].min(), part[:, valid].max()) for part in parts() if len(part)]
    value_range = float(np.ptp(ends))
    if not (value_range and data.sizes["time"]):
        return np.full(data.sizes["time"], np.nan)
    fields = np.nan_to_num(_as_shown(data, name, np.arange(data.sizes["time"])))
    return np.max(
        [best_match_ssim(fields, part, mask=valid, data_range=value_range) for part in parts() if len(part)], 0
    )


def spectrum(fields: np.ndarray, valid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Wavelengths in cells, and the power of daily anomalies there. The taper follows the coast as well as the edge."""
    inland = ndimage.distance_transform_edt(np.pad(valid, 1))[1:-1, 1:-1]
    taper = np.sin(np.pi / 2 * np.minimum(inland / 4, 1)) ** 2
    anomalies = np.nan_to_num(fields) * valid
    anomalies -= anomalies.mean(0)
    anomalies -= (anomalies * taper).sum((1, 2), keepdims=True) / taper.sum()
    power = sum((np.abs(np.fft.fft2(part * taper)) ** 2).sum(0) for part in np.array_split(anomalies, 20))

    # The mean over rings of equal wavenumber.
    side = min(valid.shape)
    north, east = np.meshgrid(*map(np.fft.fftfreq, valid.shape), indexing="ij")
    ring = np.rint(side * np.hypot(north, east)).astype(int)
    rings = np.arange(1, side // 2 + 1)
    return side / rings, ndimage.mean(power, ring, rings) / (len(fields) * (taper**2).sum())


def correlogram(correlation: np.ndarray, grid: Grid, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Distances in km, and the mean correlation of the pairs of cells about that far apart."""
    centres = grid.centres.reshape(-1, 3)[cells]
    pairs = np.triu_indices(len(cells), 1)
    distance = EARTH_RADIUS * np.arccos((centres @ centres.T)[pairs].clip(-1, 1))
    steps = (14 * np.sqrt(distance / (distance.max() + 1e-9))).astype(int)  # narrower at short distances
    _, band, counts = np.unique(steps, return_inverse=True, return_counts=True)
    known = np.isfinite(correlation[pairs])
    means = np.bincount(band, np.where(known, correlation[pairs], 0)) / np.maximum(np.bincount(band, known), 1)
    return np.bincount(band, distance) / counts, np.where(np.bincount(band, known) > 0, means, np.nan)
