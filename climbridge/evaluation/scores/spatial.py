"""The look of whole fields: similarity to real days, spectra and correlograms."""

import numpy as np
import xarray as xr
from scipy import ndimage

from climbridge.baselines import best_match_ssim
from climbridge.baselines.multivariate.dependence import without_drizzle
from climbridge.core.kernels.ssim import SIDE
from climbridge.data.calendars import Days
from climbridge.data.spatial.grids import Grid

_MOST_DAYS, _MOST_VALUES = 1000, 10_000_000  # the time for SSIM grows with the square of the days
EARTH_RADIUS = 6371.0  # km


def some_fields(data: xr.Dataset, name: str) -> tuple[np.ndarray, Days]:
    """Evenly spaced days, few enough for memory and time. Rain is shown by its fourth root, as in the UNIT paper."""
    count = min(data.sizes["time"], _MOST_DAYS, max(20, _MOST_VALUES // data[name][0].size))
    days = np.linspace(0, data.sizes["time"] - 1, count).round().astype(int)
    fields = without_drizzle(name, np.asarray(data[name].data[days], np.float32))
    return fields**0.25 if name == "pr" else fields, Days.of(data)[days]


def has_room(valid: np.ndarray) -> bool:
    """Whether a grid's valid cells hold one whole window of SSIM."""
    return valid.ndim == 2 and min(valid.shape) >= SIDE and bool(valid[3:-3, 3:-3].any())


def similarities(name: str, fields: np.ndarray, library: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Best-match SSIM of each day; NaN for a day with rain on under a tenth of the cells, which matches trivially."""
    scores = np.full(len(fields), np.nan)
    kept = (fields[:, valid] > 0).mean(1) >= 0.1 if name == "pr" else np.ones(len(fields), bool)
    fields, library = np.nan_to_num(fields), np.nan_to_num(library)
    if kept.any() and np.ptp(library[:, valid]) > 0:
        scores[kept] = best_match_ssim(fields[kept], library, mask=valid)
    return scores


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
    return np.bincount(band, distance) / counts, np.bincount(band, correlation[pairs]) / counts
