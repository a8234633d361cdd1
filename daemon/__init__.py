"""The engine and the daemon. The names below are the public ones."""

from .engine.facade import Engine

__all__ = ["Engine"]
