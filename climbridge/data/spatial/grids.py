"""The geometry of a set of cells on the unit sphere: centres, outlines and areas."""

import hashlib
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from climbridge.data.spatial.coordinates import is_regular, space_dims
from climbridge.data.spatial.mappings import to_lon_lat

EARTH_RADIUS = 6371.0  # km


class Positions(NamedTuple):
    """The latitude and longitude of every cell, in degrees."""

    lat: np.ndarray
    lon: np.ndarray


def to_xyz(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """Points on the unit sphere, as (..., 3), from degrees."""
    lat, lon = np.broadcast_arrays(np.radians(lat), np.radians(lon))
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def to_positions(points: np.ndarray) -> Positions:
    """Of (..., 3) points, which need not lie on the sphere."""
    x, y, z = np.moveaxis(points, -1, 0)
    return Positions(np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x)))


def normalised(vectors: np.ndarray) -> np.ndarray:
    """(..., 3) vectors, scaled to unit length."""
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def midpoint_edges(centres: np.ndarray, axis: int = 0) -> np.ndarray:
    """Edges halfway between centres, and half a step beyond the ends."""
    c = np.moveaxis(centres, axis, 0)
    edges = np.concatenate([1.5 * c[:1] - 0.5 * c[1:2], (c[1:] + c[:-1]) / 2, 1.5 * c[-1:] - 0.5 * c[-2:-1]])
    return np.moveaxis(edges, 0, axis)


