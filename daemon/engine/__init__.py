"""The pure engine: no I/O, no clock, no global randomness."""
