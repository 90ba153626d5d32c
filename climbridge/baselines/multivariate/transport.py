"""A multivariate correction: marginals from one corrector, dependence from optimal transport of normal scores."""

from functools import partial

import xarray as xr

from climbridge.baselines.multivariate.records import Layout
from climbridge.baselines.multivariate.reordering import Transport, TransportSettings
from climbridge.core.settings import settings
from climbridge.data.calendars import Days
from climbridge.methods.corrector import Corrector
from climbridge.methods.footprints import Footprint
from climbridge.methods.grouping import YearWindow


@settings
class GaussianTransport(TransportSettings, Corrector):
    """Correct each cell alone, then reorder its days so that cells and variables go together as in the reference.

    The new order is that of the normal scores z after a persistence filter and a Gaussian optimal transport:

        z' = m_O + T (z - m_H),    T = A^-1/2 (A^1/2 B A^1/2)^1/2 A^-1/2.

    m and A or B are the mean and the covariance of H or O, over all cells and variables, in one season. T is the linear
    map that turns A into B while moving the normal scores least. Values only trade places within one calendar month
    of a span of years, so each span's seasonal cycle and distributions are exactly those of `marginals`. The
    course of the seasons within a month is taken out of z, and the reference's is added to z'.

    Source: the method is this project's own. docs/explanation/corrections.md gives each step.
    """

    _needs_every_variable = True
    _follows_the_sun = True
    _aims = frozenset({"dependence"})

    @property
    def _transport(self) -> Transport:
        return Transport(self)

    def _fit(self, reference: xr.Dataset, historical: xr.Dataset) -> xr.Dataset:
        layout, transport = Layout.of(reference), self._transport
        self.marginals.fit(reference, historical)
        reference_values, historical_values = transport.training_values(reference, historical, layout)
        reference_z = transport.all_normal_scores(reference_values, layout)
        historical_z = transport.all_normal_scores(historical_values, layout)
        return transport.fit(reference_z, historical_z, historical_values, layout)

    def _windows_apart(self, days: Days) -> list[YearWindow]:
        return self._transport.windows_apart(days)

    def _footprint(self, reference: xr.Dataset, historical: xr.Dataset) -> Footprint:
        return self._transport.footprint(reference, historical)

    def _apply(self, run: xr.Dataset) -> xr.Dataset:
        move = partial(self._transport.move, state=self.state)
        return self._transport.reordered(run, self.state, move)
