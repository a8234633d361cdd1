"""What the daemon stores. docs/storage.md describes the format, which every later release must open."""
