"""Many replays of one trace, side by side. docs/compare.md is the guide."""
