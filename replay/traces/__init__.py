"""Traces from users' files."""

import os
from pathlib import Path

from ...core import InputError, Settings
from .event_log import read_event_log
from .trace import Shift, Trace
from .trips import read_trips

__all__ = ["Shift", "Trace", "read_trace"]


def read_trace(path: str | os.PathLike[str], settings: Settings) -> Trace:
    """A trip file or an event log. Raises InputError if it holds no usable request."""
    path = Path(path)
    is_log = {".jsonl", ".ndjson", ".json"} & set(path.suffixes)
    trace = read_event_log(path, settings.trace.market) if is_log else read_trips(path)
    if trace.requests.is_empty():
        reasons = ", ".join(f"{count} {reason}" for reason, count in trace.dropped.items())
        raise InputError(f"{path}: no usable requests" + (f"; dropped {reasons}" if reasons else ""))
    return trace
