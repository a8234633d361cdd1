"""What a replay runs on: requests, and shifts where the source has them."""

from dataclasses import dataclass, field

import polars as pl
from msgspec import Struct

from ...core import Place

# Times are epoch seconds. The columns from `passengers` on may be left out, or be null in any row.
REQUEST_COLUMNS = pl.Schema(
    {
        "request": pl.String(),
        "time": pl.Float64(),
        "pickup_lat": pl.Float64(),
        "pickup_lon": pl.Float64(),
        "dropoff_lat": pl.Float64(),
        "dropoff_lon": pl.Float64(),
        "passengers": pl.Int64(),
        "earliest_pickup": pl.Float64(),
        "latest_pickup": pl.Float64(),
        "latest_dropoff": pl.Float64(),
        "fare": pl.Float64(),
        "needs": pl.List(pl.String),
        "shared": pl.Boolean(),
        "cancelled_at": pl.Float64(),
        "no_show": pl.Boolean(),
    }
)


class Shift(Struct, frozen=True):
    """One stretch on duty. A shift with no `end` lasts until the replay does."""

    vehicle: str
    start: float
    at: Place
    end: float | None = None
    declared_end: float | None = None  # what the engine is told in advance
    seats: int | None = None
    features: tuple[str, ...] = ()
    driver: str | None = None


class Reading(Struct, frozen=True):
    """How one file, member of an archive or sheet was understood."""

    file: str
    format: str
    encoding: str | None = None
    columns: dict[str, str] = {}


@dataclass(frozen=True)
class Trace:
    # REQUEST_COLUMNS, in order of time. Trip records may add `recorded_s` and `recorded_m`, of the ride as it was made.
    requests: pl.DataFrame
    shifts: list[Shift] = field(default_factory=list)
    dropped: dict[str, int] = field(default_factory=dict)  # rows left out, by reason
    market: str = "default"
    timezone: str | None = None  # in which times with no offset were read; None is UTC
    readings: tuple[Reading, ...] = ()
