"""Riders and drivers together, run against one dispatcher until every request has ended."""

from collections.abc import Callable

import polars as pl

from ...core import Decision, Event, Settings, Travel
from ...core import messages as m
from ..streams import stream
from ..traces import Shift
from .driver import Driver, Street
from .link import Dispatch, Link
from .riders import Riders


class City:
    def __init__(
        self,
        engine: Dispatch,
        market: str,
        requests: pl.DataFrame,
        shifts: list[Shift],
        settings: Settings,
        travel: Travel,
        on_decisions: Callable[[list[Decision]], None],
        on_event: Callable[[Event], None] | None = None,
    ) -> None:
        start = min([requests["time"][0], *(shift.start for shift in shifts)])
        self.link = link = Link(engine, market, start, self._deliver, on_event)
        self.riders = Riders(link, requests, settings, when_done=lambda: link.at(link.now, self._close))
        self._on_decisions = on_decisions
        seed, world, dispatch = settings.dispatch.seed, settings.world, settings.dispatch
        street = Street(link, self.riders, travel, settings, stream(seed, "traffic"), stream(seed, "moods"))
        self.drivers = {name: Driver(street, name) for name in dict.fromkeys(shift.vehicle for shift in shifts)}
        self._drivers_answer = dispatch.require_accept or world.decline_rate > 0
        self._report_s = world.report_s or dispatch.silent_after_s / 2
        self._closed = link.env.event()
        for shift in shifts:
            link.at(shift.start, self.drivers[shift.vehicle].start_shift, shift)
        if self._report_s:
            link.at(start + self._report_s, self._report)
        self.riders.start()

    def run(self) -> None:
        self.link.env.run(self._closed)

    def _deliver(self, decisions: list[Decision]) -> None:
        self._on_decisions(decisions)
        for decision in decisions:
            if isinstance(decision, m.VehiclePlanned):
                self.drivers[decision.vehicle].follow(decision.stops)
            elif isinstance(decision, m.RequestAssigned):
                if self._drivers_answer:
                    self.drivers[decision.vehicle].consider(decision.request)
            elif isinstance(decision, m.RequestRejected):
                if vehicle := self.riders.open[decision.request].vehicle:
                    self.drivers[vehicle].set_down()
                self.riders.end(decision.request, decision.reason)
            elif isinstance(decision, m.RequestUnassigned):
                self.drivers[decision.vehicle].forget(decision.request)
            elif isinstance(decision, m.VehicleRepositioned):
                self.drivers[decision.vehicle].reposition(decision.to)
            elif isinstance(decision, m.RequestOffered):
                self.riders.consider(decision)

    def _report(self, _: None) -> None:
        for driver in self.drivers.values():
            driver.report()
        self.link.at(self.link.now + self._report_s, self._report)

    def _close(self, _: None) -> None:
        for driver in self.drivers.values():
            driver.end_shift()
        self._closed.succeed()
