"""The forecast that a policy holds: it remembers the stream, and asks the chosen forecaster."""

import threading
import warnings
from collections.abc import Iterable, Mapping
from functools import cached_property

from ...core.errors import InputError
from ...core.messages import Decision, Event, RequestCreated
from ...core.settings import Settings
from ...core.zones import Zones
from ..view import MarketView
from .demand import Arrivals, Demand, Expected, ZoneIndex
from .history import load_history
from .memory import Memory
from .methods import Adaptive, Average, Forecaster, Hindsight
from .past import Past, Quarter

_FRESH_S = 60  # an answer is given again within the same minute
_ANSWERS_KEPT = 64
_LAYOUTS_KEPT = 4
_FURTHEST_S = 7 * 86_400


class Forecast:
    """Expected requests in one market. `observe` and `save` may run while another thread asks."""

    def __init__(self) -> None:
        self._memory = Memory()
        self._lock = threading.RLock()  # held by those who ask, never by `observe`
        self._forecaster: Forecaster | None = None
        self._history: Mapping[int, Quarter] = {}
        self._indexes: dict[int, ZoneIndex] = {}
        self._answers: dict[tuple[float, float, float, int], Expected] = {}
        self.hindsight = False

    def observe(self, message: Event | Decision, market: MarketView) -> None:
        if type(message) is RequestCreated:
            now, pickup = market.now, message.pickup
            self._memory.add(now, max(now, message.earliest_pickup or now), pickup.lat, pickup.lon)

    def save(self) -> bytes:
        return self._memory.save()

    def load(self, saved: bytes) -> None:
        self._memory.load(saved)

    def expected(self, market: MarketView, start: float, end: float, zones: Zones | None = None) -> Expected:
        """Requests expected from `start` until `end` in each of `zones`, by default the market's.

        Asking at every batch is cheap: the same question, relative to now, is worked out once a minute.
        """
        zones = market.zones if zones is None else zones
        key = market.now // _FRESH_S, round(start - market.now, 3), round(end - market.now, 3), id(zones)
        with self._lock:
            if key not in self._answers or isinstance(self._forecaster, Hindsight):
                if id(zones) not in self._indexes:
                    if len(self._indexes) >= _LAYOUTS_KEPT:
                        self._indexes.clear()
                    self._indexes[id(zones)] = ZoneIndex(zones)
                if len(self._answers) >= _ANSWERS_KEPT:
                    self._answers.clear()
                self._answers[key] = self._indexes[id(zones)].summed(self.demand(market, start, end))
            return self._answers[key]

    def demand(self, market: MarketView, start: float, end: float) -> Demand:
        """The same by place, to about 100 m, and worked out afresh."""
        if not market.now - _FURTHEST_S <= start <= end <= market.now + _FURTHEST_S:
            raise ValueError(f"cannot forecast from {start} until {end}: expected a period within a week of now")
        with self._lock:
            forecaster = self._forecaster or self._prepare(market.settings, None)
            return forecaster.expect(Past(market.now, self._memory.quarters(market.now), self._history), start, end)

    def _prepare(self, settings: Settings, replayed: Arrivals | None) -> Forecaster:
        method = settings.forecast.method
        self.hindsight = method == "hindsight"
        self._answers.clear()
        if self.hindsight:
            if replayed is None:
                raise InputError("forecast.method hindsight reads the future, so only a replay can use it")
            self._forecaster = Hindsight(replayed)
            return self._forecaster
        self._history = load_history(settings)
        if replayed is not None and len(replayed.time):
            self._history = _before(self._history, replayed.time[0])
        self._forecaster = Average() if method == "average" else Adaptive()
        return self._forecaster


class Forecasting:
    """A base for policies and rebalancers whose only memory is their forecast. It suits dataclasses too."""

    @cached_property
    def forecast(self) -> Forecast:
        made: Forecast = vars(self).setdefault("forecast", Forecast())  # one, even if two threads get here
        return made

    def observe(self, message: Event | Decision, market: MarketView) -> None:
        self.forecast.observe(message, market)

    def save(self) -> bytes:
        return self.forecast.save()

    def load(self, saved: bytes) -> None:
        self.forecast.load(saved)


def prepare_forecasts(
    holders: Iterable[object], settings: Settings, replayed: Arrivals | None = None
) -> dict[str, object]:
    """Load what the forecasts of these policies need, so that bad input shows at once. Raises InputError.

    A replay passes its requests. The result is for its summary.
    """
    forecasts = [each for holder in holders if isinstance(each := getattr(holder, "forecast", None), Forecast)]
    for forecast in forecasts:
        forecast._prepare(settings, replayed)
    return {
        "forecast": settings.forecast.method if forecasts else None,
        "hindsight": any(forecast.hindsight for forecast in forecasts),
    }


def _before(history: Mapping[int, Quarter], start: float) -> dict[int, Quarter]:
    kept = {number: quarter for number, quarter in history.items() if quarter.last < start}
    if late := sum(history[number].counts.total for number in history.keys() - kept.keys()):
        warnings.warn(
            f"demand.history: {late:,.0f} requests are left out, since they do not precede the replay", stacklevel=1
        )
    return kept
