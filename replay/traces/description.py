"""What `flagfall inspect` reports."""

from datetime import UTC, datetime
from typing import Any
from zoneinfo import ZoneInfo

import msgspec

from .places import COORDINATES
from .trace import Trace

_ROUND_STEPS_S = (3600, 1800, 900, 600, 300, 60, 1)


def describe(trace: Trace) -> dict[str, Any]:
    """docs/traces.md lists the keys."""
    usable = len(trace.requests)
    return {
        "rows": usable + sum(trace.dropped.values()),
        "usable": usable,
        "dropped": trace.dropped,
        **(_extent(trace) if usable else dict.fromkeys(("first", "last", "time_step_s", "area"))),
        "timezone": trace.timezone,
        "vehicles": len({shift.vehicle for shift in trace.shifts}),
        "shifts": len(trace.shifts),
        "files": msgspec.to_builtins(trace.readings),
    }


def _extent(trace: Trace) -> dict[str, Any]:
    requests, zone = trace.requests, ZoneInfo(trace.timezone) if trace.timezone else UTC
    times = requests["time"]
    lats, lons = (requests.select(COORDINATES[axis::2]).to_numpy() for axis in (0, 1))
    return {
        "first": datetime.fromtimestamp(times[0], zone).isoformat(),
        "last": datetime.fromtimestamp(times[-1], zone).isoformat(),
        "time_step_s": next((step for step in _ROUND_STEPS_S if (times % step == 0).all()), 0),
        "area": [round(float(bound), 6) for bound in (lats.min(), lons.min(), lats.max(), lons.max())],
    }
