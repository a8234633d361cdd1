"""Ways to cut a city into zones: H3 cells, a rectangular grid, or a given list of centres."""

from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

import numpy as np

from .compiled import Floats, Ints
from .errors import InputError
from .files import numbers, read_table
from .geometry import Nearest
from .messages import Place
from .settings import ZoneSettings


class Zones(Protocol):
    """Zone numbers are stable for given settings, but need not be consecutive."""

    def of(self, lat: Floats, lon: Floats) -> Ints:
        """The zone of each place."""

    def center(self, zone: int) -> Place: ...


class H3Zones:
    def __init__(self, resolution: int) -> None:
        self._resolution = resolution

    def of(self, lat: Floats, lon: Floats) -> Ints:
        from h3.api.basic_int import latlng_to_cell

        places, index = np.unique(lat + 1j * lon, return_inverse=True)
        cells = [latlng_to_cell(place.real, place.imag, self._resolution) for place in places.tolist()]
        return np.array(cells, dtype=np.int64)[index]

    def center(self, zone: int) -> Place:
        from h3.api.basic_int import cell_to_latlng

        return Place(*cell_to_latlng(int(zone)))


class GridZones:
    """Numbered by rows from the south-west corner. A place outside belongs to the nearest edge cell."""

    def __init__(self, bounds: tuple[float, float, float, float], rows: int, columns: int) -> None:
        self._south, self._west, north, east = bounds
        self._rows, self._columns = rows, columns
        self._height, self._width = (north - self._south) / rows, (east - self._west) / columns

    def of(self, lat: Floats, lon: Floats) -> Ints:
        row = np.clip((lat - self._south) // self._height, 0, self._rows - 1)
        column = np.clip((lon - self._west) // self._width, 0, self._columns - 1)
        return np.asarray(row * self._columns + column, dtype=np.int64)

    def center(self, zone: int) -> Place:
        row, column = divmod(int(zone), self._columns)
        return Place(self._south + (row + 0.5) * self._height, self._west + (column + 0.5) * self._width)


class ListedZones:
    """Numbered in the order given. A place belongs to the nearest centre."""

    def __init__(self, names: Sequence[str], lat: Floats, lon: Floats) -> None:
        self.names, self.lat, self.lon = list(names), lat, lon
        self._nearest = Nearest(lat, lon)

    def of(self, lat: Floats, lon: Floats) -> Ints:
        return self._nearest.many(lat, lon)

    def center(self, zone: int) -> Place:
        return Place(float(self.lat[zone]), float(self.lon[zone]))


def read_zones(path: Path) -> ListedZones:
    """A table with the zone's id in its first column, and `lat` and `lon`."""
    table = read_table(path, ("lat", "lon"))
    if table.is_empty():
        raise InputError(f"{path}: no zones")
    names = table.to_series(0).fill_null("").str.strip_chars().to_list()
    return ListedZones(names, numbers(path, table, "lat", -90, 90), numbers(path, table, "lon", -180, 180))


def load_zones(settings: ZoneSettings) -> Zones:
    if settings.file is not None:
        return read_zones(Path(settings.file))
    if settings.grid is not None:
        return GridZones(settings.grid, settings.rows, settings.columns)
    return H3Zones(settings.h3_resolution)
