"""Travel times behind one Protocol."""

from .loading import load_travel
from .model import Travel

__all__ = ["Travel", "load_travel"]
