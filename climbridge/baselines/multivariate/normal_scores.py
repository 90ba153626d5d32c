"""From values to normal scores, and from a new order of those back to values.

A normal score says how unusual a day is for its cell and month, on the scale of a standard normal variable.
Arrays are (day, channel, y, x), and `groups` labels the days that are compared with each other.
"""

import numpy as np

from climbridge.baselines.multivariate.rain_scores import RainRecord
from climbridge.baselines.multivariate.records import Layout, Values
from climbridge.core.kernels.ties import WIDE_TIE
from climbridge.data.spatial.tiles import Box, for_cell_bands
from climbridge.data.variables import TEMPERATURES
from climbridge.methods.dependence import without_drizzle
from climbridge.methods.device import CPU, Array, Device, Fields

# These are near enough to normal as they are. Ranking each cell alone would add noise at the grid scale.
_NEARLY_NORMAL = (*TEMPERATURES, "z500", "psl", "ps")


def rank_normal_scores(values: Values, layout: Layout, groups: np.ndarray) -> Fields:
    """The normal quantile of each mapped value's mid-rank, so that all dry days tie."""
    device = values.device
    normal_scores = device.workspace(values.mapped.shape)

    def normalise_band(band: Box) -> None:
        series = values.mapped[:, :, *band]
        out = device.empty(series.shape)
        for channel, name in enumerate(layout.names):
            for days in _members(groups):
                out[days, channel] = _from_ranks(without_drizzle(name, series[days, channel], device), device)
        normal_scores[:, :, *band] = out - values.source.course(values.days, band, device)

    for_cell_bands(normalise_band, values.mapped, device.threads)
    return normal_scores


def smooth_normal_scores(values: Values, layout: Layout, groups: np.ndarray) -> Fields:
    """Normal scores that vary as smoothly between cells as the weather does.

    They come from the raw values, which are free of a quantile mapping's sampling noise; the mapped ones only say
    which days are missing, and how ties were broken. Temperatures and pressures are standardised, rain has the scores
    of `RainRecord`, and other variables are ranked.
    """
    device, xp = values.device, values.device.xp
    normal_scores = device.workspace(values.raw.shape)
    rain = rain_of(values, layout) if "pr" in layout.names else None

    def normalise_band(band: Box) -> None:
        raw, mapped = values.raw[:, :, *band], values.mapped[:, :, *band]
        out = device.empty(raw.shape)
        for channel, name in enumerate(layout.names):
            if rain and name == "pr":
                out[:, channel] = _of_rain(rain, band, groups)
                continue
            normalise = _from_moments if name in _NEARLY_NORMAL else _from_ranks
            for days in _members(groups):
                mapped_days = mapped[days, channel]
                raw_days = xp.where(xp.isnan(mapped_days), np.nan, raw[days, channel])
                out[days, channel] = normalise(_untied(raw_days, mapped_days, device), device)
        out -= values.source.course(values.days, band, device)
        normal_scores[:, :, *band] = out

    for_cell_bands(normalise_band, values.raw, device.threads)
    return normal_scores


def rain_of(values: Values, layout: Layout) -> RainRecord:
    """The rain of a record that has some."""
    return RainRecord(values, layout.names.index("pr"), layout.gridded)


def _of_rain(rain: RainRecord, band: Box, groups: np.ndarray) -> Array:
    if rain.climate.rain_scale is not None:
        return rain.normal_scores(band)
    order = rain.order(band)
    z = rain.device.empty(order.shape)
    for days in _members(groups):
        z[days] = _from_ranks(order[days], rain.device)
    return z


def _members(groups: np.ndarray) -> list[np.ndarray]:
    return [np.flatnonzero(groups == group) for group in np.unique(groups)]


def _untied(raw: Array, mapped: Array, device: Device) -> Array:
    """The raw values, but the mapped ones in a cell where many days equal the one before, as on a floor."""
    is_tied = (raw[1:] == raw[:-1]).sum(0) > WIDE_TIE * len(raw)
    return device.xp.where(is_tied, mapped, raw) if is_tied.any() else raw


def _from_moments(sample: Array, device: Device) -> Array:
    xp = device.xp
    known = xp.isfinite(sample)
    count = known.sum(0).clip(min=1)
    filled = xp.where(known, sample, 0)
    mean = xp.asarray(filled.sum(0, dtype=xp.float64) / count, dtype=sample.dtype)
    anomalies = xp.where(known, filled - mean, 0)
    spread = xp.asarray(xp.sqrt(xp.square(anomalies).sum(0, dtype=xp.float64) / count), dtype=sample.dtype)
    return xp.asarray(xp.where(known, anomalies / (spread + 1e-9), np.nan), dtype=xp.float32)


def _from_ranks(sample: Array, device: Device) -> Array:
    return device.normal_ranks(sample.reshape(len(sample), -1)).reshape(sample.shape)


def reorder(values: Array, normal_scores: Array, groups: np.ndarray, device: Device = CPU) -> Array:
    """Give each cell's values the order of its normal scores, within each group of days. Gaps stay where they are."""
    xp = device.xp
    out = xp.empty_like(values)
    for days in _members(groups):
        sample, keys = values[days], xp.asarray(normal_scores[days], dtype=xp.float32)
        keys[xp.isnan(keys)] = 0
        keys[xp.isnan(sample)] = np.nan
        out[days] = device.in_order_of(keys.reshape(len(days), -1), sample.reshape(len(days), -1)).reshape(sample.shape)
    return out


def with_trend_of(original: Array, moved: Array, years: np.ndarray, device: Device = CPU) -> Array:
    """`moved`, with each cell's linear trend over the years put back to that of `original`.

    A map that ties rain to temperature would otherwise turn a warming into a drift of the rain.
    """
    xp = device.xp
    time = device.put((years - years.mean()).astype(np.float32))
    shift = moved - original
    is_known = xp.isfinite(shift)
    shift[~is_known] = 0
    # Least squares, over the days that each cell has.
    known = xp.asarray(is_known, dtype=xp.float32)
    count = known.sum(0).clip(min=1)
    time_sum, square_sum = xp.tensordot(xp.stack([time, time**2]), known, 1)
    covariance = xp.tensordot(time, shift, 1) - time_sum * shift.sum(0) / count
    variance = square_sum - time_sum**2 / count
    slope = covariance / xp.maximum(variance, count)
    return moved - time[:, None, None, None] * slope
