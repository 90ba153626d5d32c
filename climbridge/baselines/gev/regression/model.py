"""GEV regression: Berthier's GLM, VGLM and VGAM."""

import dataclasses
import json
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
import pydantic
import xarray as xr
from scipy import linalg

from climbridge.baselines.gev.regression.inference import Inference, infer
from climbridge.baselines.gev.regression.newton import Problem
from climbridge.baselines.gev.regression.smoothing import choose_penalty
from climbridge.baselines.gev.regression.terms import Term, parse
from climbridge.core.kernels.gev_likelihood import FLAT, LOSS
from climbridge.core.settings import Positive, settings
from climbridge.methods.extremes.model import CensoredModel, as_parameters
from climbridge.methods.extremes.sample import MaximaRows, MaximaSample

_ROWS_AT_ONCE = 50_000  # of a design matrix in prediction


@settings
class GEVRegression(CensoredModel):
    """A GEV whose location and log scale are sums of terms in the predictors, fitted by maximum likelihood.

        loc = a_0 + f_1(x_1) + f_2(x_2) + ...
        ln scale = b_0 + g_1(x_1) + g_2(x_2) + ...

    The shape is constant. A term is a predictor, a spline `s(name)` or a surface `s(name:name)`. `*` stands for every
    predictor and "1" for none. So a GLM is scale="1", a VGLM is the default, and a VGAM is "s(*)" for both.

    Source: Berthier, section 3.1.
    """

    location: str = "*"
    """The location's formula, such as "lon + s(elevation) + s(lon:lat)", or the name of one from Berthier's table 1."""
    scale: str = "*"
    """The formula of the log of the scale. With "1" it is constant."""
    spline_size: Annotated[int, pydantic.Field(ge=4)] = 10
    """The number of basis functions of each spline."""
    shape_prior: tuple[float, Positive] | None = None
    """The mean and the standard deviation of a normal prior on the shape. For rain, [0.1,0.12] is usual."""

    @property
    def summary(self) -> dict[str, Any]:
        """The log-likelihood, AIC, BIC and TIC, and the coefficients with plain and sandwich standard errors.

        The TIC and the sandwich add up gradients within each year, so they allow for places that share storms.
        """
        return json.loads(self.state.attrs["summary"])

    def _fit(self, train: MaximaSample, validation: MaximaSample | None) -> xr.Dataset:
        rows = train.rows()
        centre, spread, shape = rows.pooled_fit()
        design = self._design(rows, train.names, centre, spread)
        problem = dataclasses.replace(design.problem(rows), prior=self.shape_prior or FLAT)

        # Start from the pooled fit, or from its Gumbel if a maximum lies outside that fit's support.
        start = np.append(np.zeros(problem.size - 1), shape)
        if not np.isfinite(problem.terms(start)[LOSS]).all():
            start[-1] = 0

        penalty = np.zeros((problem.size, problem.size))
        if penalties := design.penalties():
            held_back = design.problem(validation.rows()) if validation else None
            penalty, start = choose_penalty(problem, start, penalties, held_back, rows.years)
        coefficients, hessian = problem.solve(start, penalty)

        inference = infer(problem, coefficients, hessian, penalty, rows.years, np.log(spread))
        summary = {**inference.criteria, "coefficients": _table(design, train.names, coefficients, inference)}
        state = design.as_state().assign(coefficients=("coefficient", coefficients))
        return state.assign_attrs(summary=json.dumps(summary))

    def _design(self, rows: MaximaRows, names: list[str], centre: float, spread: float) -> "_Design":
        some_rows = rows.features[:: 1 + len(rows.y) // _ROWS_AT_ONCE]
        distinct = [len(np.unique(column)) for column in some_rows.T]
        extent = np.ptp(rows.features, axis=0)
        return _Design(
            loc_terms=parse(self.location, names, distinct, "location"),
            scale_terms=parse(self.scale, names, distinct, "scale"),
            spline_size=self.spline_size,
            lowest=rows.features.min(0),
            extent=np.where(extent > 0, extent, 1),
            centre=centre,
            spread=spread,
        )

    def _predict(self, predictors: xr.Dataset) -> xr.Dataset:
        design = _Design.from_state(self.state, self.spline_size)
        features, like = self._features(predictors)
        locs, scales = [], []
        for batch in np.array_split(features.reshape(like.size, -1), 1 + like.size // _ROWS_AT_ONCE):
            no_maxima = MaximaRows(np.empty(0), batch, np.empty(0), np.empty(0))
            loc, log_scale, shape = design.problem(no_maxima).parameters(self.state.coefficients.values)
            locs.append(design.centre + design.spread * loc)
            scales.append(design.spread * np.exp(log_scale))
        return as_parameters(like, np.concatenate(locs), np.concatenate(scales), shape)


@dataclass(frozen=True)
class _Design:
    """The terms of both formulas, and the units in which they are fitted."""

    loc_terms: list[Term]
    scale_terms: list[Term]
    spline_size: int
    lowest: np.ndarray  # a predictor is fitted as (x - lowest) / extent, which runs from 0 to 1
    extent: np.ndarray
    centre: float  # a maximum is fitted as (y - centre) / spread
    spread: float

    def problem(self, rows: MaximaRows) -> Problem:
        y, thresholds = ((values - self.centre) / self.spread for values in (rows.y, rows.thresholds))
        x = (rows.features - self.lowest) / self.extent

        def matrix(terms: list[Term]) -> np.ndarray:
            return np.column_stack([np.ones(len(x)), *(term.basis(x, self.spline_size) for term in terms)])

        return Problem(y, matrix(self.loc_terms), matrix(self.scale_terms), thresholds)

    def penalties(self) -> list[np.ndarray]:
        """For each spline, its roughness as a matrix over all coefficients."""
        constant = np.zeros((1, 1))
        loc = [term.penalty(self.spline_size) for term in self.loc_terms]
        scale = [term.penalty(self.spline_size) for term in self.scale_terms]
        diagonal = [constant, *loc, constant, *scale, constant]  # with the two intercepts and the shape
        splines = [matrix for matrix in diagonal if matrix.any()]
        return [linalg.block_diag(*(matrix * (matrix is spline) for matrix in diagonal)) for spline in splines]

    def as_state(self) -> xr.Dataset:
        terms = [list(map(dataclasses.asdict, formula)) for formula in (self.loc_terms, self.scale_terms)]
        ranges = {"lowest": ("predictor", self.lowest), "extent": ("predictor", self.extent)}
        return xr.Dataset(ranges, attrs={"centre": self.centre, "spread": self.spread, "terms": json.dumps(terms)})

    @classmethod
    def from_state(cls, state: xr.Dataset, spline_size: int) -> Self:
        loc_terms, scale_terms = (
            [Term(tuple(term["columns"]), term["smooth"]) for term in formula]
            for formula in json.loads(state.attrs["terms"])
        )
        centre, spread = state.attrs["centre"], state.attrs["spread"]
        return cls(loc_terms, scale_terms, spline_size, state.lowest.values, state.extent.values, centre, spread)


def _table(
    design: _Design, names: list[str], coefficients: np.ndarray, inference: Inference
) -> dict[str, dict[str, float]]:
    """The intercepts, the slopes of linear terms and the shape, in the data's own units.

    Each is w'b + offset for the coefficients b, so its variance is w' covariance w.
    """
    offsets = {"loc": design.centre, "log_scale": np.log(design.spread)}
    table = {}
    for name, weights in _weights_in_own_units(design, names, len(coefficients)).items():
        table[name] = {
            "estimate": float(weights @ coefficients + offsets.get(name, 0)),
            "standard_error": float(np.sqrt(weights @ inference.covariance @ weights)),
            "sandwich_error": float(np.sqrt(weights @ inference.sandwich @ weights)),
        }
    return table


def _weights_in_own_units(design: _Design, names: list[str], count: int) -> dict[str, np.ndarray]:
    picks = np.eye(count)  # row k picks coefficient k
    weights = {}
    k = 0
    for parameter, terms, unit in (("loc", design.loc_terms, design.spread), ("log_scale", design.scale_terms, 1.0)):
        weights[parameter] = unit * picks[k]
        k += 1
        for term in terms:
            if not term.smooth:
                (column,) = term.columns
                slope = unit * picks[k] / design.extent[column]
                weights[f"{parameter}.{names[column]}"] = slope
                # The term was fitted about the middle of its range, and the intercept is given at zero.
                middle = design.lowest[column] + design.extent[column] / 2
                weights[parameter] = weights[parameter] - slope * middle
            k += len(term.penalty(design.spline_size))
    return weights | {"shape": picks[-1]}
