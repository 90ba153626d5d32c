"""Classical corrections and statistical models of extremes. Importing this does not import torch."""

from climbridge.baselines.cdft import CDFt
from climbridge.baselines.corrector import Corrector
from climbridge.baselines.delta import Delta, delta_change
from climbridge.baselines.gev.bootstrap import Bootstrap, return_levels
from climbridge.baselines.gev.interpolation import InterpolatedGEV
from climbridge.baselines.gev.local import LocalGEV
from climbridge.baselines.gev.model import ExtremesModel
from climbridge.baselines.gev.regression import GEVRegression
from climbridge.baselines.msbc import MSBC
from climbridge.baselines.multivariate.transport import GaussianTransport
from climbridge.baselines.qdm import QuantileDeltaMapping
from climbridge.baselines.quantile_mapping import QuantileMapping
from climbridge.baselines.scaling import LinearScaling
from climbridge.baselines.ssim import best_match_ssim
from climbridge.baselines.trends import NormalizationModule, TrendPreserving
from climbridge.core.settings import settings

__all__ = [
    "MSBC",
    "Bootstrap",
    "CDFt",
    "Corrector",
    "Delta",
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
