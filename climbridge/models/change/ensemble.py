"""From the models' rates and their warming to the change in a return level, its uncertainty and their agreement."""

import enum
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from climbridge.core.kernels import gev
from climbridge.methods.extremes.intervals import ONE_SIDED
from climbridge.models.change.pooling import Regional, count_of, mean_of, pooled, scatter_of, true_variance
from climbridge.models.change.rules import Rule

# The usual size of the extra rate c, a degree. Rain's rarest days grow by one or two points a degree more than its
# yearly ones, and one run at one place cannot measure that.
USUAL_EXTRA_RATE = 0.02
_MOST_MODELS, _SAME_SIGN = 0.66, 0.8  # the shares of the IPCC Atlas
_VARIABILITY = special.ndtri(ONE_SIDED) * np.sqrt(2 / 20)  # of the difference of two 20-year means, over a year's


class Agreement(enum.IntEnum):
    """The three classes of the IPCC Atlas."""

    NO_ROBUST_CHANGE = 0  # under 66% of the models change by more than their natural variability
    CONFLICTING = 1  # more do, but under 80% agree on the sign
    ROBUST = 2


class Change(NamedTuple):
    """On the rule's working scale. Arrays are (period, duration, place), and the last two (duration, place)."""

    by_model: np.ndarray  # with the model first
    sampling_variance: np.ndarray  # of the models' mean, from their finite runs
    spread_variance: np.ndarray  # of the real climate about that mean, if it is like one more model
    agreement: np.ndarray
    models: np.ndarray  # how many have a value


def change_of(fits: xr.Dataset, warming: np.ndarray, periods: Sequence[float], rule: Rule) -> Change:
    """`fits` are (model, duration, place), and `warming` is each model's since the baseline, or NaN to leave it out."""
    warming = warming[:, None, None]
    included = 0 * warming

    def rates(name: str) -> Regional:
        return Regional(*(fits[f"{name}.{field}"].values + included for field in Regional._fields))

    own_rates = rates("rate")
    rate, extra_rate = pooled(own_rates), pooled(rates("extra_rate"), USUAL_EXTRA_RATE)
    loc, scale, shape, slope = (fits[name].values + included for name in ("loc", "scale", "shape", "slope"))
    count = count_of(loc)

    def change(rate: np.ndarray, height: np.ndarray) -> np.ndarray:
        """In a level that lies `height` above the location."""
        of_all = (rate + slope * extra_rate.by_model) * warming
        of_spread = height * np.expm1(extra_rate.by_model * warming)
        return of_all + (np.log1p(np.maximum(of_spread / (loc + height), -0.9)) if rule.is_ratio else of_spread)

    # The spread and the agreement are judged on rates that owe nothing to the other models or cells.
    unpooled = own_rates.mean + own_rates.departure
    unpooled_variance = mean_of(fits["rate.variance"].values * warming**2)
    usual_spread = rule.rate_spread * np.sqrt(mean_of(warming**2 + 0 * loc))
    by_model, sampling, spread = [], [], []
    for period in periods:
        height = scale * gev.quantile(1 - 1 / period, 0, 1, shape)
        if rule.is_ratio:
            height = np.maximum(height, rule.threshold - loc)  # in a desert, a common level may be no rain at all
        leverage = slope + (height / (loc + height) if rule.is_ratio else height)  # of c on the level
        by_model.append(change(rate.by_model, height))
        sampling.append(
            mean_of(warming + 0 * loc) ** 2 * rate.variance + mean_of(warming * leverage) ** 2 * extra_rate.variance
        )
        between = true_variance(scatter_of(change(unpooled, height)), unpooled_variance, count - 1, usual_spread)
        spread.append(between * (1 + 1 / count))

    agreement = _agreement(unpooled * warming, loc, scale, shape, rule)
    return Change(np.stack(by_model, 1), np.array(sampling), np.array(spread), agreement, np.nan_to_num(count))


def _agreement(change: np.ndarray, loc: np.ndarray, scale: np.ndarray, shape: np.ndarray, rule: Rule) -> np.ndarray:
    """From each model's change in its annual maxima."""
    mean, deviation = gev.moments(loc, scale, np.minimum(shape, 0.4))
    signal = mean * np.expm1(change) if rule.is_ratio else change
    count = count_of(change)
    stands_out = (np.abs(signal) > _VARIABILITY * deviation).sum(0) / count >= _MOST_MODELS
    same_sign = np.maximum((signal > 0).sum(0), (signal < 0).sum(0)) / count >= _SAME_SIGN
    classes = np.where(
        stands_out, np.where(same_sign, Agreement.ROBUST, Agreement.CONFLICTING), Agreement.NO_ROBUST_CHANGE
    )
    return classes + 0 * count
