"""What `data=ensemble` and `data=demo_design` stand for."""

from abc import ABC, abstractmethod
from dataclasses import field
from pathlib import Path
from typing import Annotated

import numpy as np
import pydantic
import xarray as xr

from climbridge.core.settings import Natural, Positive, settings
from climbridge.data.datasets.ensemble import synthetic
from climbridge.data.datasets.ensemble.annual import DAILY, Quantity, annual_maxima
from climbridge.data.datasets.ensemble.runs import Runs, open_runs
from climbridge.data.datasets.source import DataSource
from climbridge.data.io.paths import PathText, expand
from climbridge.data.io.read_options import ReadOptions
from climbridge.data.spatial.coordinates import Region


@settings
class DesignSource(DataSource, ABC):
    """A data set for design values."""

    period: tuple[int, int] | None = None
    """The years that the report answers for, as predict.py does unless it is told otherwise. By default they are the
    runs' last 30 years before 2100."""
    return_periods: Annotated[list[Positive], pydantic.Field(min_length=1)] = field(default_factory=lambda: [10, 100])
    """The return periods of the answer, in years."""

    @abstractmethod
    def open_reference(self) -> xr.DataArray:
        """Its `annual_maxima`."""

    @abstractmethod
    def open_runs(self) -> Runs:
        """The models' runs, which are not read yet."""

    @property
    def trained_run(self) -> Path | None:
        """The run directory of a model of extremes, if that takes the reference's place."""
        return None


@settings
class EnsembleFiles(DesignSource):
    """The user's own reference, and the runs of many models."""

    reference: PathText
    """The observations: a series, annual maxima, or the run directory of a model of extremes."""
    runs: PathText
    """A folder, glob or list with the models' historical and scenario runs, as series or as annual maxima."""
    warming: str | None = None
    """A file or table of the models' global mean temperature by year. Without it there are no warming levels."""
    baseline: tuple[int, int] = (1981, 2010)
    """The first and last year of the present."""
    scenario: str | None = None
    """Use only this scenario. By default each is fitted apart."""
    variable: Quantity = "pr"
    """`pr`, or for heat `tasmax` or `tas`."""
    hours: Positive | list[Positive] | None = None
    """The hours over which the reference's rain is added up, or was for ready-made maxima. By default it is 24.
    Several, as in [1,6,24], give intensity-duration-frequency curves."""
    sliding: bool = False
    """Raise the reference's totals over fixed days or hours to those of sliding windows: one day's by 13%."""
    months: list[Annotated[int, pydantic.Field(ge=1, le=12)]] | None = None
    """Use only these months of a series, as in [6,7,8]."""
    target: str | None = None
    """The variable or column of ready-made maxima, if it is not `pr_max` or `tasmax_max`."""
    region: Region | None = None
    """[south,north,west,east] in degrees, of the reference."""
    reference_options: ReadOptions = field(default_factory=ReadOptions)
    """How to read the reference."""
    model_options: ReadOptions = field(default_factory=ReadOptions)
    """How to read the runs."""

    @property
    def paths(self) -> list[PathText]:
        """Of a trained run, its model's settings stand for it."""
        reference = str(self.trained_run / "model" / "model.json") if self.trained_run else self.reference
        return [reference, self.runs, *filter(None, [self.warming])]

    @property
    def trained_run(self) -> Path | None:
        """The reference, if it is a run directory."""
        is_run = isinstance(self.reference, str) and Path(self.reference, "run.json").exists()
        return Path(str(self.reference)) if is_run else None

    @property
    def durations(self) -> list[float]:
        """The `hours` that are given, from the shortest on."""
        return sorted(self.hours) if isinstance(self.hours, list) else [self.hours] if self.hours else []

    def open_reference(self) -> xr.DataArray:
        """Its `annual_maxima`."""
        return annual_maxima(
            self.reference,
            self.variable,
            hours=self.durations,
            months=self.months,
            sliding=self.sliding,
            target=self.target,
            region=self.region,
            options=self.reference_options,
        )

    def open_runs(self) -> Runs:
        """The reference and the warming may lie among them."""
        others = {path.resolve() for source in (self.paths[0], *self.paths[2:]) for path in expand(source)}
        return open_runs(
            [path for path in expand(self.runs) if path.resolve() not in others],
            self.variable,
            warming=self.warming,
            baseline=self.baseline,
            scenario=self.scenario,
            months=self.months,
            target=self.target,
            options=self.model_options,
        )


@settings
class DemoDesign(DesignSource):
    """Synthetic maxima round a mountain, and eight coarse models whose rain grows most in the north."""

    seed: Natural = 0
    """The seed of the synthetic weather."""

    synthetic = True

    def open_reference(self) -> xr.DataArray:
        """Thirty years on a fine grid."""
        lat, lon, years = np.arange(42, 50, 0.25), np.arange(2, 14, 0.25), np.arange(1981, 2011)
        mountain = np.exp(-(((lat[:, None] - 46) / 1.5) ** 2) - ((lon - 8) / 3) ** 2)
        climate = synthetic.Climate(lat, lon, loc=35 + 40 * mountain, rate=_rate(lat))
        rng = np.random.default_rng([self.seed, 0])
        return annual_maxima(
            climate.maxima(rng, years, synthetic.warming_over_baseline(1, years), storm=3), hours=[DAILY]
        )

    def open_runs(self) -> Runs:
        """Each model has its own grid, warming and rate."""
        rng, climates = np.random.default_rng([self.seed, 1]), []
        for spacing in np.linspace(0.8, 1.5, 8):
            lat, lon = np.arange(39, 53, spacing), np.arange(-1, 17, spacing)
            climates.append(synthetic.Climate(lat, lon, loc=30, rate=_rate(lat) + rng.normal(0, 0.01)))
        runs, warming = synthetic.models(rng, climates, rng.uniform(0.8, 1.3, len(climates)), storm=0.7)
        return open_runs(runs, warming=warming)


def _rate(lat: np.ndarray) -> np.ndarray:
    return 0.05 + 0.009 * (lat[:, None] - 46)
