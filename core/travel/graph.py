"""Travel along the fastest paths of a road graph."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiled import Floats, Ints, kernel
from ..geometry import Point
from .tabled import Table, Tabled

MAX_NODES = 20_000  # the three tables take 10 bytes for each pair of nodes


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
        count = len(roads.lat)
        order = np.argsort(roads.head, kind="stable")
        first = np.searchsorted(roads.head[order], np.arange(count + 1))
        seconds, metres = np.empty((count, count), np.float32), np.empty((count, count), np.float32)
        self._next = np.empty((count, count), np.int16)
        _fill_tables(first, roads.tail[order], roads.seconds[order], roads.metres[order], seconds, metres, self._next)
        super().__init__(roads.lat, roads.lon, seconds, metres, max_snap_m)

    def next_turn(self, origin: Point, destination: Point, departed: float, now: float) -> tuple[Point, float]:
        node, time = _walk(self._seconds, self._next, origin.node, destination.node, float(departed), float(now))
        return self._points[node], time


@kernel
def _walk(
    seconds: Table, next_node: NDArray[np.int16], node: int, target: int, departed: float, now: float
) -> tuple[int, float]:
    total_s, time = np.float64(seconds[target, node]), departed
    while time < now and node != target:
        node = next_node[target, node]
        time = departed + (total_s - np.float64(seconds[target, node]))
    return node, time


@kernel
def _fill_tables(
    first: Ints,
    tail: Ints,
    edge_s: Floats,
    edge_m: Floats,
    seconds: Table,
    metres: Table,
    next_node: NDArray[np.int16],
) -> None:
    """Dijkstra backwards from every node. SciPy's is several times slower here and gives no lengths."""
    count = len(first) - 1
    heap = np.empty(len(tail) + 2, np.int64)  # entries pack microseconds and the node into one integer
    best = np.empty(count, np.int64)
    edge_us = (edge_s * 1e6 + 0.5).astype(np.int64)
    for target in range(count):
        best[:] = 1 << 47
        best[target], metres[target, target], next_node[target, target] = 0, 0.0, target
        heap[0], size = target, 1
        while size:
            reached, node = heap[0] >> 15, heap[0] & 0x7FFF
            size = _pop(heap, size)
            if reached > best[node]:
                continue
            for edge in range(first[node], first[node + 1]):
                other, through = tail[edge], reached + edge_us[edge]
                if through < best[other]:
                    best[other], next_node[target, other] = through, node
                    metres[target, other] = metres[target, node] + edge_m[edge]
                    size = _push(heap, size, through << 15 | other)
        for node in range(count):
            seconds[target, node] = best[node] * 1e-6


@kernel
def _push(heap: Ints, size: int, entry: int) -> int:
    slot = size
    while slot and heap[(slot - 1) >> 1] > entry:
        heap[slot] = heap[(slot - 1) >> 1]
        slot = (slot - 1) >> 1
    heap[slot] = entry
    return size + 1


@kernel
def _pop(heap: Ints, size: int) -> int:
    size -= 1
    entry, slot, child = heap[size], 0, 1
    while child < size:
        child += heap[child + 1] < heap[child]  # at worst this reads the entry being placed
        if heap[child] >= entry:
            break
        heap[slot], slot, child = heap[child], child, 2 * child + 1
    heap[slot] = entry
    return size
