"""Settings for reading traces."""

from .section import FilePath, Seconds, Section


class TraceSettings(Section, frozen=True):
    market: str | None = None


class DemandSettings(Section, frozen=True):
    spread_s: Seconds = 0.0
    history: tuple[FilePath, ...] = ()
