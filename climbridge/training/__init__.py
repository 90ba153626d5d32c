"""Models that are fitted by training a network. Torch is imported when one of them is first named."""

import importlib
from typing import TYPE_CHECKING, Any

from climbridge.training.trainer import Trainer

if TYPE_CHECKING:
    from climbridge.training.gev import GEVMLP, GEVTransformer, GEVUNet
    from climbridge.training.unit.paper import PaperUNIT
    from climbridge.training.unit.refiner import Refiner
    from climbridge.training.unit.unit import UNIT

__all__ = ["GEVMLP", "UNIT", "GEVTransformer", "GEVUNet", "PaperUNIT", "Refiner", "Trainer"]
_MODULES = {
    "UNIT": "unit.unit",
    "Refiner": "unit.refiner",
    "PaperUNIT": "unit.paper",
    "GEVMLP": "gev",
    "GEVUNet": "gev",
    "GEVTransformer": "gev",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
