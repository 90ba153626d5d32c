"""The generalised extreme value distribution in torch, and networks that predict it."""

from climbridge.models.gev.distribution import GEV

__all__ = ["GEV"]
