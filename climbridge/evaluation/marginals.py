"""Each cell's distribution. Functions take (day, cell) series, skip gaps, and give one value a cell."""

import numpy as np

from climbridge.baselines import kernels

PERCENTILES = np.arange(1, 100) / 100
_BINS = 20


def mean(series: np.ndarray) -> np.ndarray:
    known = np.isfinite(series)
    count = known.sum(0)
    return np.where(known, series, 0).sum(0, dtype=float) / np.where(count, count, np.nan)


def spread(series: np.ndarray) -> np.ndarray:
    return np.sqrt(mean((series - mean(series)) ** 2))


def samples(series: np.ndarray) -> np.ndarray:
    """Sorted, one cell a row."""
    return kernels.sort(np.ascontiguousarray(series.T))


def quantiles(series: np.ndarray, levels: np.ndarray | list[float]) -> np.ndarray:
    """(level, cell)."""
    return kernels.quantiles(samples(series), np.array([levels], float)).T


@kernels.kernel
def wasserstein(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The area between the two empirical CDFs, from `samples`."""
    out = np.full(len(a), np.nan)
    for row in range(len(a)):
        x, y = kernels.valid(a[row]), kernels.valid(b[row])
        i = j = 0
        level = total = 0.0
        while i < len(x) and j < len(y):
            step_x, step_y = (i + 1) / len(x), (j + 1) / len(y)
            total += (min(step_x, step_y) - level) * abs(x[i] - y[j])
            level, i, j = min(step_x, step_y), i + (step_x <= step_y), j + (step_y <= step_x)
            out[row] = total
    return out


@kernels.kernel
def histograms(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """(2, cell, bin) frequencies from `samples`, in equal bins over the range of `b`. The end bins are open."""
    out = np.full((2, len(a), _BINS), np.nan)
    for row in range(len(a)):
        x, y = kernels.valid(a[row]), kernels.valid(b[row])
        if len(x) and len(y):
            edges = np.linspace(y[0], y[-1] + 1e-9, _BINS + 1)
            edges[0], edges[-1] = -np.inf, np.inf
            out[0, row], out[1, row] = (
                np.diff(np.searchsorted(x, edges)) / len(x),
                np.diff(np.searchsorted(y, edges)) / len(y),
            )
    return out


def hellinger(frequencies: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(1 - np.sqrt(frequencies[0] * frequencies[1]).sum(-1), 0))


def perkins(frequencies: np.ndarray) -> np.ndarray:
    """The area that the two histograms share: 1 if they are the same."""
    return frequencies.min(0).sum(-1)


def wet_days(rain: np.ndarray) -> np.ndarray:
    return mean(np.where(np.isnan(rain), np.nan, rain > 0))


def wet_intensity(rain: np.ndarray) -> np.ndarray:
    return mean(np.where(rain > 0, rain, np.nan))
