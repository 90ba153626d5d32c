"""From values to normal scores, and from a new order of those back to values.

A normal score says how unusual a day is for its cell and month, on the scale of a standard normal variable.
Arrays are (day, channel, y, x), and `groups` labels the days that are compared with each other.
"""

import numpy as np
from scipy import ndimage
from scipy.special import ndtri

from climbridge.baselines.multivariate.dependence import column_ranks, without_drizzle
from climbridge.core.kernels.dry_days import DRY
from climbridge.core.resources import in_threads
from climbridge.data.scratch import Store, workspace
from climbridge.data.spatial.tiles import Box, Tile, for_cell_bands, tile_batches, tiles
from climbridge.data.variables import TEMPERATURES

# These are near enough to normal as they are. Ranking each cell alone would add noise at the grid scale.
_NEARLY_NORMAL = (*TEMPERATURES, "z500", "psl", "ps")
_RAIN_REACH = 8  # cells; rain further away says nothing about how dry a dry day is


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


def smooth_normal_scores(raw: Store, mapped: Store, names: list[str], groups: np.ndarray, gridded: bool) -> Store:
    """Normal scores that vary as smoothly between cells as the weather does.

    They come from the `raw` values, which are free of a quantile mapping's sampling noise; the `mapped` ones only say
    which days are dry or missing. Temperatures and pressures are standardised, and other variables ranked. On a grid,
    a dry day ranks the higher the nearer it is to rain, so that rain is the top of one smooth field, whose edges a
    linear map can move.
    """
    normal_scores = workspace(raw.shape)
    nearby = _rain_nearby(raw, mapped, names.index("pr")) if gridded and "pr" in names else None

    def normalise_band(band: Box) -> None:
        raw_band, mapped_band = raw[:, :, *band], mapped[:, :, *band]
        out = np.empty(raw_band.shape, np.float32)
        for channel, name in enumerate(names):
            series = np.where(np.isnan(mapped_band[:, channel]), np.nan, raw_band[:, channel])
            if name == "pr":
                series = _rain_order(series, mapped_band[:, channel], 0 if nearby is None else nearby[:, *band])
            normalise = _from_moments if name in _NEARLY_NORMAL else _from_ranks
            for days in _masks(groups):
                out[days, channel] = normalise(series[days])
        normal_scores[:, :, *band] = out

    for_cell_bands(normalise_band, raw)
    return normal_scores


def _masks(groups: np.ndarray) -> list[np.ndarray]:
    return [groups == group for group in np.unique(groups)]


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


def _is_wet(raw: np.ndarray, mapped: np.ndarray) -> np.ndarray:
    """Days that only the mapping made wet were drawn at random, and do not count."""
    return (without_drizzle("pr", mapped) > 0) & (raw > DRY)


def _rain_order(raw: np.ndarray, mapped: np.ndarray, nearby: np.ndarray | float) -> np.ndarray:
    """Something to rank: wet days by their amount, and below them dry days by the rain nearby, or else as mapped."""
    dry_order = -1 / (1e-3 + nearby + 1e-5 * np.maximum(mapped, 0))
    return np.where(_is_wet(raw, mapped), raw, dry_order)


def _rain_nearby(raw: Store, mapped: Store, rain: int) -> Store:
    """(day, y, x): a mean of the fourth root of rain about each cell, in which the nearest cells count most."""
    nearby = workspace((len(raw), *raw.shape[2:]))

    def measure(job: tuple[Tile, slice]) -> None:
        tile, days = job
        amounts = raw[days, rain, *tile.seen]
        wet = _is_wet(amounts, mapped[days, rain, *tile.seen])
        roots = np.sqrt(np.sqrt(np.where(wet, amounts, 0).astype(np.float32)))
        close = ndimage.gaussian_filter(roots, 1, radius=3, axes=(1, 2))
        distant = ndimage.gaussian_filter(roots, 4, radius=_RAIN_REACH, axes=(1, 2))
        nearby[days, *tile.own] = (close + 0.2 * distant)[:, *tile.inner]

    jobs = [(tile, days) for tile in tiles(raw.shape[2:], _RAIN_REACH) for days in tile_batches(raw, tile)]
    in_threads(measure, jobs)
    return nearby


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
