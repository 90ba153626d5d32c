"""From values to normal scores, and from a new order of those back to values.

A normal score says how unusual a day is for its cell and month, on the scale of a standard normal variable.
Arrays are (day, channel, y, x), and `groups` labels the days that are compared with each other.
"""

import numpy as np
from scipy.special import ndtri

from climbridge.baselines.multivariate.rain_scores import RainRecord
from climbridge.baselines.multivariate.records import Layout, Values
from climbridge.core.kernels.ties import WIDE_TIE
from climbridge.data.scratch import Store, workspace
from climbridge.data.spatial.tiles import Box, for_cell_bands
from climbridge.data.variables import TEMPERATURES
from climbridge.methods.dependence import column_ranks, without_drizzle

# These are near enough to normal as they are. Ranking each cell alone would add noise at the grid scale.
_NEARLY_NORMAL = (*TEMPERATURES, "z500", "psl", "ps")


def rank_normal_scores(values: Store, names: list[str], groups: np.ndarray) -> Store:
    """The normal quantile of each value's mid-rank, so that all dry days tie."""
    normal_scores = workspace(values.shape)

    def normalise_band(band: Box) -> None:
        series = values[:, :, *band]
        out = np.empty(series.shape, np.float32)
        for channel, name in enumerate(names):
            for days in _masks(groups):
                out[days, channel] = _from_ranks(without_drizzle(name, series[days, channel]))
        normal_scores[:, :, *band] = out

    for_cell_bands(normalise_band, values)
    return normal_scores


def smooth_normal_scores(values: Values, layout: Layout, groups: np.ndarray) -> Store:
    """Normal scores that vary as smoothly between cells as the weather does.

    They come from the raw values, which are free of a quantile mapping's sampling noise; the mapped ones only say
    which days are missing, and how ties were broken. Temperatures and pressures are standardised, rain has the scores
    of `RainRecord`, and other variables are ranked.
    """
    normal_scores = workspace(values.raw.shape)
    rain = rain_of(values, layout) if "pr" in layout.names else None

    def normalise_band(band: Box) -> None:
        raw, mapped = values.raw[:, :, *band], values.mapped[:, :, *band]
        out = np.empty(raw.shape, np.float32)
        for channel, name in enumerate(layout.names):
            if rain and name == "pr":
                out[:, channel] = _of_rain(rain, band, groups)
                continue
            series = np.where(np.isnan(mapped[:, channel]), np.nan, raw[:, channel])
            normalise = _from_moments if name in _NEARLY_NORMAL else _from_ranks
            for days in _masks(groups):
                out[days, channel] = normalise(_untied(series[days], mapped[days, channel]))
        normal_scores[:, :, *band] = out

    for_cell_bands(normalise_band, values.raw)
    return normal_scores


def rain_of(values: Values, layout: Layout) -> RainRecord:
    """The rain of a record that has some."""
    return RainRecord(values.raw, values.mapped, layout.names.index("pr"), values.days, values.source, layout.gridded)


def _of_rain(rain: RainRecord, band: Box, groups: np.ndarray) -> np.ndarray:
    if rain.climate.rain_scale is not None:
        return rain.normal_scores(band)
    z = rain.order(band)
    for days in _masks(groups):
        z[days] = _from_ranks(z[days])
    return z


def _masks(groups: np.ndarray) -> list[np.ndarray]:
    return [groups == group for group in np.unique(groups)]


def _untied(raw: np.ndarray, mapped: np.ndarray) -> np.ndarray:
    """The raw values, but the mapped ones in a cell where many days equal the one before, as on a floor."""
    is_tied = np.count_nonzero(raw[1:] == raw[:-1], axis=0) > WIDE_TIE * len(raw)
    return np.where(is_tied, mapped, raw) if is_tied.any() else raw


def _from_moments(sample: np.ndarray) -> np.ndarray:
    known = np.isfinite(sample)
    count = np.maximum(known.sum(0), 1)
    filled = np.where(known, sample, 0)
    mean = (filled.sum(0, np.float64) / count).astype(sample.dtype)
    anomalies = np.where(known, filled - mean, 0)
    spread = np.sqrt(np.square(anomalies).sum(0, np.float64) / count).astype(sample.dtype)
    return np.where(known, anomalies / (spread + 1e-9), np.nan)


def _from_ranks(sample: np.ndarray) -> np.ndarray:
    return ndtri(column_ranks("", sample.reshape(len(sample), -1))).reshape(sample.shape)


def reorder(values: np.ndarray, normal_scores: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Give each cell's values the order of its normal scores, within each group of days. Gaps stay where they are."""
    out = np.empty_like(values)
    for days in _masks(groups):
        sample = values[days]
        # Sorting is much faster with one cell a row.
        rows = np.ascontiguousarray(sample.reshape(len(sample), -1).T)
        keys = np.ascontiguousarray(normal_scores[days].reshape(len(sample), -1).T, np.float32)
        keys[np.isnan(keys)] = 0
        keys[np.isnan(rows)] = np.inf
        np.put_along_axis(rows, _argsort_rows(keys), np.sort(rows, axis=1), axis=1)
        out[days] = rows.T.reshape(sample.shape)
    return out


def _argsort_rows(keys: np.ndarray) -> np.ndarray:
    """A stable argsort of float32 rows, several times as fast: sort integers that hold the key above its position."""
    bits = keys.view(np.int32)
    in_order = bits ^ ((bits >> 31) & 0x7FFFFFFF)  # the bits of negative floats count the wrong way
    packed = in_order.astype(np.int64) << 32
    packed |= np.arange(keys.shape[1])
    packed.sort(axis=1)
    return packed & 0xFFFFFFFF


def with_trend_of(original: np.ndarray, moved: np.ndarray, years: np.ndarray) -> np.ndarray:
    """`moved`, with each cell's linear trend over the years put back to that of `original`.

    A map that ties rain to temperature would otherwise turn a warming into a drift of the rain.
    """
    time = (years - years.mean()).astype(np.float32)
    shift = moved - original
    known = np.isfinite(shift)
    shift[~known] = 0
    # Least squares, over the days that each cell has.
    count = np.maximum(known.sum(0), 1).astype(np.float32)
    time_sum, square_sum = np.tensordot(np.stack([time, time**2]), known.astype(np.float32), 1)
    covariance = np.tensordot(time, shift, 1) - time_sum * shift.sum(0) / count
    variance = square_sum - time_sum**2 / count
    slope = covariance / np.maximum(variance, count)
    return moved - time[:, None, None, None] * slope
