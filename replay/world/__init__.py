"""Simulated riders and drivers. They know the engine only through events and decisions."""
