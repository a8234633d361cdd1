"""Settings of the travel model."""

from typing import Annotated

from msgspec import Meta

from .section import FilePath, Positive, Section


class TravelSettings(Section, frozen=True):
    network: FilePath | None = None
    matrix: FilePath | None = None
    speed_kmh: Positive = 20.0
    detour: Annotated[float, Meta(ge=1, le=100)] = 1.3
    max_snap_m: Positive = 500.0

    def __post_init__(self) -> None:
        if self.network is not None and self.matrix is not None:
            raise ValueError("set travel.network or travel.matrix, not both")
