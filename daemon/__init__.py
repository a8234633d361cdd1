"""The engine and the daemon. The names below are the public ones."""

from .engine.facade import Engine
from .service import Daemon
from .transport import Unavailable

__all__ = ["Daemon", "Engine", "Unavailable"]
