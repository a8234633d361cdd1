"""Demand and shifts from recorded events. Trip events are left out: simulated drivers make their own."""

from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

import polars as pl
from msgspec.structs import replace

from ...core import InputError, decode_event
from ...core import messages as m
from ...core.files import read_utf8
from .trace import REQUEST_COLUMNS, Shift, Trace


def read_event_log(path: Path, market: str | None) -> Trace:
    return trace_of_events(_events(path), market, str(path))


def _events(path: Path) -> Iterator[m.Event]:
    for number, line in enumerate(read_utf8(path).splitlines(), 1):
        if not line.strip():
            continue
        try:
            event = decode_event(line)
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
        if event.time is None:
            raise InputError(f"{path}, line {number}: an event in a log needs a `time`")
        yield event


def trace_of_events(events: Iterable[m.Event], market: str | None, source: str) -> Trace:
    """The events all have a time, and may come in any order."""
    events = list(events)
    markets = sorted({event.market for event in events}) or ["default"]
    if market not in markets and (market is not None or len(markets) > 1):
        raise InputError(f"{source}: holds the markets {', '.join(markets)}; pick one with --set trace.market=…")
    market = market or markets[0]
    seen: set[str] = set()
    created: dict[str, m.RequestCreated] = {}
    cancelled: dict[str, float | None] = {}
    no_shows: set[str] = set()
    duty: list[m.VehicleOnline | m.VehicleOffline] = []
    dropped: Counter[str] = Counter()
    for event in sorted((event for event in events if event.market == market), key=lambda e: e.time or 0):
        if event.id in seen or (isinstance(event, m.RequestCreated) and event.request in created):
            dropped["duplicate"] += 1
        elif isinstance(event, m.RequestCreated):
            created[event.request] = event
        elif isinstance(event, m.RequestCancelled):
            cancelled.setdefault(event.request, event.time)
        elif isinstance(event, m.TripNoShow):
            no_shows.add(event.request)
        elif isinstance(event, m.VehicleOnline | m.VehicleOffline):
            duty.append(event)
        seen.add(event.id)
    rows = [
        (
            *(e.request, e.time, e.pickup.lat, e.pickup.lon, e.dropoff.lat, e.dropoff.lon, e.passengers),
            *(e.earliest_pickup, e.latest_pickup, e.latest_dropoff, e.fare, list(e.needs), e.shared),
            *(cancelled.get(e.request), e.request in no_shows),
        )
        for e in created.values()
    ]
    return Trace(pl.DataFrame(rows, schema=REQUEST_COLUMNS, orient="row"), _shifts(duty), dict(dropped), market)


def _shifts(duty: list[m.VehicleOnline | m.VehicleOffline]) -> list[Shift]:
    shifts: list[Shift] = []
    latest: dict[str, int] = {}
    for event in duty:
        time = event.time or 0.0
        if (index := latest.pop(event.vehicle, None)) is not None:
            # A second `online` restates the shift. It does not end it.
            if isinstance(event, m.VehicleOffline):
                shifts[index] = replace(shifts[index], end=time)
            elif (end := shifts[index].end) is not None and end > time:
                shifts[index] = replace(shifts[index], end=None)
        if isinstance(event, m.VehicleOnline):
            latest[event.vehicle] = len(shifts)
            end = None if event.shift_end is None else max(event.shift_end, time)
            shifts.append(Shift(event.vehicle, time, event.at, end, end, event.seats, event.features, event.driver))
    return shifts
