"""The live page at `/`, and the parts that report.html shares with it."""
