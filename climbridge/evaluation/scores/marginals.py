"""Each cell's distribution. Functions take (day, cell) arrays, skip gaps, and give one value a cell."""

from collections.abc import Iterator

import numpy as np

from climbridge.core.kernels import empirical, kernel
from climbridge.core.kernels.empirical import valid
from climbridge.core.kernels.series import row_means
from climbridge.data.variables import describe
from climbridge.evaluation.scores.definition import About, CellScores, Units, absolute_error
from climbridge.evaluation.series import Series

PERCENTILES = np.arange(1, 100) / 100
_BINS = 20  # few enough for some years of days to fill them


def scores(units: Units, reference: Series) -> Iterator[CellScores]:
    """The errors of each variable's distribution, and of wet days."""
    for name in units:
        yield _distribution(name, units[name])
    if "pr" in units:
        frequency = About("Marginals", "error of the wet-day frequency", aim="distribution")
        yield absolute_error("wet_days", lambda series: wet_days(series["pr"]), frequency)
        intensity = About("Marginals", "error of the mean wet-day amount", describe("pr").units, aim="distribution")
        yield absolute_error("wet_intensity", lambda series: wet_intensity(series["pr"]), intensity)


def _distribution(name: str, units: str) -> CellScores:
    """These scores share the sorting of the days."""

    def compare(method: np.ndarray, reference: np.ndarray) -> dict[str, np.ndarray]:
        levels = PERCENTILES[None]
        percentile_errors = empirical.quantiles(method, levels) - empirical.quantiles(reference, levels)
        frequencies = histograms(method, reference)
        reference_reach = _tail_reach(reference)
        return {
            f"{name}_bias": (row_means(method) - row_means(reference))[:, 0],
            f"{name}_quantiles": np.abs(percentile_errors).mean(1),
            f"{name}_wasserstein": wasserstein(method, reference),
            f"{name}_hellinger": hellinger(*frequencies),
            f"{name}_perkins": perkins(*frequencies),
            f"{name}_tail": _tail_reach(method) / np.where(reference_reach > 0, reference_reach, np.nan),
        }

    about = {
        "bias": About("Marginals", "mean bias", units, aim="mean"),
        "quantiles": About("Marginals", "error of percentiles 1 to 99", units, aim="distribution"),
        "wasserstein": About("Marginals", "Wasserstein distance", units, aim="distribution"),
        "hellinger": About("Marginals", "Hellinger distance", aim="distribution"),
        "perkins": About("Marginals", "Perkins score", best=1, aim="distribution"),
        "tail": About(
            "Extremes",
            "reach from the median to the 99.5th percentile, over the reference's",
            best=1,
            aim="distribution",
        ),
    }
    return CellScores(lambda series: samples(series[name]), compare, {f"{name}_{key}": about[key] for key in about})


def _tail_reach(samples: np.ndarray) -> np.ndarray:
    median, highest = empirical.quantiles(samples, np.array([[0.5, 0.995]])).T
    return highest - median


def mean(series: np.ndarray) -> np.ndarray:
    """The mean, which is quietly NaN for a cell without values."""
    known = np.isfinite(series)
    count = known.sum(0)
    return np.where(known, series, 0).sum(0, dtype=float) / np.where(count, count, np.nan)


def area_mean(values: np.ndarray, area: np.ndarray) -> np.ndarray:
    """The weighted mean of the known values along the last axis, which is the cells."""
    known = np.isfinite(values)
    covered = known @ area
    return np.where(known, values, 0) @ area / np.where(covered > 0, covered, np.nan)


def spread(series: np.ndarray) -> np.ndarray:
    """The standard deviation."""
    return np.sqrt(mean((series - mean(series)) ** 2))


def samples(series: np.ndarray) -> np.ndarray:
    """(cell, rank): each cell's values in rising order."""
    return empirical.sort(np.ascontiguousarray(series.T))


def quantiles(series: np.ndarray, levels: np.ndarray | list[float]) -> np.ndarray:
    """(level, cell): each cell's quantiles."""
    return empirical.quantiles(samples(series), np.array([levels], float)).T


def wet_days(rain: np.ndarray) -> np.ndarray:
    """The share of days with rain."""
    return mean(np.where(np.isnan(rain), np.nan, rain > 0))


def wet_intensity(rain: np.ndarray) -> np.ndarray:
    """The mean rain of wet days."""
    return mean(np.where(rain > 0, rain, np.nan))


@kernel
def wasserstein(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The integral of |Q_a(p) - Q_b(p)| over p, from two sets of `samples`."""
    out = np.full(len(a), np.nan)
    for cell in range(len(a)):
        x, y = valid(a[cell]), valid(b[cell])
        i = j = 0
        p = total = 0.0
        while i < len(x) and j < len(y):  # from one step of either quantile function to the next
            step_x, step_y = (i + 1) / len(x), (j + 1) / len(y)
            next_p = min(step_x, step_y)
            total += (next_p - p) * abs(x[i] - y[j])
            out[cell] = total
            p = next_p
            i += step_x <= step_y
            j += step_y <= step_x
    return out


@kernel
def histograms(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (cell, bin) frequencies of two sets of `samples`, in equal bins over the range of `b` with open ends."""
    of_a, of_b = np.full((len(a), _BINS), np.nan), np.full((len(a), _BINS), np.nan)
    for cell in range(len(a)):
        x, y = valid(a[cell]), valid(b[cell])
        if len(x) and len(y):
            edges = np.linspace(y[0], y[-1] + 1e-9, _BINS + 1)
            edges[0], edges[-1] = -np.inf, np.inf
            of_a[cell] = np.diff(np.searchsorted(x, edges)) / len(x)
            of_b[cell] = np.diff(np.searchsorted(y, edges)) / len(y)
    return of_a, of_b


def hellinger(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The Hellinger distance of two histograms: 0 if they are the same, and 1 if they share no bin."""
    return np.sqrt(np.maximum(1 - np.sqrt(a * b).sum(-1), 0))


def perkins(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The area that two histograms share: 1 if they are the same."""
    return np.minimum(a, b).sum(-1)
