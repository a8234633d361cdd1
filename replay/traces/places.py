"""The two ends of each trip, from coordinates, points, routes, or the ids of zones and nodes."""

import re
from pathlib import Path

import polars as pl

from ...core import InputError, Settings
from ...core.centres import inhabited
from ...core.numerals import to_floats
from ...core.zones import ListedZones, read_zones

ENDS = ("pickup", "dropoff")
COORDINATES = ("pickup_lat", "pickup_lon", "dropoff_lat", "dropoff_lon")

_NUMBER = r"(-?\d+(?:\.\d+)?(?:[eE]-?\d+)?)"
_PAIR = rf"{_NUMBER}(?:\s*[,;]\s*|\s+){_NUMBER}"
_POINT = rf"^\s*(?i:SRID=\d+;)?(?i:POINT)?[\s(\[]*{_PAIR}[\s)\]]*$"


def holds_points(cells: pl.Series) -> bool:
    """As opposed to ids. `41,5` is a number with a decimal comma, and no point."""
    return cells.dtype == pl.String and (cells.str.contains(_POINT) & cells.str.contains(".", literal=True)).any()


def holds_routes(cells: pl.Series) -> bool:
    return cells.dtype == pl.String and cells.str.contains(r"^\s*(\[\s*[\[(]|(?i:LINESTRING))").any()


def longitude_first(cells: pl.Series) -> bool | None:
    """What the notation or the name of a column of points says about their order."""
    name = re.sub(r"[\W_]", "", cells.name.lower())
    if re.search("lat(lon|lng)", name):
        return False
    stated = re.search("(lon|lng|long)lat", name) or cells.name.endswith(".coordinates")
    return True if stated or cells.str.contains("(?i)POINT").any() else None


def points(cells: pl.Series, pattern: str = _POINT) -> tuple[pl.Series, pl.Series]:
    first, second = cells.cast(pl.String).str.extract_groups(pattern).struct.unnest()
    return to_floats(first), to_floats(second)


def route_ends(cells: pl.Series) -> list[pl.Series]:
    """COORDINATES from lists of (lon, lat). A route of one point has no destination."""
    start = points(cells.str.head(100), rf"[(\[]\s*{_PAIR}")
    end = points(cells.str.tail(100), rf",[\s(\[]*{_PAIR}[\s)\]]*[)\]]\s*$")
    return [start[1], start[0], end[1], end[0]]


class Gazetteer:
    """Looks up the ids, or the names, of zones or nodes."""

    def __init__(self, zones: ListedZones) -> None:
        keys = _keys(pl.Series([*zones.names, *zones.labels], dtype=pl.String))
        numbers = [*range(len(zones.names)), *range(len(zones.labels))]
        self._known = pl.DataFrame({"key": keys, "zone": numbers}).drop_nulls().unique("key", keep="first")
        self._lat, self._lon = pl.Series(zones.lat), pl.Series(zones.lon)

    def find(self, cells: pl.Series) -> tuple[pl.Series, pl.Series, pl.Series]:
        """Latitudes, longitudes, and which cells hold an id that is not known."""
        distinct = cells.unique()
        keys = _keys(distinct)
        found = keys.replace_strict(self._known["key"], self._known["zone"], default=None, return_dtype=pl.Int64)
        zones = cells.replace_strict(distinct, found, return_dtype=pl.Int64)
        unknown = cells.is_in(distinct.filter(found.is_null() & keys.is_not_null()).implode()).fill_null(False)
        return self._lat.gather(zones), self._lon.gather(zones), unknown


def _keys(cells: pl.Series) -> pl.Series:
    """7, 007 and 7.0 are one id."""
    text = cells.cast(pl.String).str.normalize("NFKC").str.strip_chars().str.to_lowercase()
    return text.str.replace(r"^0*(\d+?)(?:[.,]0*)?$", "$1").replace(["", "nan"], None)


def gazetteer_file(path: Path, of_nodes: bool, settings: Settings) -> Path | None:
    """The file that says where a table's ids lie: as set, or for nodes where FleetPy would keep it."""
    if settings.trace.nodes:
        return Path(settings.trace.nodes)
    places = []
    if of_nodes:
        folder = path.absolute().parent  # DATA/demand/NAME/matched/NETWORK
        places += [data / "networks" / folder.name / "base" / "nodes.csv" for data in folder.parents[2:4]]
        if settings.travel.network:
            network = Path(settings.travel.network)
            places += [network.parent / "nodes.csv", network / "nodes.csv", network / "base" / "nodes.csv"]
        places.append(path.with_name("nodes.csv"))
    zones = None if settings.zones.file is None else Path(settings.zones.file)
    return next((place for place in places if place.is_file()), zones)


def read_gazetteer(path: Path) -> Gazetteer:
    return Gazetteer(read_zones(path))


def check_axes(name: str, rows: pl.DataFrame, swap: bool | None, order_unknown: bool) -> None:
    """Refuses coordinates that are not degrees, or whose order is in doubt. `swap` has been applied."""
    middle = rows.select(pl.col(COORDINATES).quantile(0.5, "lower")).row(0)
    lat, lon, to_lat, to_lon = middle
    where = f"{name}: the trips start around latitude {lat:.2f}, longitude {lon:.2f}"
    if max(map(abs, middle)) > 180:
        raise InputError(f"{where}, which are not degrees; convert the coordinates to WGS 84")
    if abs(lat - to_lon) + abs(lon - to_lat) < 2 < abs(lat - to_lat):
        raise InputError(
            f"{where} and end the other way round; name the right columns with --set trace.columns.pickup_lat=…, "
            "and likewise pickup_lon, dropoff_lat and dropoff_lon"
        )
    if abs(lat) > 90:
        raise InputError(f"{where}; the two are swapped, so use --set trace.swap_lat_lon={str(not swap).lower()}")
    if swap is None and (not inhabited(lat, lon) or (order_unknown and inhabited(lon, lat))):
        raise InputError(
            f"{where}; if the two are swapped use --set trace.swap_lat_lon=true, and if not, trace.swap_lat_lon=false"
        )
