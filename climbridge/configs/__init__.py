"""Hydra finds the configs through this package."""
