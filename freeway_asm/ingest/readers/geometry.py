"""A line on the earth, read from GeoJSON, and where points lie along it."""

import json
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyproj
import shapely
from pyproj.network import set_network_enabled
from scipy.spatial import cKDTree

from ... import files
from ...columns import Array
from ...errors import DataError

set_network_enabled(False)

_EARTH = pyproj.Geod(ellps="WGS84")
_STEP_M = 50  # between vertices at most, so that the nearest one is an end of the nearest piece
_DEGREE_M = 111_000


class Feet(NamedTuple):
    """Of points on a line. Those that are too far from it have NaN and infinity."""

    along_m: Array  # from its start
    offset_m: Array


def distance_m(one: tuple[float, float], other: tuple[float, float]) -> float:
    """Each is a latitude and a longitude."""
    return float(_EARTH.inv(one[1], one[0], other[1], other[0])[2])


class Line:
    """Points are compared with it on a local map. Lengths are those on the ellipsoid, so long roads do not drift."""

    def __init__(self, in_degrees: shapely.LineString) -> None:
        self._bounds = west, south, east, north = in_degrees.bounds
        self._map = pyproj.Proj(proj="sterea", lon_0=(west + east) / 2, lat_0=(south + north) / 2, ellps="WGS84")
        on_map = shapely.LineString(np.column_stack(self._map(*shapely.get_coordinates(in_degrees).T)))
        vertices = shapely.get_coordinates(shapely.segmentize(shapely.simplify(on_map, 0.01), _STEP_M))
        self._x, self._y = np.ascontiguousarray(vertices.T)
        self._along_m = np.cumsum([0, *_EARTH.line_lengths(*self._map(self._x, self._y, inverse=True))])
        self._tree = cKDTree(vertices)

    def _may_be_near(self, latitude: Array, longitude: Array, within_m: float) -> Array:
        west, south, east, north = self._bounds
        margin = 0.01 + within_m / _DEGREE_M
        wider = margin / np.cos(np.radians(max(abs(south), abs(north))))
        is_level = (latitude > south - margin) & (latitude < north + margin)
        return np.flatnonzero(is_level & (longitude > west - wider) & (longitude < east + wider))

    def _feet_on(self, piece: Array, x: Array, y: Array) -> Feet:
        """Just beyond either end of the line, the distance along it goes on."""
        dx, dy = np.diff(self._x)[piece], np.diff(self._y)[piece]
        x, y = x - self._x[piece], y - self._y[piece]
        share = (x * dx + y * dy) / (dx * dx + dy * dy)
        within = share.clip(0, 1)
        is_beyond = ((piece == 0) & (share < 0)) | ((piece == len(self._x) - 2) & (share > 1))
        along_m = self._along_m[piece] + np.where(is_beyond, share, within) * np.diff(self._along_m)[piece]
        return Feet(along_m, np.sqrt((x - within * dx) ** 2 + (y - within * dy) ** 2))

    def feet(self, latitude: Array, longitude: Array, within_m: float) -> Feet:
        rows = self._may_be_near(latitude, longitude, within_m)
        x, y = self._map(longitude[rows], latitude[rows])
        distance, vertex = self._tree.query(np.column_stack([x, y]), distance_upper_bound=within_m + _STEP_M)
        rows, x, y, vertex = (values[np.isfinite(distance)] for values in (rows, x, y, vertex))
        before, after = (self._feet_on(piece.clip(0, len(self._x) - 2), x, y) for piece in (vertex - 1, vertex))
        offset_m = np.minimum(before.offset_m, after.offset_m)
        along_m = np.where(before.offset_m < after.offset_m, before.along_m, after.along_m)
        found, is_near = Feet(np.full(len(latitude), np.nan), np.full(len(latitude), np.inf)), offset_m <= within_m
        found.along_m[rows[is_near]], found.offset_m[rows[is_near]] = along_m[is_near], offset_m[is_near]
        return found


def _pieces(item: Any) -> list[shapely.LineString]:
    """The lines in a GeoJSON object. Markers and areas beside them are passed over."""
    if item is None:
        return []
    if item["type"] == "Feature":
        return _pieces(item["geometry"])
    if item["type"] in ("FeatureCollection", "GeometryCollection"):
        return [piece for part in item.get("features", item.get("geometries")) for piece in _pieces(part)]
    lines = {"LineString": [item.get("coordinates")], "MultiLineString": item.get("coordinates")}.get(item["type"], [])
    return [shapely.LineString([point[:2] for point in line]) for line in lines]


@lru_cache(maxsize=64)
def _read(path: Path, signature: tuple[int, ...]) -> Line:
    try:
        text = path.read_bytes()
        pieces = _pieces(json.loads(text.decode(json.detect_encoding(text), "replace")))
    except OSError as error:
        raise DataError(f"{path}: {error.strerror}. Check the setting centre_line.") from None
    except (ValueError, LookupError, TypeError, RecursionError, shapely.errors.ShapelyError):
        raise DataError(f"{path}: it is no valid GeoJSON. Export the centre line again, as a LineString.") from None
    if not np.all(np.abs(shapely.get_coordinates(pieces)) <= [180, 89]):
        raise DataError(f"{path}: its points are not longitude and latitude, in that order. Export it in WGS 84.")
    pieces = [piece for piece in pieces if piece.length > 0]
    if not pieces:
        raise DataError(f"{path}: it has no LineString. Export the road as a line, rather than as points or an area.")
    if len(pieces) > 1:
        pieces = list(shapely.get_parts(shapely.line_merge(shapely.MultiLineString(pieces), directed=True)))
    if len(pieces) != 1:
        raise DataError(
            f"{path}: it has {len(pieces)} separate lines, but a centre line is one. "
            "Keep one carriageway, with its pieces drawn the same way and joined end to start."
        )
    return Line(pieces[0])


def read_line(path: Path) -> Line:
    return _read(path, files.signature(path))
