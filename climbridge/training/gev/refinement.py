"""Measuring maxima and predictors in the units of the nearest coarse cell's GEV.

A network that sees and gives only such pure numbers cannot ignore a change of climate: multiply the coarse maxima by
any factor, and its inputs stay the same, so its levels are multiplied by that factor too.
"""

import re
from typing import NamedTuple

import numpy as np

_LOC, _SCALE = "loc_1", "scale_1"


class Anchor(NamedTuple):
    """A maximum y is modelled as (y - origin) / unit. Both are (block, *space), or one number for all."""

    origin: np.ndarray
    unit: np.ndarray


NO_ANCHOR = Anchor(np.array(0.0), np.array(1.0))


def can_refine(names: list[str]) -> bool:
    """Whether the coarse location and scale are among the predictors."""
    return _LOC in names and _SCALE in names


def dimensionless(features: np.ndarray, names: list[str]) -> tuple[np.ndarray, Anchor]:
    """(..., predictor) features with each coarse location and scale as a pure number, and what they are relative to."""
    loc, scale = (features[..., names.index(name)] for name in (_LOC, _SCALE))
    scale = np.where(scale > 0, scale, np.nan)
    columns = []
    for name, column in zip(names, np.moveaxis(features, -1, 0)):
        if name == _LOC:
            columns.append(loc / scale)
        elif re.fullmatch(r"loc_\d", name):
            columns.append((column - loc) / scale)
        elif re.fullmatch(r"scale_\d", name):
            columns.append(np.log(column / scale))
        else:
            columns.append(column)
    return np.stack(columns, -1), Anchor(loc, scale)
