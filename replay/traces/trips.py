"""Trip tables with a pickup time and four coordinates, as the NYC TLC wrote them until mid-2016."""

from pathlib import Path

import polars as pl

from ...core import InputError
from ...core.files import read_table
from .trace import Trace

_PLACES = {
    "pickup_lat": "pickup_latitude",
    "pickup_lon": "pickup_longitude",
    "dropoff_lat": "dropoff_latitude",
    "dropoff_lon": "dropoff_longitude",
}
_FAR_DEGREES = 2.0


def read_trips(path: Path) -> Trace:
    table = read_table(path, list(_PLACES.values()))
    time = next((name for name in table.columns if name.endswith("pickup_datetime")), None)
    if time is None:
        raise InputError(f"{path}, line 1: no pickup time column; found {', '.join(table.columns)}")
    columns = {
        "request": pl.int_range(1, pl.len() + 1).cast(pl.String),
        "time": pl.col(time).str.to_datetime("%Y-%m-%d %H:%M:%S%.f", strict=False).dt.epoch("us") / 1e6,
        **{ours: pl.col(theirs).cast(pl.Float64, strict=False) for ours, theirs in _PLACES.items()},
    }
    if "passenger_count" in table.columns:
        columns["passengers"] = pl.col("passenger_count").cast(pl.Int64, strict=False).clip(1, 1000)
    if "fare_amount" in table.columns:
        columns["fare"] = pl.col("fare_amount").cast(pl.Float64, strict=False)
    requests = table.select(**columns)

    places = pl.col(list(_PLACES))
    faults = {
        "no_time": pl.col("time").is_null(),
        "no_place": pl.any_horizontal(places.is_null() | places.is_nan() | (places == 0)),
        "far_place": pl.any_horizontal((places - places.median()).abs() > _FAR_DEGREES),
    }
    if "fare" in columns:
        faults["negative_fare"] = (pl.col("fare") < 0).fill_null(False)
    dropped = {}
    for reason, fault in faults.items():
        kept = requests.filter(~fault)
        if len(kept) < len(requests):
            dropped[reason] = len(requests) - len(kept)
        requests = kept
    return Trace(requests.sort("time", maintain_order=True), dropped=dropped)
