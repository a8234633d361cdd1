"""Points on the globe, and the nearest of a fixed set of them."""

from math import atan2, cos, degrees, hypot, radians, sin

import numpy as np
from msgspec import Struct

from .compiled import Floats, Ints
from .messages import Place

EARTH_RADIUS_M = 6_371_008.8


class Point(Struct, frozen=True, gc=False):
    """A place as a travel model knows it.

    `node` is the model's junction or zone, or 0 if it has none. `x`, `y` and `z` are metres from the
    Earth's centre, so that distances need no trigonometry and hold across the 180th meridian.
    """

    place: Place
    node: int
    x: float
    y: float
    z: float

    @staticmethod
    def at(place: Place, node: int = 0) -> "Point":
        lat, lon = radians(place.lat), radians(place.lon)
        ring = EARTH_RADIUS_M * cos(lat)
        return Point(place, node, ring * cos(lon), ring * sin(lon), EARTH_RADIUS_M * sin(lat))


def distance_m(a: Point, b: Point) -> float:
    """The chord: within a metre of the great circle up to 100 km."""
    return hypot(a.x - b.x, a.y - b.y, a.z - b.z)


def between(a: Point, b: Point, share: float) -> Point:
    """The point `share` of the way from a to b."""
    x, y, z = a.x + (b.x - a.x) * share, a.y + (b.y - a.y) * share, a.z + (b.z - a.z) * share
    return Point.at(Place(degrees(atan2(z, hypot(x, y))), degrees(atan2(y, x))))


def cartesian(lat: Floats, lon: Floats) -> Floats:
    """One row of x, y, z for each place."""
    lat, lon = np.radians(lat), np.radians(lon)
    unit = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    return np.asarray(EARTH_RADIUS_M * unit)


class Nearest:
    """Finds which of a fixed set of places is closest."""

    def __init__(self, lat: Floats, lon: Floats) -> None:
        from scipy.spatial import cKDTree

        self._tree = cKDTree(cartesian(lat, lon))

    def one(self, place: Place) -> tuple[int, float]:
        """The index of the closest, and its distance in metres."""
        point = Point.at(place)
        metres, index = self._tree.query((point.x, point.y, point.z))
        return int(index), float(metres)

    def many(self, lat: Floats, lon: Floats) -> Ints:
        return np.asarray(self._tree.query(cartesian(lat, lon))[1], dtype=np.int64)
