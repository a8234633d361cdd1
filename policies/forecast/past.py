"""What a forecaster may know: requests counted by quarter of an hour and spot, up to a moment."""

from bisect import bisect_left
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from .demand import NOTHING, Arrivals, Tally

QUARTER_S = 900
QUARTERS_PER_DAY = 96
_LONGEST_LULL = 24  # quarters; a longer silence is a gap in the record, and not a time without demand
_SHORTEST_S = 60.0  # one request a second into the record does not mean 3,600 an hour


class Quarter(NamedTuple):
    counts: Tally
    first: float  # the time of its first request
    last: float


class Seen(NamedTuple):
    """The requests of a quarter, and for how much of it there is a record."""

    counts: Tally
    seconds: float


def by_quarter(arrivals: Arrivals) -> dict[int, Quarter]:
    """Quarters are numbered from the epoch. Those with no request are left out."""
    numbers, starts = np.unique(arrivals.time // QUARTER_S, return_index=True)
    ends = np.r_[starts, len(arrivals.time)][1:]
    return {
        int(number): Quarter(
            Tally.of(arrivals.lat[start:end], arrivals.lon[start:end]),
            float(arrivals.time[start]),
            float(arrivals.time[end - 1]),
        )
        for number, start, end in zip(numbers, starts, ends, strict=True)
    }


class Past:
    """The stream so far, and the quarters of history that were over by `now`. The stream comes first."""

    def __init__(self, now: float, stream: Mapping[int, Quarter], history: Mapping[int, Quarter]) -> None:
        self.now, self.current = now, int(now // QUARTER_S)
        self._quarters = {number: quarter for number, quarter in history.items() if number < self.current}
        self._quarters.update(stream)
        self._numbers = sorted(self._quarters)
        # A stream that has fallen silent is still being recorded. History just ends.
        self._listening = bool(stream)

    def seen(self, number: int) -> Seen | None:
        """None where there is no record."""
        numbers, quarter = self._numbers, self._quarters.get(number)
        if number > self.current:
            return None
        position = bisect_left(numbers, number)
        following = position + (quarter is not None)
        before = numbers[position - 1] if position else -np.inf
        after = numbers[following] if following < len(numbers) else self.current if self._listening else np.inf
        start, end = float(number * QUARTER_S), min((number + 1.0) * QUARTER_S, self.now)
        if quarter is None:
            return Seen(NOTHING, end - start) if after - before <= _LONGEST_LULL and end > start else None
        if number - before > _LONGEST_LULL:
            start = quarter.first
        if after - number > _LONGEST_LULL:
            end = min(quarter.last + _SHORTEST_S, end)
        return Seen(quarter.counts, max(end - start, _SHORTEST_S if start == quarter.first else 1.0))

    def same_time_earlier(self, number: int) -> Iterator[tuple[int, Seen]]:
        """The same quarter on each earlier day with a record of most of it, the latest first."""
        position = len(self._numbers)
        number -= QUARTERS_PER_DAY
        while position := bisect_left(self._numbers, number + 1, hi=position):
            if (gap := number - self._numbers[position - 1]) > _LONGEST_LULL:
                number -= -((_LONGEST_LULL - gap) // QUARTERS_PER_DAY) * QUARTERS_PER_DAY
                continue
            if (seen := self.seen(number)) is not None and seen.seconds >= QUARTER_S / 2:
                yield number, seen
            number -= QUARTERS_PER_DAY


def overlaps(start: float, end: float, slot_s: int = QUARTER_S) -> Iterator[tuple[int, float]]:
    """Each slot that the period touches, with the seconds of it inside the period."""
    for number in range(int(start // slot_s), int(-(-end // slot_s))):
        yield number, min(end, (number + 1) * slot_s) - max(start, number * slot_s)
