"""The `flagfall` command: arguments and printing only. Commands import what they need when they run."""

from .app import main

__all__ = ["main"]
