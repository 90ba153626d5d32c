"""Models that are fitted by training a network. Torch is imported when one of them is first named."""

import importlib
from typing import TYPE_CHECKING, Any

from climbridge.training.trainer import Trainer

if TYPE_CHECKING:
    from climbridge.training.gev import GEVMLP, GEVTransformer, GEVUNet
    from climbridge.training.paper_unit import PaperUNIT
    from climbridge.training.unit import UNIT

__all__ = ["GEVMLP", "UNIT", "GEVTransformer", "GEVUNet", "PaperUNIT", "Trainer"]
_MODULES = {"UNIT": "unit", "PaperUNIT": "paper_unit", "GEVMLP": "gev", "GEVUNet": "gev", "GEVTransformer": "gev"}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
