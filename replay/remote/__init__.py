"""The simulated city against a running daemon."""
