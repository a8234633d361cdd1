"""The files of `demand.history`, read once per process."""

import os
import threading
from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import entry_points

import numpy as np

from ...core.errors import InputError
from ...core.settings import Settings
from .demand import Arrivals
from .past import Quarter, by_quarter

# Trace readers belong to the replay, which lies above this package. It offers one under this entry point.
_GROUP, _NAME = "flagfall.history", "trace"
_KEPT = 4

_lock = threading.Lock()
_loaded: dict[object, dict[int, Quarter]] = {}


def file_version(path: str) -> tuple[str, int, int]:
    """Changes when the file does."""
    try:
        status = os.stat(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    return os.path.realpath(path), status.st_mtime_ns, status.st_size


def read_arrivals(paths: Sequence[str], settings: Settings) -> Arrivals:
    """The requests of several traces together. A file named twice counts once."""
    entries = entry_points(group=_GROUP)
    if _NAME not in entries.names:
        raise InputError("demand.history cannot be read: the trace reader is not registered; install flagfall again")
    read: Callable[[str, Settings], Arrivals] = entries[_NAME].load()
    return _merged(read(path, settings) for path in {os.path.realpath(path): path for path in paths}.values())


def _merged(parts: Iterable[Arrivals]) -> Arrivals:
    columns = np.concatenate([np.array(part) for part in parts], axis=1)
    return Arrivals(*columns[:, np.argsort(columns[0], kind="stable")])


def load_history(settings: Settings) -> dict[int, Quarter]:
    """Shared between markets and threads: not to be changed."""
    paths = settings.demand.history
    if not paths:
        return {}
    key = tuple(map(file_version, paths)), repr((settings.trace, settings.zones))
    with _lock:
        if key not in _loaded:
            history = by_quarter(read_arrivals(paths, settings))
            if len(_loaded) >= _KEPT:
                del _loaded[next(iter(_loaded))]
            _loaded[key] = history
        return _loaded[key]
