"""Which rows and files are of one station. A station is its name or number together with its position."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from climbridge.core.cautions import warn
from climbridge.core.errors import ClimbridgeError
from climbridge.data.io.tables.cells import STATION_COLUMNS, Table
from climbridge.data.spatial.coordinates import station_key
from climbridge.data.spatial.grids import EARTH_RADIUS, to_xyz

POSITION_COLUMNS = {"lat": ("lat", "latitude"), "lon": ("lon", "longitude", "long")}
_NUMBER_COLUMNS = ("station_id", "id", "station_number", "station_code", "climate_id")
_MOVED = 15 / EARTH_RADIUS  # a gauge may move so far, or have its position rounded, and stay itself
_SAME_SPOT = 0.02 / EARTH_RADIUS
_LISTED = 5


def stations_of(table: Table) -> tuple[list[str], np.ndarray]:
    """The stations' labels in the order in which they first appear, and each row's place among them."""
    columns = [table.find(*aliases) for aliases in POSITION_COLUMNS.values()]
    lat, lon = (
        table.numbers(column) if column and all(columns) else np.full(len(table.cells), np.nan) for column in columns
    )
    spot_of_row, spots = pd.factorize(lat + 1j * lon, use_na_sentinel=False)
    if column := table.find(*STATION_COLUMNS):
        texts, name_of_row = table.texts(column)
        if (empty := (texts == "").to_numpy()).any():
            raise table.fail(column, empty[name_of_row], "is empty. Name the station on every row.")
        # Our own tables put an apostrophe before a name that a spreadsheet would run.
        names = [re.sub(r"^'(?=\s*[=+@-])", "", text) for text in texts]
        names, name_of_row = _parted_by_number(table, column, names, name_of_row)
    elif len(spots) > 1 and np.isfinite(spots).all():
        names, name_of_row = [f"{spot.real:.7g} {spot.imag:.7g}" for spot in spots], spot_of_row
    else:
        return ["station"], np.zeros(len(table.cells), int)

    pair_of_row, pairs = pd.factorize(name_of_row.astype(np.int64) * len(spots) + spot_of_row)
    own_spots = spots[pairs % len(spots)]
    labels = labelled([names[k] for k in pairs // len(spots)], own_spots.real, own_spots.imag, str(table.path))
    places, stations = pd.factorize(np.array(labels, object))
    return stations.tolist(), places[pair_of_row]


def _parted_by_number(
    table: Table, column: str, names: list[str], name_of_row: np.ndarray
) -> tuple[list[str], np.ndarray]:
    """A name that has several station numbers gets each of them added."""
    other = table.find(*(heading for heading in _NUMBER_COLUMNS if table.find(heading) != column))
    if not other:
        return names, name_of_row
    numbers, number_of_row = table.texts(other)
    if len(numbers) > len(number_of_row) / 2:  # they count the rows
        return names, name_of_row
    pair_of_row, pairs = pd.factorize(name_of_row.astype(np.int64) * len(numbers) + number_of_row)
    own_names, own_numbers = np.divmod(pairs, len(numbers))
    is_shared = np.bincount(own_names) > 1
    if is_shared.any():
        shared = ", ".join(np.array(names)[is_shared][:_LISTED])
        warn(f"Namesakes: in {table.path}, these have more than one '{other}', and are taken for several: {shared}.")
    return [names[k] + f" ({numbers[n]})" * bool(is_shared[k]) for k, n in zip(own_names, own_numbers)], pair_of_row


def labelled(names: Sequence[str], lat: np.ndarray, lon: np.ndarray, where: str) -> list[str]:
    """A label for each name and position. Namesakes that are far apart get their positions added."""
    points, labels, namesakes = to_xyz(lat, lon), list(names), []
    for name, entries in pd.Series(names).groupby(list(names), sort=False).indices.items():
        located = entries[np.isfinite(points[entries]).all(1)]
        if not len(located) or np.linalg.norm(points[located] - points[located[0]], axis=1).max() < _MOVED:
            continue
        if len(located) < len(entries):
            raise ClimbridgeError(f"{where}: '{name}' is in several places, and some of its rows have none. Add them.")
        namesakes.append(str(name))
        while len(located):
            first = located[0]
            is_near = np.linalg.norm(points[located] - points[first], axis=1) < _MOVED
            for entry in located[is_near]:
                labels[entry] = f"{name} ({lat[first]:.2f} {lon[first]:.2f})"
            located = located[~is_near]
    if namesakes:
        warn(
            f"Namesakes: in {where}, these names have positions over 15 km apart, and each is taken for several "
            f"stations: {', '.join(namesakes[:_LISTED])}. If they are not, correct the positions."
        )
    _warn_of_twins(labels, points, where)
    return labels


def _warn_of_twins(labels: list[str], points: np.ndarray, where: str) -> None:
    by_key: dict[str, str] = {}
    twins = [(by_key.setdefault(station_key(label), label), label) for label in labels]
    located = np.flatnonzero(np.isfinite(points).all(1))
    if len(located) > 1:
        distances, nearest = KDTree(points[located]).query(points[located], 2)
        twins += [(labels[located[a]], labels[located[b]]) for a, b in nearest[distances[:, 1] < _SAME_SPOT]]
    if found := sorted({" and ".join(sorted(pair)) for pair in twins if pair[0] != pair[1]}):
        warn(
            f"Stations in doubt: in {where}, these have the same name or position, and are kept apart: "
            f"{'; '.join(found[:_LISTED])}. If they are one station, write them alike."
        )
