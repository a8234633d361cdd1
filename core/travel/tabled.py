"""Travel looked up in a table of every pair of nodes."""

from collections.abc import Sequence
from functools import lru_cache
from math import inf

import numpy as np
from numpy.typing import NDArray

from ..compiled import Floats
from ..geometry import Nearest, Point
from ..messages import Place

Table = NDArray[np.float32]


class Tabled:
    """Snaps places to the nearest node. On its own it is a zone matrix: a trip cannot be diverted.

    Tables are indexed [destination, origin], so that the search for a pickup reads one row.
    """

    top_speed_mps = inf  # the search reads the table itself and needs no bound

    def __init__(self, lat: Floats, lon: Floats, seconds: Table, metres: Table, max_snap_m: float) -> None:
        self._points = [
            Point.at(Place(*place), node) for node, place in enumerate(zip(lat.tolist(), lon.tolist(), strict=True))
        ]
        self._nearest = Nearest(lat, lon)
        self._seconds, self._metres = seconds, metres
        self._max_snap_m = max_snap_m
        self._located = lru_cache(maxsize=1 << 16)(self._snap)

    def table(self, at: float) -> Table:
        return self._seconds

    def locate(self, place: Place) -> Point | None:
        return self._located(place.lat, place.lon)

    def _snap(self, lat: float, lon: float) -> Point | None:
        if not (abs(lat) <= 90 and abs(lon) <= 180):
            return None
        node, metres = self._nearest.one(Place(lat, lon))
        return self._points[node] if metres <= self._max_snap_m else None

    def seconds(self, origin: Point, destination: Point, at: float) -> float:
        return self._seconds.item(destination.node, origin.node)

    def metres(self, origin: Point, destination: Point, at: float) -> float:
        return self._metres.item(destination.node, origin.node)

    def matrix(self, origins: Sequence[Point], destinations: Sequence[Point], at: float) -> Floats:
        pairs = np.ix_([point.node for point in destinations], [point.node for point in origins])
        return self.table(at)[pairs].T.astype(np.float64)

    def next_turn(self, origin: Point, destination: Point, departed: float, now: float) -> tuple[Point, float]:
        if now <= departed:
            return origin, departed
        return destination, departed + self.seconds(origin, destination, departed)
