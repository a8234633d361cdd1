"""Riders: they ask for rides, answer offers, and sometimes cancel or fail to appear."""

from collections.abc import Callable, Iterator
from typing import Any

import polars as pl

from ...core import Place, Settings
from ...core import messages as m
from ..streams import stream
from .link import Link
from .records import Rider

_CHUNK = 10_000


class Riders:
    def __init__(self, link: Link, requests: pl.DataFrame, settings: Settings, when_done: Callable[[], None]) -> None:
        self._link, self._settings, self._when_done = link, settings, when_done
        self.all: list[Rider] = []
        self.open: dict[str, Rider] = {}
        self._remaining = len(requests)
        self._rows = self._read(requests)

    def start(self) -> None:
        if row := next(self._rows, None):
            self._link.at(row[0], self._arrive, row)

    def _read(self, requests: pl.DataFrame) -> Iterator[tuple[Any, ...]]:
        """Rows with each rider's whims drawn in advance, so that every policy meets the same riders."""
        world, seed, count = self._settings.world, self._settings.dispatch.seed, len(requests)

        def draw(purpose: str) -> pl.Series:
            return pl.Series(stream(seed, purpose).random(count))

        def given(name: str, default: object = None) -> pl.Expr:
            if name not in requests.columns:
                return pl.lit(default).alias(name)
            return pl.col(name) if default is None else pl.col(name).fill_null(default)

        patience_s = draw("patience") * self._settings.service.max_wait_s
        whim = pl.when(draw("cancel") < world.cancel_rate).then(pl.col("time") + patience_s)
        table = requests.select(
            "time", "request", "pickup_lat", "pickup_lon", "dropoff_lat", "dropoff_lon",
            given("cancelled_at").cast(pl.Float64).fill_null(whim),
            given("no_show", False) | (draw("no-show") < world.no_show_rate),
            (draw("offer") < world.offer_accept_rate).alias("takes_offer"),
            given("passengers", 1), given("earliest_pickup"), given("latest_pickup"), given("latest_dropoff"),
            given("fare"), given("needs"), given("shared", True),
        )  # fmt: skip
        for chunk in table.iter_slices(_CHUNK):
            yield from chunk.rows()

    def _arrive(self, row: tuple[Any, ...]) -> None:
        _, name, lat, lon, to_lat, to_lon, cancels_at, no_show, takes_offer, *terms, needs, shared = row
        rider = self.open[name] = Rider(name, terms[1] or 0.0, no_show, takes_offer)
        self.all.append(rider)
        if cancels_at is not None:
            self._link.at(cancels_at, self._cancel, rider)
        self.start()
        self._link.send(
            m.RequestCreated, name, Place(lat, lon), Place(to_lat, to_lon), *terms, tuple(needs or ()), shared
        )

    def _cancel(self, rider: Rider) -> None:
        if rider.outcome is None and rider.picked_up is None:
            self.end(rider.request, "cancelled")
            self._link.send(m.RequestCancelled, rider.request)

    def consider(self, offer: m.RequestOffered) -> None:
        self._link.at(self._link.now + self._settings.world.answer_s, self._answer, self.open[offer.request])

    def _answer(self, rider: Rider) -> None:
        if rider.outcome is None:
            self._link.send(m.OfferAccepted if rider.takes_offer else m.OfferDeclined, rider.request)

    def end(self, name: str, outcome: str) -> None:
        self.open.pop(name).outcome = outcome
        self._remaining -= 1
        if not self._remaining:
            self._when_done()
