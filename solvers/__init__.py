"""Mathematics on arrays. Nothing here knows about events, and nothing here is public."""
