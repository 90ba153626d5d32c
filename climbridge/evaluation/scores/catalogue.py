"""The list of the scores that set each cell of a method against the same cell of the reference."""

from collections.abc import Callable, Iterator, Mapping

from climbridge.evaluation.scores import dependence, indices, marginals, own, seasons
from climbridge.evaluation.scores.definition import ByCell, CellScores, Units
from climbridge.evaluation.series import Series

# Each takes the variables' units and the reference's series, and yields the scores that those variables allow.
KINDS: list[Callable[[Units, Series], Iterator[CellScores]]] = [
    marginals.scores,
    seasons.scores,
    indices.scores,
    dependence.scores,
    own.scores,
]


def against_reference(
    units: Units, reference: Series, candidates: Mapping[str, Series]
) -> Iterator[tuple[str, ByCell]]:
    """Every score of every candidate, with the candidate's name."""
    for kind in KINDS:
        for scores in kind(units, reference):
            of_reference = scores.statistic(reference)
            for name, series in candidates.items():
                for key, values in scores.compare(scores.statistic(series), of_reference).items():
                    yield name, ByCell(key, scores.about[key], values)
