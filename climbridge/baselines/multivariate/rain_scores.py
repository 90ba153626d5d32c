"""Normal scores of rain, most of whose days are dry. Records are (day, channel, y, x), and `rain` is a channel.

On a grid, a dry day scores the higher the nearer it is to rain. So rain is the top of one smooth field, whose edges a
linear map can move.

The scale is that of the training years. If a run's days were ranked among themselves, each day's score would depend on
the other years a little, and where cells are much alike the transport would magnify that.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri

from climbridge.baselines.multivariate.records import Values
from climbridge.core.kernels import empirical
from climbridge.core.kernels.dry_days import DRY
from climbridge.core.resources import in_threads
from climbridge.data.calendars import Days
from climbridge.data.scratch import Store
from climbridge.data.spatial.tiles import Box, Tile, for_cell_bands, tile_batches, tiles
from climbridge.data.variables import WET_DAY
from climbridge.methods.dependence import without_drizzle
from climbridge.methods.device import CPU, Array, Device, Fields

_RAIN_REACH = 8  # cells; rain further away says nothing about how dry a dry day is
_KNOTS = 25  # of a scale, a quarter of a standard deviation apart at most
_MOST_BEYOND = 0.1  # if more of a month's days lie beyond its scale, they are ranked among themselves


class RainRecord:
    """The rain of a record before and after the correction of its marginals, and which of its days are wet."""

    def __init__(self, values: Values, rain: int, gridded: bool) -> None:
        self.raw, self.mapped, self.rain, self.days = values.raw, values.mapped, rain, values.days
        self.climate, self.device = values.source, values.device
        self.nearby = _rain_nearby(self.raw, self._wet_amounts, self.device) if gridded else None

    def _wet_amounts(self, days: slice, box: Box) -> Array:
        """(day, y, x): the raw rain of wet days, and 0 on others."""
        raw, mapped, xp = self.raw[days, self.rain, *box], self.mapped[days, self.rain, *box], self.device.xp
        if self.climate.least_wet is None:
            return xp.where(_is_wet(raw, mapped, self.device), raw, 0)
        least_wet = self.device.put(np.asarray(self.climate.least_wet[:, *box]))[self.days.month[days] - 1]
        return xp.where((raw >= least_wet) & ~xp.isnan(mapped), raw, 0)

    def _nearby(self, band: Box) -> Array:
        return self.device.put(np.zeros(1, np.float32)) if self.nearby is None else self.nearby[:, *band]

    def order(self, band: Box) -> Array:
        """Something to rank: wet days by their amount, and below them dry days by the rain nearby, or as mapped."""
        amounts, mapped = self._wet_amounts(slice(None), band), self.mapped[:, self.rain, *band]
        dry = -1 / (1e-3 + self._nearby(band) + 1e-5 * mapped.clip(min=0))
        return self.device.xp.where(amounts > 0, amounts, dry)

    def _wetness(self, band: Box) -> Array:
        """Much the same order, on a scale that is nearly linear in its normal score.

        Days that the mapping has made wet at random come above other dry ones. If they tied, the transport would move
        their rain next to the model's own, and so invent long spells.
        """
        xp, cube_root = self.device.xp, self.device.cube_root
        raw, mapped = self.raw[:, self.rain, *band], self.mapped[:, self.rain, *band]
        amounts, nearby = self._wet_amounts(slice(None), band), self._nearby(band)
        made_wet = xp.where(raw <= DRY, mapped.clip(min=0), 0)
        dry = xp.where(nearby > 0, -1 / (1 + xp.sqrt(nearby)), -1 - 1 / (1 + cube_root(made_wet)))
        wetness = xp.where(amounts > 0, cube_root(amounts), dry)
        return xp.asarray(xp.where(xp.isnan(mapped), np.nan, wetness), dtype=xp.float32)

    def scale(self) -> np.ndarray:
        """`Climate.rain_scale`, if this is a training record."""
        scale = np.full((12, 2, _KNOTS, *self.raw.shape[2:]), np.nan, np.float32)

        def measure(band: Box) -> None:
            wetness = self._wetness(band)
            for month in np.unique(self.days.month):
                line = _broken_line(empirical.sort(_as_series(wetness[self.days.month == month])))
                scale[month - 1][..., *band] = line.swapaxes(1, 2).reshape(2, _KNOTS, *wetness.shape[1:])

        for_cell_bands(measure, self.raw)
        return scale

    def normal_scores(self, band: Box) -> Array:
        """(day, y, x), on the scale of the climate."""
        assert self.climate.rain_scale is not None
        device, xp, wetness = self.device, self.device.xp, self._wetness(band)
        scale = device.put(np.asarray(self.climate.rain_scale[..., *band])).reshape(12, 2, _KNOTS, -1)
        z = device.empty(wetness.shape)
        for month in np.unique(self.days.month).tolist():
            days = np.flatnonzero(self.days.month == month)
            series, (knots, scores) = wetness[days].reshape(len(days), -1), scale[month - 1]
            found = device.on_lines(series, knots, scores)
            # The scale says nothing of days that are wetter than any in training, as in a month that was dry then.
            if (is_new := (series > knots[-1]).sum(0) > _MOST_BEYOND * len(days)).any():
                found[:, is_new] = device.normal_ranks(series[:, is_new])
            z[days] = found.reshape(-1, *z.shape[1:])
        # Dry days that tie keep the order that the mapping gave them.
        in_mapped_order = xp.where(wetness > 0, 0, 1e-3 * xp.log1p(self.mapped[:, self.rain, *band].clip(min=0)))
        return xp.asarray(z + in_mapped_order, dtype=xp.float32)


def least_wet_amounts(raw: Store, mapped: Store, rain: int, days: Days) -> np.ndarray:
    """`Climate.least_wet` of a training record: the amount that as many raw days reach as are wet once mapped."""
    least_wet = np.full((12, *raw.shape[2:]), np.inf, np.float32)

    def measure(band: Box) -> None:
        raw_band, mapped_band = raw[:, rain, *band], mapped[:, rain, *band]
        for month in np.unique(days.month):
            amounts = raw_band[days.month == month]
            count = _is_wet(amounts, mapped_band[days.month == month]).sum(0, keepdims=True)
            least = -np.take_along_axis(np.sort(-amounts, axis=0), np.maximum(count - 1, 0), axis=0)
            # A little lower, so that no rounding decides that day's side. Without wet days, it is above them all.
            least_wet[month - 1][band] = np.where(count > 0, (1 - 1e-6) * least, least + WET_DAY)[0]

    for_cell_bands(measure, raw)
    return least_wet


def _is_wet(raw: Array, mapped: Array, device: Device = CPU) -> Array:
    """Days that only the mapping made wet were drawn at random, and do not count."""
    return (without_drizzle("pr", mapped, device) > 0) & (raw > DRY)


def _broken_line(samples: np.ndarray) -> np.ndarray:
    """(2, cell, knot): some members of (cell, rank) samples, and the normal scores of their mid-ranks.

    The first is the lowest, where days without any rain near them tie. The others are evenly spaced in their scores.
    """
    sizes = np.maximum(np.isfinite(samples).sum(1, keepdims=True), 1)
    first = np.minimum((samples == samples[:, :1]).sum(1, keepdims=True), sizes - 1)
    scores = np.linspace(ndtri((first + 0.5) / sizes), ndtri(1 - 0.5 / sizes), _KNOTS - 1, axis=1)[..., 0]
    ranks = np.hstack([0 * first, (ndtr(scores) * sizes).astype(int)])
    return np.array([np.take_along_axis(table, ranks, 1) for table in (samples, ndtri(empirical.mid_ranks(samples)))])


def _as_series(fields: np.ndarray) -> np.ndarray:
    """From (day, y, x) to (cell, day)."""
    return np.ascontiguousarray(fields.reshape(len(fields), -1).T, np.float64)


def _rain_nearby(like: Fields, wet_amounts: Callable[[slice, Box], Array], device: Device) -> Fields:
    """(day, y, x): a mean of the fourth root of rain about each cell, in which the nearest cells count most."""
    nearby, xp = device.workspace((len(like), *like.shape[2:])), device.xp

    def measure(job: tuple[Tile, slice]) -> None:
        tile, days = job
        roots = xp.sqrt(xp.sqrt(xp.asarray(wet_amounts(days, tile.seen), dtype=xp.float32)))
        close = device.smoothed(roots, sigma=1, radius=3)
        distant = device.smoothed(roots, sigma=4, radius=_RAIN_REACH)
        nearby[days, *tile.own] = (close + 0.2 * distant)[:, *tile.inner]

    jobs = [(tile, days) for tile in tiles(like.shape[2:], _RAIN_REACH) for days in tile_batches(like, tile)]
    in_threads(measure, jobs, device.threads)
    return nearby
