"""Which vehicles can take a request after their present plan, and when they would get there.

The kernels read a travel table if there is one. Otherwise they use the straight line at the model's top
speed: exact for straight-line travel, and for any other model a spatial cut that is then refined.
"""

import numpy as np

from . import fleet as f
from . import requests as r
from .compiled import Floats, Ints, kernel
from .market import Market
from .requests import Request
from .travel.straight import StraightLine
from .travel.tabled import Table, Tabled

_NO_TABLE: Table = np.zeros((0, 0), np.float32)

Found = tuple[Ints, Floats, Floats]  # vehicle rows, pickup times, and seconds of driving to the pickup


class Search:
    def __init__(self, market: Market) -> None:
        self._market = market
        travel = market.travel
        self._tabled = travel if isinstance(travel, Tabled) else None
        self._exact = isinstance(travel, Tabled | StraightLine)
        self._pace = 1 / travel.top_speed_mps
        self._dwell_s = market.settings.service.dwell_s
        self._grow(1024)

    def _grow(self, size: int) -> None:
        self._rows, self._etas, self._drives = np.empty(size, np.int64), np.empty(size), np.empty(size)

    def one(self, request: Request, deadline: float) -> Found | None:
        """The vehicles that reach the pickup by `deadline`, in row order; None if there are none."""
        market, at = self._market, request.pickup
        size, now = len(market.fleet.by_row), market.now
        if size >= len(self._rows):
            self._grow(2 * size)
        count = _scan(
            market.fleet.columns, size, self._tabled.table(now) if self._tabled else _NO_TABLE, self._pace, now,
            at.node, at.x, at.y, at.z, request.earliest_pickup, deadline, request.direct_s + self._dwell_s,
            request.passengers, self._rows, self._etas, self._drives,
        )  # fmt: skip
        if not count:
            return None
        found = self._rows[:count].copy(), self._etas[:count].copy(), self._drives[:count].copy()
        if self._exact and not (request.needs or request.barred):
            return found
        rows, etas, drives = found
        kept = self._refine(request, deadline, found)
        return (rows[kept], etas[kept], drives[kept]) if len(kept) else None

    def many(self, requests: list[Request], table: Floats, lookahead_s: float) -> tuple[Ints, Found]:
        """Every feasible pair with a vehicle that has no stops or ends them within `lookahead_s`."""
        market = self._market
        times = self._tabled.table(market.now) if self._tabled else _NO_TABLE
        index, rows, etas, drives = _scan_pairs(
            market.fleet.columns, len(market.fleet.by_row), times, self._pace, market.now, table, lookahead_s
        )
        unsure = np.flatnonzero(table[:, r.SELECTIVE]) if self._exact else np.arange(len(requests))
        if not len(unsure):
            return index, (rows, etas, drives)
        kept = np.ones(len(index), np.bool_)
        starts, ends = np.searchsorted(index, unsure), np.searchsorted(index, unsure, side="right")
        for number, start, end in zip(unsure, starts, ends, strict=True):
            if start < end:
                request, part = requests[number], slice(start, end)
                kept[part] = False
                found = rows[part], etas[part], drives[part]
                kept[start + self._refine(request, request.latest_pickup, found)] = True
        return index[kept], (rows[kept], etas[kept], drives[kept])

    def _refine(self, request: Request, deadline: float, found: Found) -> Ints:
        """Correct the times in place, and return the positions of the vehicles that really qualify."""
        market, (rows, etas, drives) = self._market, found
        vehicles = [vehicle for row in rows.tolist() if (vehicle := market.fleet.by_row[row])]
        fits = np.array([request.needs <= v.features and v.id not in request.barred for v in vehicles])
        if not self._exact:
            columns = market.fleet.columns
            drives[:] = market.travel.matrix([v.free for v in vehicles], [request.pickup], market.now)[:, 0]
            etas[:] = np.maximum(np.maximum(columns[f.FREE_AT, rows], market.now) + drives, request.earliest_pickup)
            fits &= (etas <= deadline) & (etas + request.direct_s + self._dwell_s <= columns[f.SHIFT_END, rows])
        return np.flatnonzero(fits)


@kernel
def _scan(
    fleet: Floats, size: int, table: Table, pace: float, now: float,
    node: int, x: float, y: float, z: float, earliest: float, deadline: float, ride_s: float,
    passengers: int, rows: Ints, etas: Floats, drives: Floats,
) -> int:  # fmt: skip
    free_at, near = fleet[f.FREE_AT], 0
    # The first loops have no branch: whether a vehicle is in reach is too random to predict.
    if len(table):
        to_pickup, nodes = table[node], fleet[f.NODE]
        for row in range(size):
            drives[row] = to_pickup[np.uint32(nodes[row])]
    else:
        xs, ys, zs = fleet[f.X], fleet[f.Y], fleet[f.Z]
        for row in range(size):
            drives[row] = pace * np.sqrt((xs[row] - x) ** 2 + (ys[row] - y) ** 2 + (zs[row] - z) ** 2)
    for row in range(size):
        rows[np.uint32(near)] = row
        near += max(free_at[row], now) + drives[row] <= deadline
    count = 0
    for row in rows[:near]:
        eta = max(max(free_at[row], now) + drives[row], earliest)
        if (
            eta <= deadline
            and fleet[f.SEATS, row] >= passengers
            and eta + ride_s <= fleet[f.SHIFT_END, row]
            and now < min(fleet[f.TRUSTED_UNTIL, row], fleet[f.SHIFT_END, row])
            and fleet[f.STOPS, row] + 2 <= f.MAX_STOPS
        ):
            rows[count], etas[count], drives[count] = row, eta, drives[row]
            count += 1
    return count


@kernel
def _scan_pairs(
    fleet: Floats, size: int, table: Table, pace: float, now: float, requests: Floats, lookahead_s: float
) -> tuple[Ints, Ints, Floats, Floats]:
    free_at = fleet[f.FREE_AT, :size]
    soon = np.flatnonzero(
        (free_at < np.inf) & ((fleet[f.STOPS, :size] == 0) | ((free_at <= now + lookahead_s) & (lookahead_s > 0)))
    )
    few = np.ascontiguousarray(fleet[:, soon])
    index, rows = np.empty(4 * len(soon) + 1, np.int64), np.empty(4 * len(soon) + 1, np.int64)
    etas, drives = np.empty(len(rows)), np.empty(len(rows))
    total = 0
    for number, request in enumerate(requests):
        if total + len(soon) >= len(rows):
            index, rows = np.concatenate((index, index)), np.concatenate((rows, rows))
            etas, drives = np.concatenate((etas, etas)), np.concatenate((drives, drives))
        count = _scan(
            few, len(soon), table, pace, now,
            int(request[r.NODE]), request[r.X], request[r.Y], request[r.Z],
            request[r.EARLIEST], request[r.DEADLINE], request[r.RIDE_S], int(request[r.PASSENGERS]),
            rows[total:], etas[total:], drives[total:],
        )  # fmt: skip
        index[total : total + count] = number
        total += count
    return index[:total], soon[rows[:total]], etas[:total], drives[:total]
