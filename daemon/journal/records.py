"""The unit of storage, and what a shard asks of a store."""

from collections.abc import Iterable
from typing import Literal, Protocol

from msgspec import Struct

FORMAT = 1  # of records, entries and snapshots together


class Record(Struct, frozen=True):
    """Part of one market's history. A `start` is a snapshot after which the engine was built anew."""

    market: str
    kind: Literal["entries", "snapshot", "start"]
    clock: float
    seq: int  # of the market's last decision so far
    decisions: int  # how many of them are in this record
    data: bytes


class StoreError(Exception):
    """The store cannot be read or written just now."""


class Store(Protocol):
    def load(self) -> Iterable[list[Record]]:
        """Become the only writer. For each market: its last snapshot, then the entries since."""

    def commit(self, records: list[Record]) -> None:
        """Store all of them durably, or none. After a StoreError it is unknown which; `load` tells."""
