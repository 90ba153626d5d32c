"""The training loop, devices, checkpoints and tiled inference. The models are in `climbridge.models`."""

from climbridge.core.exports import lazy_names
from climbridge.training.trainer import Trainer

# Released programs import the models from here.
_MODELS = ("UNIT", "Refiner", "PaperUNIT", "SuperResolution", "GEVMLP", "GEVUNet", "GEVTransformer")
__all__ = ["Trainer", *_MODELS]
__getattr__ = lazy_names(__name__, dict.fromkeys(_MODELS, "climbridge.models"))
