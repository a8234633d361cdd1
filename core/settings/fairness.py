"""How much `foresight` gives up for even incomes and even service."""

from .section import Section, Share


class FairnessSettings(Section, frozen=True):
    drivers: Share = 0.0
    areas: Share = 0.0
