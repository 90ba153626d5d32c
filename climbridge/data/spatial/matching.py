"""Pairing stations, and other places that have no cells to interpolate between."""

import logging
from collections import defaultdict

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from climbridge.core.cautions import warn
from climbridge.core.errors import ClimbridgeError
from climbridge.data.spatial import coordinates
from climbridge.data.spatial.grids import EARTH_RADIUS, Grid

log = logging.getLogger(__name__)
_SAME_STATION = 0.1 * np.pi / 180  # stations without a common name must lie this close, in radians
_SAME_CELL = 2.5 * np.pi / 180  # and a single place this close to a lone cell, which may be a global model's


def match_stations(source: Grid, target: Grid, where: str) -> sparse.csr_array:
    """Weights of one that pair stations by name, or else by position. Mere numbers yield to positions."""
    source_names, target_names = _station_names(source), _station_names(target)
    match = np.full(target.size, -1)  # the source of each target station
    if all(grid.dims[0] in grid.coords for grid in (source, target)):
        match = _by_name(source, target, where)
    numbered = coordinates.are_numbers(np.array(source_names)) and coordinates.are_numbers(np.array(target_names))

    if source.located and target.located:
        here, there = (np.nan_to_num(grid.centres, nan=far) for grid, far in ((source, 9), (target, -9)))
        distance, nearest = KDTree(here).query(there)
        by_position = np.where(distance < _SAME_STATION, nearest, -1)
        apart = np.linalg.norm(source.centres[match] - target.centres, axis=-1)  # NaN without a position
        # A namesake that is far away, or much further than another station, is likely to be some other place.
        doubtful = (match >= 0) & (
            (apart > _SAME_CELL) | ((by_position >= 0) & (distance < apart / 3) & (apart > 1e-5))
        )
        # Numbers that only count the stations mean nothing. Others may be real, as WMO's are.
        counted = numbered and max(map(float, source_names)) <= source.size
        all_placed = (by_position >= 0)[np.isfinite(apart)].all()
        if (match < 0).all():
            match = by_position
        elif numbered and (counted or all_placed) and (doubtful.any() or (by_position[match < 0] >= 0).any()):
            warn(f"Stations in doubt: in {where}, their numbers disagree with their positions, so positions are used.")
            match = by_position
        elif (is_far := (match >= 0) & (apart > _SAME_CELL)).any():
            names = ", ".join(np.array(target_names)[is_far][:10])
            warn(f"Namesakes: these stations of {where} are too far away to be the same: {names}. Check the positions.")
            match = np.where(is_far, by_position, match)
        elif doubtful.any():
            names = ", ".join(np.array(target_names)[doubtful][:10])
            warn(
                f"Stations in doubt: those of {where} are paired by name, but these lie elsewhere: {names}. Check them."
            )
    if source.size == target.size == 1 and match[0] < 0 and "station" in (*source_names, *target_names):  # unnamed
        return match_nearest(source, target, where)
    return _pairs(match, source, target, where)


def _by_name(source: Grid, target: Grid, where: str) -> np.ndarray:
    """Each target station's namesake, or -1. Of several, it is the nearest, or else the one that is spelled alike."""
    namesakes = defaultdict(list)
    source_names, match = _station_names(source), np.full(target.size, -1)
    for number, name in enumerate(source_names):
        namesakes[coordinates.station_key(name)].append(number)
    for number, name in enumerate(_station_names(target)):
        found = namesakes[coordinates.station_key(name)]
        if len(found) > 1 and source.located and target.located:
            distances = np.nan_to_num(np.linalg.norm(source.centres[found] - target.centres[number], axis=1), nan=9)
            found = [each for each, distance in zip(found, distances) if distance == distances.min()]
        if len(found) > 1 and len(found := [each for each in found if source_names[each] == name] or found) > 1:
            raise ClimbridgeError(f"{where}: has several stations named '{name}'. Rename them, or add their positions.")
        match[number] = found[0] if found else -1
    return match


def match_nearest(source: Grid, target: Grid, where: str) -> sparse.csr_array:
    """For a source with too few cells to interpolate, as when a model was cut down to the cell round a station."""
    if not source.located or not target.located:
        return _pairs(np.zeros(1, int), source, target, where)
    distance, nearest = KDTree(source.centres.reshape(-1, 3)).query(target.centres.reshape(-1, 3))
    match = np.where(
        distance < (_SAME_STATION if source.size > 1 and len(source.dims) == 1 else _SAME_CELL), nearest, -1
    )
    if (match >= 0).any():
        log.info("%s: its nearest place is used, up to %.0f km away.", where, EARTH_RADIUS * distance[match >= 0].max())
    return _pairs(match, source, target, where)


def _pairs(match: np.ndarray, source: Grid, target: Grid, where: str) -> sparse.csr_array:
    found = np.flatnonzero(match >= 0)
    if 0 < len(found) < target.size:
        names = f": {', '.join(np.array(_station_names(target))[match < 0][:10])}" if len(target.dims) == 1 else ""
        warn(f"Stations left out: {where} lacks {target.size - len(found)} of the {target.size} stations{names}.")
    return sparse.csr_array((np.ones(len(found)), (found, match[found])), (target.size, source.size))


def _station_names(grid: Grid) -> list[str]:
    (dim,) = grid.dims
    return [name.casefold() for name in coordinates.station_labels(grid.field(0)[dim].values)]
