import pytest

from climbridge.baselines import (
    MSBC,
    CDFt,
    Delta,
    GaussianTransport,
    LinearScaling,
    NormalizationModule,
    QuantileDeltaMapping,
    QuantileMapping,
    TrendPreserving,
)
from climbridge.models import UNIT, Refiner

BARELY_TRAINED = {"steps": 2, "width": 4, "batch_size": 4, "validation_fraction": 0}
METHODS = {
    "qm": QuantileMapping,
    "qm_gamma": lambda: QuantileMapping(distribution="gamma_gamma"),
    "qdm": QuantileDeltaMapping,
    "delta": Delta,
    "scaling": LinearScaling,
    "cdft": CDFt,
    "msbc": MSBC,
    "msbc_nm": lambda: NormalizationModule(MSBC()),
    "msbc_trend": lambda: TrendPreserving(MSBC()),
    "transport": GaussianTransport,
    "transport_observed": lambda: GaussianTransport(dependence="observed", block_years=2),
    "refiner": lambda: Refiner(**BARELY_TRAINED),
    "unit": lambda: UNIT(**BARELY_TRAINED),
}


@pytest.fixture(params=METHODS)
def method(request):
    """The name of every corrector in turn, but for unit_paper, whose values are only as good as its training."""
    return request.param


@pytest.fixture
def make(method):
    return METHODS[method]
