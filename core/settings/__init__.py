"""Settings: one frozen struct per section, and the loader that checks them."""

from .loading import load_settings
from .market import ZoneSettings
from .root import Settings

__all__ = ["Settings", "ZoneSettings", "load_settings"]
