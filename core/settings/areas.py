"""Settings of the areas between which service should be even."""

from typing import Annotated, Literal

from msgspec import Meta

from .section import FilePath, Section

GroupBy = Literal["origin", "destination", "both"]


class AreaSettings(Section, frozen=True):
    file: FilePath | None = None
    h3_resolution: Annotated[int, Meta(ge=0, le=15)] | None = None
    group_by: GroupBy = "origin"
    reference_set: FilePath | None = None

    def __post_init__(self) -> None:
        if self.file is not None and self.h3_resolution is not None:
            raise ValueError("set areas.file or areas.h3_resolution, not both")
