"""The page of design values."""
