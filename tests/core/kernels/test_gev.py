"""The GEV's formulas and likelihood, against scipy and R."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from climbridge.core.kernels import gev, gev_likelihood


@pytest.mark.parametrize("shape", [-0.3, -1e-5, 0.0, 2e-4, 0.4])
def test_formulas_and_derivatives_agree_with_scipy(shape):
    y, law = np.array([-1.2, 0.1, 2.5]), stats.genextreme(-shape, 0.2, 1.3)
    np.testing.assert_allclose(gev.log_density(y, 0.2, 1.3, shape), law.logpdf(y))
    np.testing.assert_allclose(gev.quantile(gev.cdf(y, 0.2, 1.3, shape), 0.2, 1.3, shape), y)
    for value in y:
        terms = lambda p: gev_likelihood.derivatives(np.array([value]), np.array([True]), p[:1], p[1:2], p[2])[:, 0]  # noqa: B023, E731
        at = np.array([0.2, np.log(1.3), shape])
        slopes = optimize.approx_fprime(at, terms, 1e-7)
        assert terms(at)[0] == pytest.approx(-law.logpdf(value))
        np.testing.assert_allclose(terms(at)[1:], [*slopes[0], *slopes[1:4][np.triu_indices(3)]], atol=2e-4, rtol=1e-4)


@pytest.mark.parametrize(("shape", "expected"), [(0.0, 0.276440963), (0.7, 0.458044365), (-0.7, 0.207621488)])
def test_crps_matches_r(shape, expected):
    assert gev.crps(0.3, 0, 1, shape) == pytest.approx(expected, abs=1e-8)


def test_cell_fits_are_as_likely_as_scipys():
    y = stats.genextreme(-0.1, 20, 6).rvs((40, 25), random_state=0)
    fits = gev_likelihood.fit_cells(y)
    theirs = [stats.genextreme.logpdf(cell, *stats.genextreme.fit(cell)).sum() for cell in y.T]
    assert (fits.status == gev_likelihood.FITTED).all() and (
        gev.log_density(y, fits.loc, fits.scale, fits.shape).sum(0) > np.array(theirs) - 1e-6
    ).all()


@pytest.mark.parametrize("shape", [-0.3, 0.0, 0.25])
def test_the_tail_crps_is_its_integral(shape):
    law = stats.genextreme(-shape, 10, 3)
    for y, threshold in ((8.0, 12.0), (15.0, 12.0), (15.0, -50.0)):
        start = max(y, threshold)
        below, _ = integrate.quad(lambda x: law.cdf(x) ** 2, threshold, start, points=[10] if threshold < 10 else None)
        above, _ = integrate.quad(lambda x: law.sf(x) ** 2, start, np.inf)
        assert gev.tail_crps(y, threshold, 10, 3, shape) == pytest.approx(below + above, abs=1e-5)
    assert gev.tail_crps(9, -np.inf, 10, 3, shape) == gev.crps(9, 10, 3, shape)
