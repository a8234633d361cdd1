"""The world's clock and its line to a dispatcher."""

from collections.abc import Callable
from math import inf
from typing import Any, Protocol

import simpy

from ...core import Decision, Event


class Dispatch(Protocol):
    """All that the world sees of an engine."""

    def handle(self, event: Event, now: float) -> list[Decision]: ...

    def advance(self, now: float) -> list[Decision]: ...

    @property
    def next_due(self) -> float: ...


class Link:
    """Actors are SimPy callbacks, not processes: a driver is interrupted at every new plan, and
    replacing a callback costs a fraction of what interrupting a generator does."""

    def __init__(
        self,
        engine: Dispatch,
        market: str,
        start: float,
        deliver: Callable[[list[Decision]], None],
        record: Callable[[Event], None] | None,
    ) -> None:
        self.env = simpy.Environment(start)
        self.now = start
        self._engine, self._market, self._deliver, self._record = engine, market, deliver, record
        self.events_sent = 0
        self._wake_at = inf

    def at(self, time: float, action: Callable[[Any], None], argument: object = None) -> None:
        """Call `action(argument)` at `time`."""
        if time < self.now:
            time = self.now
        simpy.Timeout(self.env, time - self.now, (time, action, argument)).callbacks.append(self._act)

    def _act(self, timeout: Any) -> None:
        time, action, argument = timeout.value
        if time > self.now:  # not SimPy's clock, which adds up delays and may be a rounding error short
            self.now = time
        if self._wake_at <= time:  # the engine goes first, as it would for an event of this time
            self._wake_at = inf
            self._heard(self._engine.advance(self.now))
        action(argument)

    def send(self, kind: Callable[..., Event], *fields: object) -> None:
        self.events_sent = number = self.events_sent + 1
        event = kind(*fields, id=f"e{number}", time=self.now, market=self._market)
        if self._record is not None:
            self._record(event)
        self._heard(self._engine.handle(event, self.now))

    def _heard(self, decisions: list[Decision]) -> None:
        if decisions:
            self._deliver(decisions)
        due = self._engine.next_due
        if due < self._wake_at:
            self._wake_at = due
            self.at(due, _nothing)


def _nothing(_: None) -> None:
    pass
