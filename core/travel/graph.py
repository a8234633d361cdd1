"""Travel along the fastest paths of a road graph."""

from typing import NamedTuple

import numpy as np

from ..compiled import Floats, Ints, kernel
from ..geometry import Point
from .tabled import Table, Tabled

MAX_NODES = 20_000  # the table takes 4 bytes for each pair of nodes
_ORIGINS_AT_ONCE = 128


class Roads(NamedTuple):
    """Junctions, and one-way edges between their indices."""

    lat: Floats
    lon: Floats
    tail: Ints
    head: Ints
    metres: Floats
    seconds: Floats


class RoadGraph(Tabled):
    """Vehicles follow the fastest path and can be diverted at any junction. Every pair must be connected."""

    def __init__(self, roads: Roads, max_snap_m: float) -> None:
        order = np.argsort(roads.tail, kind="stable")
        first = np.searchsorted(roads.tail[order], np.arange(len(roads.lat) + 1))
        # Multiples of 1/1024 s add up exactly in 32 bits for over four hours. No edge is free, so paths end.
        edge_s = np.maximum(np.round(roads.seconds[order] * 1024) / 1024, 1 / 64).astype(np.float32)
        self._edges = first, roads.head[order], edge_s, roads.metres[order]
        table = np.empty((len(roads.lat),) * 2, np.float32)
        _fill_table(first, roads.head[order], edge_s, table)
        super().__init__(roads.lat, roads.lon, table, max_snap_m)

    def metres(self, origin: Point, destination: Point, at: float) -> float:
        return _walk(*self._edges, self._seconds, origin.node, destination.node, 0.0, np.inf)[2]

    def next_turn(self, origin: Point, destination: Point, departed: float, now: float) -> tuple[Point, float]:
        node, time, _ = _walk(*self._edges, self._seconds, origin.node, destination.node, float(departed), float(now))
        return self._points[node], time


@kernel
def _walk(
    first: Ints, head: Ints, edge_s: Table, edge_m: Floats, table: Table,
    node: int, target: int, departed: float, now: float,
) -> tuple[int, float, float]:  # fmt: skip
    """Follow the fastest path until `now`: the node reached, the time there, and the metres driven."""
    left_s, time, metres = table[target], departed, 0.0
    total_s = np.float64(left_s[node])
    for _ in range(len(table)):
        if time >= now or node == target:
            break
        best = first[node]
        for edge in range(best + 1, first[node + 1]):
            if edge_s[edge] + left_s[head[edge]] < edge_s[best] + left_s[head[best]]:
                best = edge
        node, metres = head[best], metres + edge_m[best]
        time = departed + (total_s - np.float64(left_s[node]))
    return node, time, metres


@kernel
def _fill_table(first: Ints, head: Ints, edge_s: Table, table: Table) -> None:
    """Bellman-Ford from many origins at once: with vector instructions it beats one Dijkstra per origin."""
    count = len(table)
    block, changed = np.empty((count, _ORIGINS_AT_ONCE), np.float32), np.zeros(count, np.bool_)
    queue, here = np.empty(count, np.int64), np.empty(_ORIGINS_AT_ONCE, np.float32)
    for start in range(0, count, _ORIGINS_AT_ONCE):
        width = min(_ORIGINS_AT_ONCE, count - start)
        block[:] = np.inf
        for lane in range(width):
            block[start + lane, lane], changed[start + lane], queue[lane] = 0, True, start + lane
        taken, given = 0, width
        while taken < given:
            node = queue[taken % count]
            taken, changed[node] = taken + 1, False
            for lane in range(len(here)):
                here[lane] = block[node, lane]
            for edge in range(first[node], first[node + 1]):
                other, seconds, better = np.uint32(head[edge]), edge_s[edge], np.int32(0)
                for lane in range(len(here)):
                    old, through = block[other, lane], here[lane] + seconds
                    better |= np.int32(through < old)
                    block[other, lane] = through if through < old else old
                if better and not changed[other]:
                    changed[other], queue[given % count] = True, other
                    given += 1
        for node in range(count):
            for lane in range(width):
                table[node, start + lane] = block[node, lane]
