"""A model's annual maxima in the cells about some places."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from climbridge.core.cautions import warn
from climbridge.core.errors import ClimbridgeError
from climbridge.data.datasets.ensemble.annual import DAILY
from climbridge.data.datasets.ensemble.checks import disagreement, without_stub
from climbridge.data.datasets.ensemble.names import HISTORICAL
from climbridge.data.datasets.ensemble.runs import Projection
from climbridge.data.datasets.ensemble.warming import FIRST_YEAR
from climbridge.data.spatial.coordinates import same_places
from climbridge.data.spatial.grids import EARTH_RADIUS, Grid

NEIGHBOURS = 25  # cells that share their change; 5 x 5 on a grid
_LONE_CELL = 280 / EARTH_RADIUS  # how far a cell without a grid about it serves, as in `matching`
_REACH = 1.5  # spacings of the grid, so that a place on the coast can have the next cell on land


@dataclass(frozen=True)
class Sample:
    """One projection's maxima, with all its members' years one after the other."""

    maxima: np.ndarray  # (duration, cell, year)
    years: np.ndarray
    hours: list[float]  # of each duration
    cells: "Cells"


@dataclass(frozen=True)
class Cells:
    """The cells of a model that are read for some places."""

    indices: np.ndarray  # in the model's flat grid
    centres: np.ndarray | None  # (cell, 3), if both they and the places have positions
    places: np.ndarray  # the places' own centres, or else each one's cell
    reach: float = 0.0

    def nearest(self, usable: np.ndarray) -> np.ndarray:
        """Each place's cell among the `usable` ones, counted among those, or -1 if none is near."""
        if self.centres is None:
            return np.where(usable[self.places], np.cumsum(usable)[self.places] - 1, -1)
        distance, nearest = KDTree(self.centres[usable]).query(np.nan_to_num(self.places, nan=9))
        return np.where(distance <= self.reach, nearest, -1)

    def neighbours(self, usable: np.ndarray) -> np.ndarray:
        """(usable cell, neighbour): itself and its nearest, or without positions those that follow it."""
        size = int(usable.sum())
        count = min(NEIGHBOURS, size)
        if self.centres is None:
            return (np.arange(size)[:, None] + np.arange(count)) % size
        return KDTree(self.centres[usable]).query(self.centres[usable], range(1, count + 1))[1]


def read_sample(projection: Projection, places: Grid, hours: list[float], months: Sequence[int] | None) -> Sample | str:
    """The maxima over those `hours` that its runs resolve, and over a day for the rest. Or why there are none."""
    records = [run.open() for run in projection.runs]
    if not all(same_places(record.field, records[0].field) for record in records):
        raise ClimbridgeError(f"{projection}: its runs are on different grids. Give one grid for each model.")
    cells = _cells(Grid.of(records[0].field), places)
    if isinstance(cells, str):
        return cells
    own_hours = sorted({each if all(record.resolves(each) for record in records) else DAILY for each in hours})

    by_run, seen = {}, set()
    is_rain = projection.runs[0].reading.variable == "pr"
    # Where a scenario's file repeats its own history, those years count once.
    for run, record in sorted(zip(projection.runs, records), key=lambda pair: pair[0].name.experiment == HISTORICAL):
        found = record.at(cells.indices).maxima(own_hours, months).dropna("year", how="all")
        found = found if record.step else without_stub(found, is_rain, str(run.name))
        is_new = [year >= FIRST_YEAR and (run.name.member, year) not in seen for year in found.year.values]
        found = found.isel(year=np.array(is_new, bool))
        by_run[str(run.name)] = found
        seen |= {(run.name.member, year) for year in found.year.values}
    if cause := disagreement(by_run, is_rain):
        return cause
    _warn_of_gaps(projection, seen)
    maxima = np.concatenate([each.transpose("duration", "cell", "year").values for each in by_run.values()], axis=2)
    return Sample(maxima, np.concatenate([each.year.values.astype(int) for each in by_run.values()]), own_hours, cells)


def _warn_of_gaps(projection: Projection, seen: set[tuple[str, int]]) -> None:
    for member in sorted({member for member, _ in seen}):
        own = sorted(year for name, year in seen if name == member)
        if lacking := sorted(set(range(own[0], own[-1])) - set(own)):
            spans = np.split(lacking, np.flatnonzero(np.diff(lacking) > 1) + 1)
            listed = ", ".join(f"{span[0]} to {span[-1]}" if len(span) > 1 else str(span[0]) for span in spans[:5])
            warn(f"Gap in a run: {f'{projection} {member}'.strip()} lacks {listed}, and is fitted without those years.")


def _cells(model: Grid, places: Grid) -> Cells | str:
    if model.located and places.located:
        centres, wanted = model.centres.reshape(-1, 3), places.centres.reshape(-1, 3)
        tree, reach = KDTree(np.nan_to_num(centres, nan=-9)), _LONE_CELL
        if model.has_cells:
            reach = _REACH * max(np.linalg.norm(np.diff(model.centres, axis=k), axis=-1).mean() for k in (0, 1))
        distance, nearest = tree.query(np.nan_to_num(wanted, nan=9))
        if not (distance <= reach).any():
            return f"its nearest cell is {EARTH_RADIUS * distance.min():.0f} km from the reference's places"
        used = np.unique(nearest[distance <= reach])
        indices = np.unique(tree.query(centres[used], range(1, min(NEIGHBOURS, len(centres)) + 1))[1])
        return Cells(indices, centres[indices], wanted, reach)
    if model.size == 1:
        if model.located or places.size > 1:
            warn(
                "Places unchecked: the reference or the runs have no positions, so the runs' one place serves for all."
            )
        return Cells(np.zeros(1, int), None, np.zeros(places.size, int))
    if len(model.dims) == len(places.dims) == 1 and model.dims[0] in model.coords and places.dims[0] in places.coords:
        number_of = {str(name): number for number, name in enumerate(model.field(0)[model.dims[0]].values)}
        names = list(map(str, places.field(0)[places.dims[0]].values))
        if all(name in number_of for name in names):
            return Cells(np.arange(model.size), None, np.array([number_of[name] for name in names]))
    elif model.shape == places.shape and not model.located and not places.located:
        return Cells(np.arange(model.size), None, np.arange(model.size))
    return "its cells cannot be paired with the reference's places, since both need latitudes and longitudes"
