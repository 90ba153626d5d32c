"""GEV regression: the report's GLM, VGLM and VGAM."""

import json
from typing import Annotated, Any

import numpy as np
import pydantic
import xarray as xr
from scipy import linalg

from climbridge.baselines.gev import formulas
from climbridge.baselines.gev.model import Cases, ExtremesModel, as_parameters, pooled_fit
from climbridge.baselines.gev.newton import Problem, pseudo_inverse
from climbridge.baselines.gev.terms import Term, parse
from climbridge.core.resources import progress
from climbridge.core.settings import settings

_STIFFENINGS = 10.0 ** np.arange(0, 4.5, 0.5)


@settings
class GEVRegression(ExtremesModel):
    """The location and the log of the scale follow formulas in the predictors, and the shape is constant.

    A term is a predictor, a spline `s(name)` or a surface `s(name:name)`; `*` stands for every predictor and "1" for
    none. So a GLM is scale="1", a VGLM is the default, and a VGAM is "s(*)" for both.
    """

    location: str = "*"
    scale: str = "*"
    spline_size: Annotated[int, pydantic.Field(ge=4)] = 10

    def _design(self, features: np.ndarray, y: np.ndarray, state: xr.Dataset) -> Problem:
        x = (features - state.lowest.values) / state.extent.values
        matrices = [
            np.column_stack([np.ones(len(x)), *(term.basis(x, self.spline_size) for term in terms)])
            for terms in _terms(state)
        ]
        return Problem((y - state.attrs["centre"]) / state.attrs["spread"], *matrices)

    def _fit(self, train: Cases, validation: Cases | None) -> xr.Dataset:
        y, features, years = train.rows()
        distinct = [len(np.unique(column[:: 1 + len(y) // 50_000])) for column in features.T]
        terms = [parse(getattr(self, key), train.names, distinct, key) for key in ("location", "scale")]
        centre, spread, shape = pooled_fit(y)
        extent = np.ptp(features, axis=0)
        state = xr.Dataset(
            {"lowest": ("predictor", features.min(0)), "extent": ("predictor", np.where(extent > 0, extent, 1))},
            attrs={"centre": centre, "spread": spread, "terms": json.dumps([[vars(t) for t in own] for own in terms])},
        )
        problem = self._design(features, y, state)
        size = problem.loc.shape[1] + problem.log_scale.shape[1] + 1
        start = np.append(np.zeros(size - 1), shape)
        start[-1] *= np.isfinite(problem.terms(start)[0]).all()
        penalties = self._penalties(terms)
        penalty = np.zeros((size, size))
        if penalties:
            start, penalty = _restricted_likelihood_penalty(problem, start, penalties)
            held = self._design(*validation.rows()[1::-1], state) if validation else None
            start, penalty = _stiffen(problem, start, penalty, held, years)
        coefficients, hessian = problem.solve(start, penalty)
        criteria, *covariances = _inference(problem, coefficients, hessian, penalty, years, np.log(spread))
        summary = criteria | {"coefficients": self._table(train.names, state, coefficients, covariances)}
        return state.assign(coefficients=("coefficient", coefficients)).assign_attrs(summary=json.dumps(summary))

    def _blocks(self, terms: list[Term]) -> list[np.ndarray]:
        """The penalty of the intercept and of each term."""
        return [np.zeros((1, 1)), *(t.penalty(self.spline_size) if t.smooth else np.zeros((1, 1)) for t in terms)]

    def _penalties(self, terms: list[list[Term]]) -> list[np.ndarray]:
        blocks = [*self._blocks(terms[0]), *self._blocks(terms[1]), np.zeros((1, 1))]
        return [linalg.block_diag(*(b * (b is own) for b in blocks)) for own in blocks if own.any()]

    def _table(
        self, names: list[str], state: xr.Dataset, coefficients: np.ndarray, covariances: list[np.ndarray]
    ) -> dict[str, dict[str, float]]:
        """The intercepts, the linear terms and the shape, in the data's own units."""
        rows, offsets, unit, at = {}, {}, np.eye(len(coefficients)), 0
        spread = state.attrs["spread"]
        for part, terms, factor in zip(("loc", "log_scale"), _terms(state), (spread, 1.0)):
            rows[part], offsets[part] = factor * unit[at], state.attrs["centre"] if part == "loc" else np.log(spread)
            at += 1
            for term, block in zip(terms, self._blocks(terms)[1:]):
                if not term.smooth:
                    lowest, extent = (state[key].values[term.columns[0]] for key in ("lowest", "extent"))
                    slope = rows[f"{part}.{names[term.columns[0]]}"] = factor * unit[at] / extent
                    rows[part] = rows[part] - slope * (lowest + extent / 2)
                at += len(block)
        return {
            name: {
                "estimate": float(row @ coefficients + offsets.get(name, 0)),
                "standard_error": float(np.sqrt(row @ covariances[0] @ row)),
                "sandwich_error": float(np.sqrt(row @ covariances[1] @ row)),
            }
            for name, row in (rows | {"shape": unit[-1]}).items()
        }

    @property
    def summary(self) -> dict[str, Any]:
        """The log-likelihood, AIC, BIC and TIC, and the coefficients with plain and sandwich standard errors.

        The TIC and the sandwich add up scores within each year, so they allow for places that share storms.
        """
        return json.loads(self.state.attrs["summary"])

    def _predict(self, predictors: xr.Dataset) -> xr.Dataset:
        features, like = self._features(predictors)
        features = features.reshape(like.size, -1)
        parts = [
            self._design(part, np.empty(0), self.state) for part in np.array_split(features, 1 + like.size // 50_000)
        ]
        loc, log_scale, shape = zip(*(part.parameters(self.state.coefficients.values) for part in parts))
        centre, spread = self.state.attrs["centre"], self.state.attrs["spread"]
        return as_parameters(
            like, centre + spread * np.concatenate(loc), spread * np.exp(np.concatenate(log_scale)), shape[0]
        )


def _terms(state: xr.Dataset) -> list[list[Term]]:
    return [[Term(tuple(t["columns"]), t["smooth"]) for t in own] for own in json.loads(state.attrs["terms"])]


def _restricted_likelihood_penalty(
    problem: Problem, start: np.ndarray, penalties: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """A smoothness for each spline, by the Fellner-Schall iteration (Wood and Fasiolo, 2017)."""
    stack, weights = np.array(penalties), np.full(len(penalties), 100.0)
    ranks = np.linalg.matrix_rank(stack, hermitian=True)
    for _ in progress(range(25), desc="smoothing"):
        penalty = np.tensordot(weights, stack, 1)
        start, hessian = problem.solve(start, penalty)
        freedom = ranks - weights * np.einsum("ij,kij->k", pseudo_inverse(hessian + penalty), stack)
        updated = (freedom.clip(min=1e-6) / (start @ stack @ start + 1e-12)).clip(1e-2, 1e6)
        if (np.abs(np.log(updated / weights)) * freedom).max() < 0.1:
            break
        weights = updated
    return start, penalty


def _stiffen(
    problem: Problem, start: np.ndarray, penalty: np.ndarray, held: Problem | None, years: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The likelihood takes all maxima as independent, and so smooths too little. Validation data or TIC mends that."""
    fits = []
    for factor in _STIFFENINGS:
        start, hessian = problem.solve(start, factor * penalty)
        if held:
            loc, log_scale, shape = held.parameters(start)
            score = float(formulas.crps(held.y, loc, np.exp(log_scale), shape).mean())
        else:
            score = _inference(problem, start, hessian, factor * penalty, years, 0)[0]["tic"]
        fits.append((score, start, factor * penalty))
    return min(fits, key=lambda fit: fit[0])[1:]


def _inference(
    problem: Problem,
    coefficients: np.ndarray,
    hessian: np.ndarray,
    penalty: np.ndarray,
    years: np.ndarray,
    log_unit: float,
) -> tuple[dict[str, Any], np.ndarray, np.ndarray]:
    """Information criteria, H^-1, and the sandwich H^-1 J H^-1. TIC = -2 log L + 2 tr(J H^-1)."""
    terms, n = problem.terms(coefficients), len(years)
    order = np.argsort(years, kind="stable")
    yearly = np.add.reduceat(problem.scores(terms)[order], np.unique(years[order], return_index=True)[1])
    inverse, variability = pseudo_inverse(hessian + penalty), yearly.T @ yearly
    deviance, freedom = 2 * float(terms[0].sum() + n * log_unit), float(np.trace(inverse @ hessian))
    criteria = {
        "maxima": n,
        "log_likelihood": -deviance / 2,
        "degrees_of_freedom": freedom,
        "aic": deviance + 2 * freedom,
        "bic": deviance + float(np.log(n)) * freedom,
        "tic": deviance + 2 * float(np.trace(variability @ inverse)),
    }
    return criteria, inverse, inverse @ variability @ inverse
