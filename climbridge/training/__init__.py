"""Models that are fitted by training a network. Torch is imported when one of them is first named."""

import importlib
from typing import TYPE_CHECKING

from climbridge.training.trainer import Trainer

# ruff: noqa: F401
if TYPE_CHECKING:  # for editors and type checkers only
    from climbridge.training.gev.models import GEVMLP, GEVTransformer, GEVUNet
    from climbridge.training.superres.model import SuperResolution
    from climbridge.training.unit.paper import PaperUNIT
    from climbridge.training.unit.refiner import Refiner
    from climbridge.training.unit.unit import UNIT

# Each model, and the module of this package that holds it.
_MODULES = {
    "UNIT": "unit.unit",
    "Refiner": "unit.refiner",
    "PaperUNIT": "unit.paper",
    "SuperResolution": "superres.model",
    "GEVMLP": "gev.models",
    "GEVUNet": "gev.models",
    "GEVTransformer": "gev.models",
}


__all__ = ["Trainer", *_MODULES]


def __getattr__(name: str) -> type:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
