"""The vehicles of a market: one record each, mirrored in NumPy columns for searches and policies."""

import copy
import heapq
from math import inf
from typing import Any

import numpy as np
from msgspec import Struct

from .geometry import Point
from .messages import Stop

# The columns. NODE to LON describe where the vehicle is next free.
FREE_AT, NODE, X, Y, Z, LAT, LON, STOPS, TRUSTED_UNTIL, SHIFT_END, SEATS, ARRIVES_AT, INCOME, ONLINE_AT = range(14)
_COLUMNS = 14
MAX_STOPS = 200  # in one plan


class Vehicle(Struct, gc=False):
    id: str
    row: int
    origin: Point  # where its present leg starts
    free: Point  # where it can next start a new ride
    departs: float = 0.0  # when it leaves `origin`
    free_at: float = 0.0
    heading: Point | None = None  # the end of the leg: its first stop, or where it was sent
    due_at: float = 0.0  # when it was expected at `heading`; positions do not put this off
    ready_at: float = 0.0  # the end of the dwell at its last stop
    stops: tuple[Stop, ...] = ()
    seats: int = 0
    features: frozenset[str] = frozenset()
    driver: str | None = None
    online: bool = False
    online_at: float = 0.0
    shift_end: float = inf
    silent_at: float = inf
    duty_time: float = -inf  # of the newest online or offline event
    fix_time: float = -inf  # of the newest event that told its position
    income: float = 0.0


class Fleet:
    """A row stays with its vehicle until that is forgotten. Off duty and empty rows are never free."""

    def __init__(self, overdue_after_s: float) -> None:
        self.by_id: dict[str, Vehicle] = {}
        self.by_row: list[Vehicle | None] = []
        self.spare_rows: list[int] = []
        self._overdue_after_s = overdue_after_s
        self.columns = np.zeros((_COLUMNS, 0))
        self._resize(16)

    def _resize(self, capacity: int) -> None:
        old, self.columns = self.columns, np.zeros((_COLUMNS, capacity))
        self.columns[FREE_AT] = inf
        self.columns[:, : old.shape[1]] = old
        # Writing one cell through a memoryview takes a third of the time that NumPy does.
        self._cells: list[Any] = [column.data for column in self.columns]

    def add(self, name: str, at: Point) -> Vehicle:
        row = heapq.heappop(self.spare_rows) if self.spare_rows else len(self.by_row)
        vehicle = Vehicle(name, row, at, at)
        self.insert(vehicle)
        return vehicle

    def insert(self, vehicle: Vehicle) -> None:
        while vehicle.row >= self.columns.shape[1]:
            self._resize(2 * self.columns.shape[1])
        self.by_row.extend([None] * (vehicle.row + 1 - len(self.by_row)))
        self.by_id[vehicle.id] = self.by_row[vehicle.row] = vehicle

    def remove(self, vehicle: Vehicle) -> None:
        del self.by_id[vehicle.id]
        self.by_row[vehicle.row] = None
        self.columns[:, vehicle.row] = 0
        self.columns[FREE_AT, vehicle.row] = inf
        heapq.heappush(self.spare_rows, vehicle.row)

    def write_duty(self, vehicle: Vehicle) -> None:
        """Bring the whole row up to date."""
        cells, row = self._cells, vehicle.row
        cells[SHIFT_END][row] = vehicle.shift_end
        cells[SEATS][row] = vehicle.seats
        cells[ONLINE_AT][row] = vehicle.online_at
        self.write_plan(vehicle)

    def write_plan(self, vehicle: Vehicle) -> None:
        """Bring the row up to date after a change of plan or position."""
        cells, row, free = self._cells, vehicle.row, vehicle.free
        cells[FREE_AT][row] = vehicle.free_at if vehicle.online else inf
        cells[NODE][row] = free.node
        cells[X][row] = free.x
        cells[Y][row] = free.y
        cells[Z][row] = free.z
        cells[LAT][row] = free.place.lat
        cells[LON][row] = free.place.lon
        cells[ARRIVES_AT][row] = 0.0 if vehicle.stops or vehicle.heading is None else vehicle.due_at
        self.write_progress(vehicle)

    def write_progress(self, vehicle: Vehicle) -> None:
        """Bring the row up to date where the end of the plan has not moved."""
        cells, row = self._cells, vehicle.row
        cells[STOPS][row] = len(vehicle.stops)
        cells[INCOME][row] = vehicle.income
        cells[TRUSTED_UNTIL][row] = self.trusted_until(vehicle)

    def trusted_until(self, vehicle: Vehicle) -> float:
        """When the vehicle counts as silent, or as overdue at its next stop."""
        overdue_at = vehicle.due_at + self._overdue_after_s if vehicle.stops else inf
        return overdue_at if overdue_at < vehicle.silent_at else vehicle.silent_at

    def copy(self) -> "Fleet":
        other = Fleet(self._overdue_after_s)
        other.columns = self.columns
        other._resize(self.columns.shape[1])
        other.by_row = [vehicle and copy.copy(vehicle) for vehicle in self.by_row]
        other.by_id = {vehicle.id: vehicle for vehicle in other.by_row if vehicle}
        return other
