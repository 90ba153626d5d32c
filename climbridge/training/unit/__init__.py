"""The translation networks as correctors, each with its training task."""
