"""A bounded memory of ids."""

from typing import Generic, TypeVar

Value = TypeVar("Value")


class Recent(Generic[Value]):
    """Holds the last `size` keys at least and twice that at most, dropping the older half at once."""

    __slots__ = ("newer", "older", "size")

    def __init__(self, size: int) -> None:
        self.size = size
        self.newer: dict[str, Value] = {}
        self.older: dict[str, Value] = {}

    def __contains__(self, key: str) -> bool:
        return key in self.newer or key in self.older

    def get(self, key: str) -> Value | None:
        return self.newer.get(key, self.older.get(key))

    def put(self, key: str, value: Value) -> None:
        self.newer[key] = value
        if len(self.newer) >= self.size:
            self.older, self.newer = self.newer, {}
