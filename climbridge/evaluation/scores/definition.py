"""What a score of daily fields is made of."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from climbridge.evaluation.series import Series
from climbridge.methods.corrector import Aim

Family = Literal["Marginals", "Extremes", "Dependence", "Change", "Your own"]  # the tables of a report
Units = dict[str, str]  # of each variable that is scored


@dataclass(frozen=True)
class About:
    """How a report shows a score."""

    family: Family
    description: str
    units: str = ""
    best: float | None = 0.0  # None where the raw model's value is the one to keep
    aim: Aim | None = None  # a method with this aim is fitted to do well on it


class ByCell(NamedTuple):
    """One method's score in each of some cells."""

    key: str
    about: About
    values: np.ndarray


class Regional(NamedTuple):
    """One method's score for the whole region, such as one over pairs of cells."""

    key: str
    about: About
    value: float


@dataclass(frozen=True)
class CellScores:
    """Scores that set a statistic of a method's days against the same statistic of the reference's.

    `compare(statistic(method), statistic(reference))` gives one (cell,) array for each entry of `about`.
    """

    statistic: Callable[[Series], np.ndarray]
    compare: Callable[[np.ndarray, np.ndarray], dict[str, np.ndarray]]
    about: dict[str, About]


def absolute_error(key: str, statistic: Callable[[Series], np.ndarray], about: About) -> CellScores:
    """The score |statistic(method) - statistic(reference)|, for a statistic with one value a cell."""
    return CellScores(statistic, lambda method, reference: {key: np.abs(method - reference)}, {key: about})
