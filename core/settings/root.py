"""All sections together."""

from typing import Any

from .daemon import DaemonSettings
from .market import DispatchSettings, FareSettings, FleetSettings, ServiceSettings, ZoneSettings
from .section import Section
from .trace import DemandSettings, TraceSettings
from .travel import TravelSettings
from .world import WorldSettings


class Settings(Section, frozen=True):
    """Everything that can be set. `Settings()` holds the defaults; `load_settings` checks changes."""

    service: ServiceSettings = ServiceSettings()
    dispatch: DispatchSettings = DispatchSettings()
    policies: dict[str, dict[str, Any]] = {}  # noqa: RUF012 (msgspec copies it)
    fare: FareSettings = FareSettings()
    fleet: FleetSettings = FleetSettings()
    travel: TravelSettings = TravelSettings()
    zones: ZoneSettings = ZoneSettings()
    demand: DemandSettings = DemandSettings()
    trace: TraceSettings = TraceSettings()
    world: WorldSettings = WorldSettings()
    daemon: DaemonSettings = DaemonSettings()
