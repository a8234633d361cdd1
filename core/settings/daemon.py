"""Settings of the daemon."""

from typing import Literal

from .section import Section


class DaemonSettings(Section, frozen=True):
    listen: str = "127.0.0.1:8080"
    token: str | None = None
    clock: Literal["wall", "event"] = "wall"
