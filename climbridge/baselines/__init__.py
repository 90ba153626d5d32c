"""Classical corrections and statistical models of extremes. Importing this does not import torch."""

from typing import TYPE_CHECKING

from climbridge.core.exports import lazy_names

# ruff: noqa: F401
if TYPE_CHECKING:  # for editors and type checkers only
    from climbridge.baselines.cellwise.cdft import CDFt
    from climbridge.baselines.cellwise.delta import Delta, delta_change
    from climbridge.baselines.cellwise.msbc import MSBC
    from climbridge.baselines.cellwise.qdm import QuantileDeltaMapping
    from climbridge.baselines.cellwise.quantile_mapping import QuantileMapping
    from climbridge.baselines.cellwise.scaling import LinearScaling
    from climbridge.baselines.downscaling.analogues import ConstructedAnalogues
    from climbridge.baselines.downscaling.bcsd import BCSD
    from climbridge.baselines.gev.bootstrap import Bootstrap
    from climbridge.baselines.gev.interpolation import InterpolatedGEV
    from climbridge.baselines.gev.local import LocalGEV
    from climbridge.baselines.gev.regression.model import GEVRegression
    from climbridge.baselines.multivariate.transport import GaussianTransport
    from climbridge.baselines.trends import NormalizationModule, TrendPreserving
    from climbridge.core.kernels.ssim import best_match_ssim
    from climbridge.core.settings import settings
    from climbridge.methods.corrector import Corrector
    from climbridge.methods.downscaling.downscaler import Downscaler
    from climbridge.methods.extremes.levels import return_levels
    from climbridge.methods.extremes.model import ExtremesModel

MODULES = {
    "CDFt": ".cellwise.cdft",
    "Delta": ".cellwise.delta",
    "delta_change": ".cellwise.delta",
    "MSBC": ".cellwise.msbc",
    "QuantileDeltaMapping": ".cellwise.qdm",
    "QuantileMapping": ".cellwise.quantile_mapping",
    "LinearScaling": ".cellwise.scaling",
    "ConstructedAnalogues": ".downscaling.analogues",
    "BCSD": ".downscaling.bcsd",
    "Bootstrap": ".gev.bootstrap",
    "InterpolatedGEV": ".gev.interpolation",
    "LocalGEV": ".gev.local",
    "GEVRegression": ".gev.regression.model",
    "GaussianTransport": ".multivariate.transport",
    "NormalizationModule": ".trends",
    "TrendPreserving": ".trends",
    "best_match_ssim": "climbridge.core.kernels.ssim",
    "settings": "climbridge.core.settings",
    "Corrector": "climbridge.methods.corrector",
    "Downscaler": "climbridge.methods.downscaling.downscaler",
    "return_levels": "climbridge.methods.extremes.levels",
    "ExtremesModel": "climbridge.methods.extremes.model",
}
__all__ = [*MODULES]
__getattr__ = lazy_names(__name__, MODULES)
