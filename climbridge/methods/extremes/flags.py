"""What is doubtful about a prediction, place by place, as the bits of one CF flag variable."""

import enum
from collections.abc import Iterator

import numpy as np
import xarray as xr

from climbridge.core.cautions import Caution
from climbridge.methods.extremes.annual_check import DISAGREEMENT

PLAUSIBLE_SHAPES = (-0.4, 0.5)  # long records of rain give 0 to 0.3, and from 0.5 on the variance is infinite
_CHANGED_SHAPE = 0.08  # of the median coarse cell; it moves a 100-year level by about a tenth


class Flag(enum.IntFlag):
    """The bits. Files hold them by number, so a new one goes at the end."""

    IMPLAUSIBLE_SHAPE = enum.auto()
    LIKELIHOOD_FAILED_SO_L_MOMENTS = enum.auto()
    TOO_FEW_MAXIMA = enum.auto()
    CONSTANT_MAXIMA = enum.auto()
    BORROWED_FROM_NEAREST_PLACE = enum.auto()
    IMPLAUSIBLE_COARSE_SHAPE = enum.auto()
    DISAGREES_WITH_ANNUAL_MAXIMA = enum.auto()
    ADJUSTED_BETWEEN_DURATIONS = enum.auto()
    COARSE_TAIL_HAS_CHANGED = enum.auto()

    @property
    def word(self) -> str:
        """The flag as files spell it."""
        return str(self.name).lower()


_ADVICE = {
    Flag.IMPLAUSIBLE_SHAPE: f"The shape is outside {PLAUSIBLE_SHAPES[0]} to {PLAUSIBLE_SHAPES[1]}, so DO NOT TRUST THE "
    "LONG RETURN PERIODS there. Pool more places; gev_local and the regressions "
    "also take 'model.shape_prior=[0.1,0.12]'.",
    Flag.LIKELIHOOD_FAILED_SO_L_MOMENTS: "The likelihood has no sound maximum, so L-moments were used.",
    Flag.TOO_FEW_MAXIMA: "They have no fit. Pool places with model=gev_vglm.",
    Flag.CONSTANT_MAXIMA: "They have no fit. Check their data.",
    Flag.BORROWED_FROM_NEAREST_PLACE: "They had no training maxima, and have the fit of another place.",
    Flag.IMPLAUSIBLE_COARSE_SHAPE: "The nearest coarse cell's own GEV is doubtful. More years of it would help.",
    Flag.DISAGREES_WITH_ANNUAL_MAXIMA: "The levels do not fit the annual maxima of the training data.",
    Flag.ADJUSTED_BETWEEN_DURATIONS: "Their levels were moved so that the curves of two durations do not cross.",
    Flag.COARSE_TAIL_HAS_CHANGED: "The coarse shapes are unlike those of training, and this model keeps nearly "
    "the shape that it learned. Compare its long return periods with those of model=gev_interpolation.",
}
_ATTRIBUTES = {
    "long_name": "what is doubtful about the prediction",
    "flag_masks": np.array(list(Flag), "i2"),
    "flag_meanings": " ".join(flag.word for flag in Flag),
}


def is_implausible(shape: np.ndarray) -> np.ndarray:
    """Where there is a shape that no long record has."""
    low, high = PLAUSIBLE_SHAPES
    return (shape < low) | (shape > high)


def raised(result: xr.Dataset, flag: Flag, where: xr.DataArray | np.ndarray | bool) -> xr.Dataset:
    """The result, with `flag` set in its `flags` wherever that mask is true."""
    like = result["loc"]
    if isinstance(where, xr.DataArray):
        where = where.variable.set_dims(like.sizes).transpose(*like.dims).values
    before = result["flags"].values if "flags" in result else np.zeros(like.shape, "i2")
    return result.assign(flags=(like.dims, (before | np.where(where, int(flag), 0)).astype("i2"), _ATTRIBUTES))


def of_prediction(
    result: xr.Dataset, predictors: xr.Dataset, cautions: list[Caution], coarse_shape: float | None
) -> xr.Dataset:
    """The result, with the flags that any model's prediction can have. `coarse_shape` was the median in training."""
    result = raised(result, Flag.IMPLAUSIBLE_SHAPE, is_implausible(result["shape"].values))
    if "shape_1" in predictors:
        result = raised(result, Flag.IMPLAUSIBLE_COARSE_SHAPE, xr.apply_ufunc(is_implausible, predictors.shape_1))
        shapes = np.unique(predictors.shape_1.values[np.isfinite(predictors.shape_1.values)])
        if coarse_shape is not None and len(shapes) >= 10:
            chance = 2.5 * shapes.std() / np.sqrt(len(shapes))
            changed = abs(np.median(shapes) - coarse_shape) > max(_CHANGED_SHAPE, chance)
            result = raised(result, Flag.COARSE_TAIL_HAS_CHANGED, changed & result["loc"].notnull())
    disagrees = any(caution.kind == DISAGREEMENT for caution in cautions)
    return raised(result, Flag.DISAGREES_WITH_ANNUAL_MAXIMA, disagrees & result["loc"].notnull())


def described(flags: np.ndarray, things: str) -> Iterator[str]:
    """A sentence for each flag that is raised, with how many of the `things` have it."""
    for flag in Flag:
        if count := np.count_nonzero(flags & flag):
            title = flag.word.replace("_", " ").replace("l moments", "L-moments").capitalize()
            yield f"{title}: {count} of {flags.size} {things} are flagged. {_ADVICE[flag]}"


def is_count(caution: str) -> bool:
    """Whether a caution is one of the sentences of `described`."""
    return caution.endswith(tuple(_ADVICE.values()))
