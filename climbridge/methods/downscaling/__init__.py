"""The base class of downscalers, and the chain from a coarse run to fine fields."""
