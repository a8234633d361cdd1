"""Traces through the engine, with simulated riders and drivers. The names below are the public ones."""

from .run import Result, replay

__all__ = ["Result", "replay"]
