"""What a policy can ask for. Vehicles are named by their row, requests by their id."""

from collections.abc import Mapping, Sequence

from msgspec import Struct

from ..core.messages import Place, StopKind


class Assign(Struct, frozen=True):
    """Serve a waiting request directly, after the vehicle's present plan.

    `terms` are up to 16 named numbers that say why. The decision records them.
    """

    request: str
    vehicle: int
    terms: Mapping[str, float] | None = None


class Replan(Struct, frozen=True):
    """Give vehicles whole new plans, each a list of (kind, request id). All take effect, or none.

    Every ride that these vehicles hold must stay in one of the plans. A batch pass may give `market.now` as
    `as_of`. If time has passed when the plans are checked, the stops served meanwhile are then left out, and
    plans that no longer hold are dropped without a refusal.
    """

    plans: Mapping[int, Sequence[tuple[StopKind, str]]]
    as_of: float | None = None


class Reject(Struct, frozen=True):
    """Turn a waiting request down."""

    request: str
    reason: str = "policy"


class Move(Struct, frozen=True):
    """Send a vehicle with no stops somewhere. It can be assigned on the way."""

    vehicle: int
    to: Place
    terms: Mapping[str, float] | None = None


class Activate(Struct, frozen=True):
    """Announce that a vehicle on standby is called into service."""

    vehicle: int


Proposal = Assign | Replan | Reject | Move | Activate
