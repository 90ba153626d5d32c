"""The protocol for models of maxima: which fits are made, and their predictions side by side."""

import dataclasses
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from climbridge.baselines import ExtremesModel, GEVRegression
from climbridge.core.errors import ClimbridgeError
from climbridge.data.datasets import splits
from climbridge.data.datasets.maxima import MaximaData, MaximaSource
from climbridge.data.io.maxima_files import SPLITS
from climbridge.data.spatial.grids import Grid
from climbridge.evaluation.protocols import MAIN, KFold, PerfectModel, Split
from climbridge.evaluation.scores.maxima import Outcomes, on_maxima
from climbridge.methods.extremes.model import learn
from climbridge.methods.extremes.sample import MaximaSample

POOLED, TRUTH = "no predictors", "truth"  # the names of two methods that the report adds
FUTURE = "future"  # the name of the fit to the future period


@dataclass(frozen=True)
class Variant:
    """One training set of a source of maxima. The main one has the defaults."""

    fold: int | None = None
    future: bool = False
    hours: int | None = None  # the duration, if the source has several

    def open(self, source: MaximaSource) -> MaximaData:
        """That set's data."""
        return source.by_duration()[self.hours].open(self.future, self.fold)


def variants(source: MaximaSource, protocol: Split) -> dict[str, Variant]:
    """Each fit by its name: the main one, the other spatial folds, and the future for the robustness gap.

    With several durations, each has all of those. The shortest one's have the plain names.
    """
    if isinstance(protocol, PerfectModel):
        raise ClimbridgeError("protocol=perfect_model is for daily fields. Use protocol=split or protocol=kfold.")
    found = {MAIN: Variant()}
    if isinstance(protocol, KFold):
        if source.split != "blocks":
            raise ClimbridgeError(
                "For maxima, protocol=kfold runs through the data.folds spatial folds. Add data.split=blocks."
            )
        found |= {f"fold-{fold}": Variant(fold) for fold in range(source.folds) if fold != source.fold}
    if source.has_future:
        found[FUTURE] = Variant(future=True)
    by_name = {}
    for number, hours in enumerate(source.by_duration()):
        for name, variant in found.items():
            full_name = "-".join(filter(None, [f"{hours}-hours" if number else "", name]))
            by_name[full_name] = dataclasses.replace(variant, hours=hours)
    return by_name


def fit_to(data: MaximaData, model: ExtremesModel) -> ExtremesModel:
    """Fit a model to the training maxima. The test maxima are blanked before it sees anything."""
    validation = (data.only(splits.VALIDATION), data.predictors)
    return model.fit(data.only(splits.TRAIN), data.predictors, names=data.names, validation=validation)


def pooled_model(data: MaximaData) -> ExtremesModel:
    """One GEV for all places, against which skill is measured."""
    model = GEVRegression(location="1", scale="1")
    train = MaximaSample(data.only(splits.TRAIN), data.predictors, data.names)
    learn(model, train, None)  # without a review: nobody need be warned of this model
    return model


def have_same_test(a: MaximaData, b: MaximaData) -> bool:
    """Whether two data sets hold out the very same maxima."""
    return a.maxima.shape == b.maxima.shape and np.array_equal(a.only(splits.TEST), b.only(splits.TEST), equal_nan=True)


@dataclass
class Predictions:
    """Maxima as (time, *space), the split of each, and every method's parameters."""

    maxima: xr.DataArray
    split: xr.DataArray
    methods: dict[str, xr.Dataset]
    blocks_per_year: float = 1
    notes: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, data: MaximaData, methods: dict[str, xr.Dataset]) -> Self:
        """The methods' parameters for `data`, and the true ones if they are known."""
        truth = {TRUTH: data.truth} if data.truth else {}
        return cls(data.maxima, data.split, methods | truth, data.blocks_per_year)

    def with_fold(self, fold: "Predictions") -> "Predictions":
        """Also test on another fold's test places, with that fold's predictions. Only test places then count."""
        in_fold = fold.split == splits.TEST
        methods = {
            name: xr.where(in_fold, fold.methods[name], parameters, keep_attrs=True)
            for name, parameters in self.methods.items()
        }
        split = xr.where(in_fold | (self.split == splits.TEST), splits.TEST, splits.UNUSED)
        return Predictions(self.maxima, split, methods, self.blocks_per_year)

    @cached_property
    def grid(self) -> Grid:
        """The places of the maxima."""
        return Grid.of(self.maxima)

    @cached_property
    def outcomes(self) -> dict[str, dict[str, Outcomes]]:
        """By split and then by method, on the maxima that every method predicts."""
        known = np.isfinite(self.maxima.values)
        for parameters in self.methods.values():
            known &= np.isfinite(on_maxima(parameters["loc"], self.maxima))
        if not known.any():
            raise ClimbridgeError("No maximum has a prediction from every method. Check the predictors for gaps.")
        outcomes = {}
        for code, split in enumerate(SPLITS):
            mask = known & (on_maxima(self.split, self.maxima) == code)
            if mask.any():
                outcomes[split] = {
                    name: Outcomes.of(self.maxima, parameters, mask, self.grid.areas)
                    for name, parameters in self.methods.items()
                }
        return outcomes

    @property
    def last_split(self) -> str:
        """The most held-out split that has maxima, which is usually "test"."""
        return list(self.outcomes)[-1]

    @property
    def units(self) -> str:
        """The units of the maxima."""
        return self.maxima.attrs.get("units", "")


class FuturePredictions(NamedTuple):
    """The future period as predicted by the models of the present, and by models that were trained on it."""

    carried: Predictions
    retrained: Predictions
