"""Classical corrections and statistical models of extremes. Importing this does not import torch."""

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

__all__ = [
    "BCSD",
    "MSBC",
    "Bootstrap",
    "CDFt",
    "ConstructedAnalogues",
    "Corrector",
    "Delta",
    "Downscaler",
    "ExtremesModel",
    "GEVRegression",
    "GaussianTransport",
    "InterpolatedGEV",
    "LinearScaling",
    "LocalGEV",
    "NormalizationModule",
    "QuantileDeltaMapping",
    "QuantileMapping",
    "TrendPreserving",
    "best_match_ssim",
    "delta_change",
    "return_levels",
    "settings",
]