@dataclass(frozen=True)
class Grid:
    """Where a Dataset's values are. Stations are a grid with one dimension and no cells."""

    coords: xr.Dataset
    dims: tuple[Hashable, ...]
    shape: tuple[int, ...]

    @classmethod
    def of(cls, data: xr.Dataset | xr.DataArray) -> "Grid":
        """The grid of time-first data."""
        dims = space_dims(data)
        return cls.within(data, dims, tuple(data.sizes[dim] for dim in dims))

    @classmethod
    def within(cls, data: xr.Dataset | xr.DataArray, dims: tuple[Hashable, ...], shape: tuple[int, ...]) -> "Grid":
        """The grid that `dims` span in data of any other layout."""
        static = {}
        for name, coord in data.coords.items():
            spatial = coord.ndim > 0 or name in ("crs", "lat", "lon")
            if spatial and set(coord.dims) <= {*dims, "bnds"}:
                static[name] = coord.variable
        return cls(xr.Dataset(coords=static), dims, shape)

    @property
    def located(self) -> bool:
        """Whether there are latitudes and longitudes."""
        return "lat" in self.coords and "lon" in self.coords

    @property
    def regular(self) -> bool:
        """Whether rows are latitudes and columns longitudes."""
        return is_regular(self.coords)

    @property
    def has_cells(self) -> bool:
        """Whether the places are cells with an area, and not stations or a single row."""
        return self.located and len(self.dims) == 2 and min(self.shape) > 1

    @property
    def size(self) -> int:
        """The number of places."""
        return int(np.prod(self.shape))

    def field(self, values: np.ndarray | float) -> xr.DataArray:
        """Values, one for each place or one for all, with the grid's labels."""
        coords = {name: c for name, c in self.coords.coords.items() if "bnds" not in c.dims}
        return xr.DataArray(np.broadcast_to(values, self.size).reshape(self.shape), coords, self.dims)

    @cached_property
    def positions(self) -> Positions:
        """Latitude and longitude of every cell."""
        lat, lon = (self.coords[name].broadcast_like(self.field(0)).transpose(*self.dims) for name in ("lat", "lon"))
        return Positions(lat.values.astype(float), lon.values.astype(float))

    @cached_property
    def centres(self) -> np.ndarray:
        """(*shape, 3): the places on the unit sphere."""
        return to_xyz(*self.positions)

    def bounds(self, axis: str) -> np.ndarray:
        """Lower and upper edge in degrees of each row ("lat") or column ("lon") of a regular grid."""
        centres = self.coords[axis].values.astype(float)
        if f"{axis}_bnds" in self.coords:
            offsets = (self.coords[f"{axis}_bnds"].values - centres[:, None] + 180) % 360 - 180
            pairs = centres[:, None] + np.sort(offsets, axis=1)
        else:
            edges = midpoint_edges(centres)
            pairs = np.sort(np.column_stack([edges[:-1], edges[1:]]), axis=1)
        return pairs.clip(-90, 90) if axis == "lat" else pairs

    @cached_property
    def corners(self) -> np.ndarray:
        """(y, x, 4, 3), anticlockwise."""
        if self.regular:
            return to_xyz(self.bounds("lat")[:, None, [0, 0, 1, 1]], self.bounds("lon")[None, :, [0, 1, 1, 0]])
        if "lat_bnds" in self.coords and self.coords.lat_bnds.ndim == 3:
            return to_xyz(self.coords.lat_bnds.values, self.coords.lon_bnds.values)
        return corners_between(self.nodes)

    @cached_property
    def nodes(self) -> np.ndarray:
        """(y + 1, x + 1, 3): where the cells of a rotated or projected grid meet."""
        nodes = self._projected_nodes()
        return normalised(midpoint_edges(midpoint_edges(self.centres, 0), 1)) if nodes is None else nodes

    def _projected_nodes(self) -> np.ndarray | None:
        """Exact corners from the grid mapping, if there is one that agrees with the centres."""
        if "crs" not in self.coords or not all(dim in self.coords for dim in self.dims):
            return None
        y, x = (self.coords[dim] for dim in self.dims)
        try:
            lon, lat = to_lon_lat(self.coords.crs.attrs, x, y)
        except (RuntimeError, KeyError):
            return None
        if not np.allclose(to_xyz(lat, lon), self.centres, atol=1e-4):
            return None
        x, y = (xr.DataArray(midpoint_edges(axis.values), attrs=axis.attrs) for axis in (x, y))
        lon, lat = to_lon_lat(self.coords.crs.attrs, x, y)
        return to_xyz(lat, lon)

    def outlines(self, points: int) -> np.ndarray:
        """(cell, 4 * points, 3): each side cut in pieces, along parallels or else great circles."""
        along = np.arange(points) / points
        if self.regular:
            north = np.concatenate([0 * along, along, 1 + 0 * along, 1 - along])
            east = np.roll(north, -points)
            lat, lon = self.bounds("lat"), self.bounds("lon")
            rings = to_xyz((lat[:, :1] + np.diff(lat) * north)[:, None], (lon[:, :1] + np.diff(lon) * east)[None])
        else:
            start, end = self.corners[..., None, :], np.roll(self.corners, -1, axis=2)[..., None, :]
            rings = normalised(start + (end - start) * along[:, None])
        return rings.reshape(self.size, 4 * points, 3)

    @cached_property
    def areas(self) -> np.ndarray:
        """In steradians; ones where there are no cells to measure."""
        if not self.has_cells:
            return np.ones(self.shape)
        if self.regular:
            return np.outer(np.diff(np.sin(np.radians(self.bounds("lat")))), np.diff(np.radians(self.bounds("lon"))))
        return _signed_areas(self.corners)

    @cached_property
    def digest(self) -> str:
        """A hash of the geometry, by which regridding weights are cached."""
        geometry = self.corners if self.has_cells else self.centres
        return hashlib.sha256(repr((self.shape, self.regular)).encode() + geometry.tobytes()).hexdigest()[:20]


def corners_between(nodes: np.ndarray) -> np.ndarray:
    """`Grid.corners`, from `Grid.nodes`."""
    corners = np.stack([nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]], axis=2)
    return corners if _signed_areas(corners).sum() > 0 else corners[:, :, ::-1]


def _signed_areas(corners: np.ndarray) -> np.ndarray:
    """The spherical excess of each quadrilateral's two triangles: positive if its corners go anticlockwise."""
    a, b, c, d = np.moveaxis(corners, -2, 0)

    def triangle(u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return 2 * np.arctan2(np.vecdot(a, np.cross(u, v)), 1 + np.vecdot(a, u) + np.vecdot(u, v) + np.vecdot(v, a))

    return triangle(b, c) + triangle(c, d)
