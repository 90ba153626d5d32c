"""Formulas such as "lon + s(elevation)", and the design matrices and penalties that they stand for."""

import fnmatch
import re
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.interpolate import BSpline

from climbridge.core.errors import ClimbridgeError

_PLACE = "*lon + *lat + elevation"
_SMOOTH_PLACE = "s(*lon) + s(*lat) + s(elevation)"
# Table 1 of Berthier's report. Predictors are always standardised, so its "normalized" row is one_neighbour.
REPORT_FORMULAS = {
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
        """`x` has each predictor scaled so that the training data spans 0 to 1."""
        if not self.smooth:
            return x[:, self.columns] - 0.5
        margins = [_spline_basis(x[:, column], self._size(size)) for column in self.columns]
        full = margins[0] if len(margins) == 1 else (margins[0][:, :, None] * margins[1][:, None]).reshape(len(x), -1)
        return full @ _without_constant(full.shape[1])

    def penalty(self, size: int) -> np.ndarray:
        """Squared second differences of the coefficients (Eilers and Marx, 1996)."""
        n = self._size(size)
        second = np.diff(np.eye(n), 2, axis=0)
        full = second.T @ second
        if len(self.columns) == 2:
            first = np.diff(np.eye(n), axis=0)
            full = np.kron(full, np.eye(n)) + np.kron(np.eye(n), full) + 2 * np.kron(first.T @ first, first.T @ first)
        return _without_constant(len(full)).T @ full @ _without_constant(len(full))

    def _size(self, size: int) -> int:
        return size if len(self.columns) == 1 else max(4, round(0.7 * size))


def _without_constant(size: int) -> np.ndarray:
    """B-splines sum to one, which would repeat the intercept."""
    return linalg.helmert(size).T


def _spline_basis(x: np.ndarray, size: int) -> np.ndarray:
    spline = BSpline((np.arange(size + 4) - 3) / (size - 3), np.eye(size), 3)
    inside = x.clip(0, 1)
    beyond = (x - inside).clip(-_REACH, _REACH)[:, None]
    return spline(inside) + (beyond * spline(inside, nu=1) if beyond.any() else 0)


def parse(formula: str, names: list[str], distinct: list[int], key: str) -> list[Term]:
    """Names may hold wildcards. A predictor with few `distinct` values stays linear, and a constant one is left out."""
    terms = []
    for text in (part.strip() for part in REPORT_FORMULAS.get(formula, formula).split("+")):
        if text == "1":
            continue
        inner = re.fullmatch(r"s\((.+)\)", text)
        patterns = [pattern.strip() for pattern in re.split("[,:]", inner[1])] if inner else [text]
        matches = [[k for k, name in enumerate(names) if name == p or fnmatch.fnmatchcase(name, p)] for p in patterns]
        if len(patterns) > 2 or any(not found and p != "*" for found, p in zip(matches, patterns)):
            raise ClimbridgeError(
                f"model.{key}: the term '{text}' does not fit the predictors ({', '.join(names) or 'none'}). "
                "Write terms as name, s(name) or s(name:name), joined by +."
            )
        if len(patterns) == 2:
            terms.append(Term((matches[0][0], matches[1][0]), True))
        else:
            terms += [Term((k,), bool(inner) and distinct[k] > 4) for k in matches[0] if distinct[k] > 1]
    smoothed = {column for term in terms if term.smooth for column in term.columns}
    return [term for term in dict.fromkeys(terms) if term.smooth or term.columns[0] not in smoothed]
