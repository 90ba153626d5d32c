"""Formulas such as "lon + s(elevation)", and the design matrices and penalties that they stand for."""

import fnmatch
import re
from dataclasses import dataclass

import numpy as np
import scipy  # loads scipy.interpolate, which is slow to import, only when it is used
from scipy import linalg

from climbridge.core.errors import ClimbridgeError

_PLACE = "*lon + *lat + elevation"
_SMOOTH_PLACE = "s(*lon) + s(*lat) + s(elevation)"
# Berthier's table 1. Predictors are always standardised, so its "normalized" row is one_neighbour.
BERTHIER_FORMULAS = {
    "stationary": _PLACE,
    "temperature": f"{_PLACE} + tas_1",
    "one_neighbour": f"{_PLACE} + *_1",
    "one_neighbour_splines": f"{_SMOOTH_PLACE} + s(*_1)",
    "two_neighbours": f"{_PLACE} + *_[12]",
    "two_neighbours_splines": f"{_SMOOTH_PLACE} + s(*_[12])",
    "four_neighbours": f"{_PLACE} + *_[1234]",
    "four_neighbours_splines": "s(*lon) + s(*lat) + s(*_[1234])",
}
_REACH = 0.25  # a spline goes on straight for this share of its range beyond the data, then stays level


@dataclass(frozen=True)
class Term:
    """One predictor as it is, or a penalised cubic spline of one or two."""

    columns: tuple[int, ...]
    smooth: bool

    def basis(self, x: np.ndarray, size: int) -> np.ndarray:
        """The term's columns of a design matrix. `x` is (row, predictor), scaled so that training spans 0 to 1."""
        if not self.smooth:
            return x[:, self.columns] - 0.5
        full, *second = (_spline_basis(x[:, column], self._size(size)) for column in self.columns)
        for other in second:  # a surface has the product of every pair of functions
            full = (full[:, :, None] * other[:, None]).reshape(len(x), -1)
        return full @ _without_constant(full.shape[1])

    def penalty(self, size: int) -> np.ndarray:
        """The matrix S for which b' S b is the sum of the squared second differences of the term's coefficients b."""
        if not self.smooth:
            return np.zeros((1, 1))
        identity = np.eye(self._size(size))
        second = np.diff(identity, 2, axis=0)
        full = second.T @ second
        if len(self.columns) == 2:  # along each axis, and across both
            first = np.diff(identity, axis=0)
            slopes = first.T @ first
            full = np.kron(full, identity) + np.kron(identity, full) + 2 * np.kron(slopes, slopes)
        constraint = _without_constant(len(full))
        return constraint.T @ full @ constraint

    def _size(self, size: int) -> int:
        """A surface has the square of its size in coefficients, so it gets fewer functions along each axis."""
        return size if len(self.columns) == 1 else max(4, round(0.7 * size))


def _without_constant(size: int) -> np.ndarray:
    """B-splines sum to one, which would repeat the intercept."""
    return linalg.helmert(size).T


def _spline_basis(x: np.ndarray, size: int) -> np.ndarray:
    """(row, size): cubic B-splines with even knots on 0 to 1."""
    spline = scipy.interpolate.BSpline((np.arange(size + 4) - 3) / (size - 3), np.eye(size), 3)
    inside = x.clip(0, 1)
    beyond = (x - inside).clip(-_REACH, _REACH)[:, None]
    return spline(inside) + (beyond * spline(inside, nu=1) if beyond.any() else 0)


def parse(formula: str, names: list[str], distinct: list[int], key: str) -> list[Term]:
    """The terms of a formula, whose names may hold wildcards. `key` names the formula in an error.

    `distinct` counts each predictor's values. One with few stays linear, and a constant one is left out.
    """
    terms = []
    for text in BERTHIER_FORMULAS.get(formula, formula).split("+"):
        if text.strip() != "1":
            terms += _parse_term(text.strip(), names, distinct, key)
    # A spline holds a straight line already.
    smoothed = {column for term in terms if term.smooth for column in term.columns}
    return [term for term in dict.fromkeys(terms) if term.smooth or smoothed.isdisjoint(term.columns)]


def _parse_term(text: str, names: list[str], distinct: list[int], key: str) -> list[Term]:
    spline = re.fullmatch(r"s\((?P<inside>.+)\)", text)
    patterns = [pattern.strip() for pattern in re.split("[,:]", spline["inside"])] if spline else [text]
    matches = [_matching(pattern, names) for pattern in patterns]
    if len(patterns) > 2 or any(not columns and pattern != "*" for columns, pattern in zip(matches, patterns)):
        raise ClimbridgeError(
            f"model.{key}: the term '{text}' does not fit the predictors ({', '.join(names) or 'none'}). "
            "Write terms as name, s(name) or s(name:name), joined by +."
        )
    if len(patterns) == 2:
        return [Term(tuple(columns[0] for columns in matches), smooth=True)]
    (columns,) = matches
    return [Term((k,), smooth=bool(spline) and distinct[k] > 4) for k in columns if distinct[k] > 1]


def _matching(pattern: str, names: list[str]) -> list[int]:
    return [k for k, name in enumerate(names) if name == pattern or fnmatch.fnmatchcase(name, pattern)]
