"""A driver: obeys plans, drives at its own pace, and reports back."""

from typing import NamedTuple

import numpy as np

from ...core import Point, Settings, Stop, Travel
from ...core import messages as m
from ..traces import Shift
from .link import Link
from .records import Duty
from .riders import Riders


class Street(NamedTuple):
    """What all drivers share."""

    link: Link
    riders: Riders
    travel: Travel
    settings: Settings
    traffic: np.random.Generator
    moods: np.random.Generator


class Driver:
    """One vehicle and whoever drives it. Its position is the truth; the engine has only reports of it."""

    def __init__(self, street: Street, name: str) -> None:
        self._link, self._riders, self._travel, self._settings, self._traffic, self._moods = street
        self._dwell_s, self._noise = street.settings.service.dwell_s, street.settings.world.travel_noise
        self.name = name
        self.duties: list[Duty] = []
        self._shift: Shift | None = None
        self._leaving = False
        self._next_shift: Shift | None = None
        self._stops: tuple[Stop, ...] = ()
        self._aboard = 0
        self._unanswered: set[str] = set()
        self._at_kerb = False  # at a pickup that it has not agreed to
        # The present leg. A change of course replaces the number, and with it the pending arrival.
        self._leg = 0
        self._origin: Point
        self._heading: Point | None = None
        self._departs = self._arrives = 0.0
        self._slowness = 1.0

    def start_shift(self, shift: Shift) -> None:
        link, at = self._link, self._travel.locate(shift.at)
        if at is None or (shift.end is not None and shift.end < link.now):
            return
        if self._leaving:  # the last driver is still finishing a ride
            self._next_shift = shift
            return
        if self._shift is None and not (self.duties and self._settings.fleet.vehicles):
            self._origin, self._departs = at, link.now  # a generated fleet changes drivers where it stands
        place = shift.at if not self.duties else self._next_turn()[0].place
        if self._shift is None or self._shift.driver != shift.driver:
            if self._shift is not None:
                self.duties[-1].end = link.now
            self.duties.append(Duty(self.name, shift.driver or self.name, link.now))
        self._shift = shift
        if shift.end is not None:
            link.at(shift.end, self.end_shift, shift)
        link.send(m.VehicleOnline, self.name, place, shift.seats, shift.features, shift.driver, shift.declared_end)

    def end_shift(self, shift: Shift | None = None) -> None:
        """Go offline at once, and home when those on board have been delivered."""
        if self._shift is None or self._leaving or shift not in (None, self._shift):
            return
        self._leaving = True
        self._link.send(m.VehicleOffline, self.name)
        if not self._stops:
            self._go_home()

    def _go_home(self) -> None:
        if not self._leaving:
            return
        self._set_course(None)
        self.duties[-1].end = self._link.now
        self._shift, self._leaving = None, False
        if self._next_shift is not None:
            self._link.at(self._link.now, self.start_shift, self._next_shift)
            self._next_shift = None

    def report(self) -> None:
        if self._shift is not None:
            self._link.send(m.VehiclePosition, self.name, self._next_turn()[0].place)

    def consider(self, request: str) -> None:
        world, draw = self._settings.world, self._moods.random()
        declines, asked = draw < world.decline_rate, self._settings.dispatch.require_accept
        if declines or asked:
            self._unanswered.add(request)
            if declines or draw >= world.decline_rate + world.ignore_rate:
                self._link.at(self._link.now + world.answer_s, self._answer, (request, declines))

    def forget(self, request: str) -> None:
        self._unanswered.discard(request)

    def _answer(self, answer: tuple[str, bool]) -> None:
        request, declines = answer
        self._unanswered.discard(request)
        self._link.send(m.AssignmentDeclined if declines else m.AssignmentAccepted, request, self.name)
        if self._at_kerb:
            self._link.at(self._link.now, self._arrive, self._leg)

    def follow(self, stops: tuple[Stop, ...]) -> None:
        old, self._stops = self._stops, stops
        if not (old and stops and old[0].request == stops[0].request and old[0].kind == stops[0].kind):
            self._set_course(self._travel.locate(stops[0].at) if stops else None)
        if self._leaving and not stops:
            self._go_home()

    def reposition(self, to: m.Place) -> None:
        self._set_course(self._travel.locate(to))

    def _next_turn(self) -> tuple[Point, float]:
        if self._heading is None:
            return self._origin, self._departs
        departs, slowness = self._departs, self._slowness
        as_if = departs + (self._link.now - departs) / slowness
        point, time = self._travel.next_turn(self._origin, self._heading, departs, as_if)
        return point, departs + (time - departs) * slowness

    def _set_course(self, heading: Point | None) -> None:
        if self._heading is not None:
            self._end_leg(*self._next_turn())
        self._leg += 1
        self._heading, self._at_kerb = heading, False
        if heading is None:
            return
        if self._departs < self._link.now:
            self._departs = self._link.now
        if self._noise:  # log-normal with mean 1
            self._slowness = float(self._traffic.lognormal(-(self._noise**2) / 2, self._noise))
        self._arrives = self._departs + self._travel.seconds(self._origin, heading, self._departs) * self._slowness
        self._link.at(self._arrives, self._arrive, self._leg)

    def _end_leg(self, point: Point, time: float) -> None:
        if self._aboard:
            self.duties[-1].loaded_s += time - self._departs
        else:
            self.duties[-1].empty_s += time - self._departs
        self._origin, self._departs, self._heading = point, time, None

    def _arrive(self, leg: int) -> None:
        if leg != self._leg:
            return
        link = self._link
        if self._heading is not None:
            self._end_leg(self._heading, self._arrives)
        if not self._stops:
            link.send(m.VehiclePosition, self.name, self._origin.place)
            return
        stop = self._stops[0]
        name, rider = stop.request, self._riders.open[stop.request]
        if stop.kind == "pickup":
            self._at_kerb = name in self._unanswered
            if self._at_kerb:
                return
            if link.now < rider.ready_at:
                link.at(rider.ready_at, self._arrive, leg)
                return
            if rider.no_show:
                self._riders.end(name, "no_show")
                link.send(m.TripNoShow, name, self.name)
                return
            self._aboard += 1
            rider.vehicle, rider.picked_up, rider.duty = self.name, link.now, self.duties[-1]
        else:
            self._aboard -= 1
            rider.dropped_off = link.now
            self._riders.end(name, "served")
        self._departs = link.now + self._dwell_s
        self.follow(self._stops[1:])
        link.send(m.TripPickedUp if stop.kind == "pickup" else m.TripDroppedOff, name, self.name)

    def set_down(self) -> None:
        """The engine has given up on a ride in progress."""
        self._aboard -= 1
