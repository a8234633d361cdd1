"""What really happened in the world. Metrics come from these, never from the engine's beliefs."""

from math import inf

from msgspec import Struct


class Duty(Struct, gc=False):
    """One driver's stretch in one vehicle."""

    vehicle: str
    driver: str
    start: float
    end: float = inf
    loaded_s: float = 0.0
    empty_s: float = 0.0


class Rider(Struct, gc=False):
    request: str
    ready_at: float
    no_show: bool
    takes_offer: bool
    vehicle: str | None = None
    duty: Duty | None = None
    picked_up: float | None = None
    dropped_off: float | None = None
    outcome: str | None = None  # "served", "cancelled", "no_show", or the reason of the rejection
