"""The travel model that the settings name."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..compiled import Ints
from ..errors import InputError
from ..files import numbers, read_table
from ..geometry import cartesian
from ..settings import Settings
from ..zones import read_zones
from .graph import MAX_NODES, RoadGraph, Roads
from .model import Travel
from .straight import StraightLine
from .tabled import ZoneMatrix

if TYPE_CHECKING:
    import polars as pl


def load_travel(settings: Settings) -> Travel:
    """A road graph if `travel.network` is set, a zone matrix if `travel.matrix` is, else straight lines."""
    travel = settings.travel
    if travel.network is not None:
        roads = _largest_connected_part(_read_roads(Path(travel.network)))
        if len(roads.lat) > MAX_NODES:
            raise InputError(f"{travel.network}: {len(roads.lat):,} junctions; at most {MAX_NODES:,} fit")
        return RoadGraph(roads, travel.max_snap_m)
    if travel.matrix is not None:
        if settings.zones.file is None:
            raise InputError("travel.matrix needs the zones' centres; set zones.file")
        return _read_matrix(Path(travel.matrix), Path(settings.zones.file), travel.detour)
    return StraightLine(travel.speed_kmh, travel.detour)


def _read_roads(path: Path) -> Roads:
    edges = read_table(path, ("from", "to", "metres", "seconds"))
    if edges.is_empty():
        raise InputError(f"{path}: no edges")
    nodes_path = path.with_name("nodes.csv")
    nodes = read_table(nodes_path, ("node", "lat", "lon"))
    return Roads(
        numbers(nodes_path, nodes, "lat", -90, 90),
        numbers(nodes_path, nodes, "lon", -180, 180),
        *_ends(path, edges, nodes["node"].str.strip_chars().to_list(), nodes_path),
        numbers(path, edges, "metres", 0, 1e7),
        numbers(path, edges, "seconds", 0, 1e6),
    )


def _largest_connected_part(roads: Roads) -> Roads:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(len(roads.tail)), (roads.tail, roads.head)), shape=(len(roads.lat),) * 2)
    _, part = connected_components(links, connection="strong")
    kept = part == np.bincount(part).argmax()
    index, edges = np.cumsum(kept) - 1, kept[roads.tail] & kept[roads.head]
    tail, head = index[roads.tail[edges]], index[roads.head[edges]]
    return Roads(roads.lat[kept], roads.lon[kept], tail, head, roads.metres[edges], roads.seconds[edges])


def _read_matrix(path: Path, zones_path: Path, detour: float) -> ZoneMatrix:
    from scipy.spatial.distance import cdist

    zones, rows = read_zones(zones_path), read_table(path, ("from", "to", "seconds"))
    origin, destination = _ends(path, rows, zones.names, zones_path)
    seconds = np.full((len(zones.names),) * 2, np.nan, np.float32)
    np.fill_diagonal(seconds, 0)
    seconds[destination, origin] = numbers(path, rows, "seconds", 0, 1e6)
    if len(missing := np.argwhere(np.isnan(seconds))):
        to, start = (zones.names[zone] for zone in missing[0])
        raise InputError(f"{path}: no row from zone {start} to zone {to} ({len(missing)} pairs are missing)")
    centres = cartesian(zones.lat, zones.lon)
    metres = (cdist(centres, centres) * detour).astype(np.float32)
    if "metres" in rows.columns:
        metres[destination, origin] = numbers(path, rows, "metres", 0, 1e7)
    return ZoneMatrix(zones.lat, zones.lon, seconds, metres)


def _ends(path: Path, rows: "pl.DataFrame", names: list[str], names_path: Path) -> tuple[Ints, Ints]:
    """The `from` and `to` columns as positions in `names`."""
    index: dict[str, int] = {}
    for position, name in enumerate(names):
        if index.setdefault(name, position) != position:
            raise InputError(f"{names_path}, line {position + 2}: the id {name!r} is used twice")
    ends = []
    for column in ("from", "to"):
        found = np.array([index.get(name, -1) for name in rows[column].str.strip_chars()], dtype=np.int64)
        if len(unknown := np.flatnonzero(found < 0)):
            line, name = unknown[0] + 2, rows[column][int(unknown[0])]
            raise InputError(f"{path}, line {line}: `{column}` is {name!r}, which is not in {names_path}")
        ends.append(found)
    return ends[0], ends[1]
