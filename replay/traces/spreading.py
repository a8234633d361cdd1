"""Coarse traces made fine, by seeded draws."""

import polars as pl

from ...core import Settings
from ..streams import stream
from .trace import Trace


def spread(trace: Trace, settings: Settings) -> pl.DataFrame:
    """The trace's requests, each put off by a seeded share of `demand.spread_s`."""
    if not settings.demand.spread_s:
        return trace.requests
    offsets = stream(settings.dispatch.seed, "spread").random(len(trace.requests)) * settings.demand.spread_s
    return trace.requests.with_columns(pl.col("time") + offsets).sort("time", maintain_order=True)
