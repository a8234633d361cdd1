"""What a policy can ask for. Vehicles are named by their row, requests by their id."""

from collections.abc import Mapping, Sequence

from msgspec import Struct

from ..core.messages import Place, StopKind


class Assign(Struct, frozen=True):
    """Serve a waiting request directly, after the vehicle's present plan."""

    request: str
    vehicle: int


class Replan(Struct, frozen=True):
    """Give vehicles whole new plans, each a list of (kind, request id). All take effect, or none.

    Every ride that these vehicles hold must stay in one of the plans.
    """

    plans: Mapping[int, Sequence[tuple[StopKind, str]]]


class Reject(Struct, frozen=True):
    """Turn a waiting request down."""

    request: str
    reason: str = "policy"


class Move(Struct, frozen=True):
    """Send a vehicle with no stops somewhere. It can be assigned on the way."""

    vehicle: int
    to: Place


Proposal = Assign | Replan | Reject | Move
