"""Travel looked up in a table of every pair of nodes."""

from collections.abc import Sequence
from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..compiled import Floats
from ..geometry import Nearest, Point
from ..messages import Place

Table = NDArray[np.float32]
_PLACES_KEPT = 50_000


class Tabled:
    """The part of a travel model that snaps places to the nearest node and looks times up.

    Tables are indexed [destination, origin], so that the search for a pickup reads one row.
    """

    top_speed_mps = inf  # the search reads the table itself and needs no bound

    def __init__(self, lat: Floats, lon: Floats, seconds: Table, max_snap_m: float) -> None:
        self._points = [
            Point.at(Place(*place), node) for node, place in enumerate(zip(lat.tolist(), lon.tolist(), strict=True))
        ]
        self.lat, self.lon = lat, lon
        self._nearest = Nearest(lat, lon)
        self._seconds = seconds
        self._cells: Any = seconds.data  # a memoryview reads one cell faster than NumPy
        self._max_snap_m = max_snap_m
        self._located: dict[Place, Point] = {}

    def table(self, at: float) -> Table:
        return self._seconds

    def locate(self, place: Place) -> Point | None:
        point = self._located.get(place)
        if point is None and abs(place.lat) <= 90 and abs(place.lon) <= 180:
            node, metres = self._nearest.one(place)
            if metres <= self._max_snap_m:
                if len(self._located) >= _PLACES_KEPT:
                    self._located = {}
                point = self._located[place] = self._points[node]
        return point

    def seconds(self, origin: Point, destination: Point, at: float) -> float:
        return self._cells[destination.node, origin.node]  # type: ignore[no-any-return]

    def matrix(self, origins: Sequence[Point], destinations: Sequence[Point], at: float) -> Floats:
        pairs = np.ix_([point.node for point in destinations], [point.node for point in origins])
        return self.table(at)[pairs].T.astype(np.float64)


class ZoneMatrix(Tabled):
    """Times between zones. There is no path, so a trip cannot be diverted before its end."""

    def __init__(self, lat: Floats, lon: Floats, seconds: Table, metres: Table) -> None:
        super().__init__(lat, lon, seconds, max_snap_m=inf)
        self._metres = metres

    def metres(self, origin: Point, destination: Point, at: float) -> float:
        return self._metres.item(destination.node, origin.node)

    def next_turn(self, origin: Point, destination: Point, departed: float, now: float) -> tuple[Point, float]:
        if now <= departed:
            return origin, departed
        return destination, departed + self.seconds(origin, destination, departed)
