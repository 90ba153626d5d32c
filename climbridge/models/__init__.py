"""This project's own methods, each whole in one folder. Each is imported, with torch, when it is named."""

from typing import TYPE_CHECKING

from climbridge.core.exports import lazy_names

# ruff: noqa: F401
if TYPE_CHECKING:  # for editors and type checkers only
    from climbridge.models.change.model import GEVChange
    from climbridge.models.gev.models import GEVMLP, GEVTransformer, GEVUNet
    from climbridge.models.superres.model import SuperResolution
    from climbridge.models.unit.paper.model import PaperUNIT
    from climbridge.models.unit.refiner import Refiner
    from climbridge.models.unit.unit import UNIT

MODULES = {
    "UNIT": ".unit.unit",
    "Refiner": ".unit.refiner",
    "PaperUNIT": ".unit.paper.model",
    "SuperResolution": ".superres.model",
    "GEVChange": ".change.model",
    "GEVMLP": ".gev.models",
    "GEVUNet": ".gev.models",
    "GEVTransformer": ".gev.models",
}
__all__ = [*MODULES]
__getattr__ = lazy_names(__name__, MODULES)
