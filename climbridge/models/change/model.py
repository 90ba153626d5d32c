"""Design values for a warmer climate: the reference's return levels, times many models' change in them."""

import json
from collections.abc import Sequence
from typing import Annotated, Self, TypedDict

import numpy as np
import pydantic
import xarray as xr

from climbridge.core.cautions import collected, warn
from climbridge.core.errors import ClimbridgeError
from climbridge.core.fitted import Fitted
from climbridge.core.kernels.gev_likelihood import FEWEST
from climbridge.core.resources import progress
from climbridge.core.settings import Positive, settings
from climbridge.data.calendars import Period, period_bounds
from climbridge.data.datasets.ensemble.annual import DAILY
from climbridge.data.datasets.ensemble.names import experiment_name
from climbridge.data.datasets.ensemble.runs import Runs
from climbridge.data.spatial.grids import Grid
from climbridge.methods.extremes.levels import return_levels
from climbridge.models.change import projections
from climbridge.models.change.answer import answer, as_curves, on_grid
from climbridge.models.change.ensemble import Change, change_of
from climbridge.models.change.pooling import mean_of
from climbridge.models.change.present import fit_present, present_levels
from climbridge.models.change.rules import HEAT, RAIN, Rule

_FEW_MODELS = 5  # with fewer, the spread between models rests mostly on its prior
_OLDEST_YEAR = 1700  # a table without years has its rows counted from 0


class Layout(TypedDict):
    """What a fitted model remembers besides its arrays."""

    variable: str
    units: str
    dims: dict[str, int]  # of the reference's places
    baseline: tuple[int, int]
    has_warming: bool
    sliding: bool
    reference: str  # in words


@settings
class GEVChange(Fitted):
    """Future return levels, with a 90% interval: the reference's own levels, changed as many models' are.

        future level = present level * exp(mean over models of ln(model's future level / model's present level))

    Each model's whole run gets one GEV whose location and scale grow with its global warming W, as exp(b W) and
    exp((b + c) W). Neighbouring cells share b and c, and the models share c, as far as their scatter looks like chance.
    For temperature, differences take the place of factors.

    The interval joins the reference's sampling error, the models', and the spread between the models.

    Source: the method is this project's own. docs/explanation/design.md gives each step.
    """

    shape_prior: tuple[float, Positive] | None = None
    """The mean and the standard deviation of a normal prior on the reference's shape. By default it is [0.11,0.07] for
    rain, and [-0.2,0.1] for temperature."""
    subdaily_rate: Annotated[float, pydantic.Field(gt=-0.5, lt=0.5)] | None = None
    """The growth a degree of global warming, such as 0.07, for durations under a day that a model does not resolve. By
    default they get its daily change."""

    def fit(self, reference: xr.DataArray | xr.Dataset, runs: Runs) -> Self:
        """Learn from the reference's `annual_maxima` and from `open_runs`, and return this model.

        In the place of maxima, `reference` may be what any model of extremes predicts for the present. That is taken
        to be for 24 hours, unless it has a `duration`.
        """
        if not isinstance(runs, Runs):
            raise ClimbridgeError("`runs` must be what open_runs gives.")
        reference = _with_durations(reference, runs.variable)
        rule, hours = _rule(runs.variable), reference.duration.values.tolist()
        first = reference if isinstance(reference, xr.DataArray) else reference["loc"]
        field = first.isel(dict.fromkeys(("year", "time", "duration"), 0), drop=True, missing_dims="ignore")
        grid = Grid.within(reference, field.dims, field.shape)
        with collected(hears_inner=False) as of_fit:
            fits = _fit_projections(runs, grid, hours, rule)
            if isinstance(reference, xr.DataArray):
                present, words = self._fit_present(reference, fits, rule)
            else:
                present, words = _given_present(reference, grid), "a trained model of extremes"
            layout = Layout(
                variable=runs.variable,
                units=first.attrs.get("units", "mm"),
                dims=dict(zip(map(str, grid.dims), grid.shape)),
                baseline=runs.baseline,
                has_warming=runs.projections[0].warming.is_modelled,
                sliding=bool(first.attrs.get("sliding")),
                reference=words + (f", in the months {list(runs.months)}" if runs.months else ""),
            )
        coords = {name: coord.variable for name, coord in grid.coords.coords.items()}
        state = xr.merge([_prefixed(fits, "runs."), _prefixed(present, "present.")])
        self._state = state.assign_coords(coords).assign_attrs(layout=json.dumps(layout))
        self._keep_cautions(of_fit)
        return self

    def _fit_present(self, maxima: xr.DataArray, fits: xr.Dataset, rule: Rule) -> tuple[xr.Dataset, str]:
        """Each year is first moved to the baseline's climate by the models' mean rate, so that all years can serve."""
        values, years = maxima.values.reshape(*maxima.shape[:2], -1).astype(float), maxima.year.values
        if years.min() < _OLDEST_YEAR:
            warn("Years unknown: the reference has no calendar years, and is taken to have the baseline's climate.")
        else:
            course = fits.warming.mean("projection").dropna("year")
            shifts = np.interp(years, course.year, course)[:, None, None] * np.nan_to_num(
                mean_of(fits["rate.mean"].values)
            )
            values = values * np.exp(-shifts) if rule.is_ratio else values - shifts
        prior = self.shape_prior or rule.reference_shape
        present = xr.concat([fit_present(values[:, k], prior, rule) for k in range(values.shape[1])], "duration")
        has_fit = present.weight.notnull().any("shape")
        if not has_fit.any():
            raise ClimbridgeError(
                f"The reference has no place with {FEWEST} annual maxima that differ. Give more years."
            )
        if lacking := int(((present.years > 0) & ~has_fit).any("duration").sum()):
            warn(f"Too few maxima: {lacking} place(s) have under {FEWEST} for a duration, and get no levels for it.")
        typical = int(present.years.where(has_fit).median())
        return present, f"{typical} years at a typical place, with a prior of {prior[0]:g} ± {prior[1]:g} on the shape"

    def predict(
        self,
        period: Period | None = None,
        *,
        warming: float | Sequence[float] | None = None,
        scenario: str | None = None,
        return_periods: Sequence[float] = (10, 100),
    ) -> xr.Dataset:
        """The levels for a `period` of years, or for `warming` levels in degrees over 1850-1900.

        The result has `present_level`, `change_factor` and `return_level`, each with `_lower` and `_upper`, and
        `change_factor_by_model` and `agreement`. For temperature, `change` takes the place of `change_factor`.
        Several warming levels or durations add a dimension. A period needs its `scenario` if there are several.
        """
        layout, fits = layout_of(self), _unprefixed(self.state, "runs.")
        rule, periods, hours = _rule(layout["variable"]), list(dict.fromkeys(return_periods)), fits.duration.values
        levels = [] if warming is None else list(dict.fromkeys(np.atleast_1d(warming).astype(float).tolist()))
        if (period is None) == (not levels):
            raise ClimbridgeError("Ask for either a `period`, as in [2070,2099], or `warming` levels, as in [1.5,2,3].")
        if not periods or min(periods) <= 1:
            raise ClimbridgeError("A return period of annual maxima must be over one year. Use longer ones.")
        with collected() as self._collector:
            if period is None:
                choice = projections.for_levels(fits, levels, scenario)
            else:
                first, last = (stamp // 10000 for stamp in period_bounds(period))
                choice = projections.for_period(fits, first, last, scenario)
            present = self._present_levels(periods, rule)
            changes = [self._change(choice.fits, own, periods, rule) for own in choice.warming]
            result = xr.concat([answer(present, each, hours, rule, layout["units"]) for each in changes], "warming")
            result = _labelled(result, choice, periods, levels, layout)
            result = as_curves(result) if len(hours) > 1 else result.squeeze("duration")
            _warn_of_gaps(result, choice)
        for name in [name for name in result if str(name).startswith("present_")]:
            result[name] = result[name].isel(warming=0, drop=True)
        result = result if len(levels) > 1 else result.squeeze("warming")
        grid = Grid.within(self.state, tuple(layout["dims"]), tuple(layout["dims"].values()))
        result = on_grid(result, grid, ("model", "warming", "duration", "return_period"))
        return result.assign_attrs({"period": f"{first}-{last}"} if period else {})

    def _present_levels(self, periods: list[float], rule: Rule) -> np.ndarray:
        """(3, period, duration, place), on the working scale."""
        present = _unprefixed(self.state, "present.")
        if "weight" in present:
            each = [present_levels(present.isel(duration=k), periods, rule) for k in range(present.sizes["duration"])]
            return np.stack(each, axis=2)
        blocks, over = present["loc"].attrs.get("blocks_per_year", 1), "time" if "time" in present.dims else None
        found = return_levels(present, periods, blocks_per_year=blocks, over=over)
        ends = [found.get(f"return_level{end}", found.return_level) for end in ("_lower", "", "_upper")]
        values = np.array([end.transpose("return_period", "duration", "place").values for end in ends])
        return rule.to_working(np.maximum(values, rule.threshold))

    def _change(self, fits: xr.Dataset, warming: np.ndarray, periods: list[float], rule: Rule) -> Change:
        change = change_of(fits, warming, periods, rule)
        is_carried = ~fits.resolved.values.astype(bool)  # (model, duration)
        is_short = is_carried & (fits.duration.values < DAILY)
        if not is_short.any():
            return change
        hours = ", ".join(f"{each:g}" for each in fits.duration.values[is_short.any(0)])
        if self.subdaily_rate is None:
            warn(
                f"Daily change carried: models that do not resolve {hours} h give their daily change. That may "
                "understate it, since short storms may grow faster. model.subdaily_rate sets a rate a degree."
            )
            return change
        own = "each model's" if layout_of(self)["has_warming"] else "the scenario's typical"
        warn(f"Rate assumed: {hours} h grow by {self.subdaily_rate:.1%} a degree of {own} warming, where not resolved.")
        assumed = (np.log1p(self.subdaily_rate) * warming)[:, None, None, None] + 0 * change.by_model
        return change._replace(by_model=np.where(is_short[:, None, :, None], assumed, change.by_model))


def layout_of(model: GEVChange) -> Layout:
    """That of a fitted model."""
    return json.loads(model.state.attrs["layout"])


def scenarios_of(model: GEVChange) -> list[str]:
    """Those that a fitted model can answer for."""
    return sorted(set(map(str, model.state["runs.scenario"].values)))


def latest_period(model: GEVChange, scenario: str | None) -> tuple[int, int]:
    """The last 30 years before 2100 that half of a scenario's runs reach."""
    ends = model.state["runs.last_year"].values
    own = ends[model.state["runs.scenario"].values == experiment_name(scenario or "")]
    last = min(int(np.median(own if len(own) else ends)), 2099)
    return last - 29, last


def _rule(variable: str) -> Rule:
    return RAIN if variable == "pr" else HEAT


def _with_durations(reference: xr.DataArray | xr.Dataset, variable: str) -> xr.DataArray | xr.Dataset:
    if isinstance(reference, xr.Dataset) and {"loc", "scale", "shape"} <= set(reference):
        return reference if "duration" in reference.dims else reference.expand_dims(duration=[DAILY])
    if not isinstance(reference, xr.DataArray) or reference.attrs.get("variable") != variable:
        raise ClimbridgeError(f"The reference must be annual_maxima of {variable}, or a model's GEV parameters.")
    return reference.transpose("year", "duration", ...)


def _fit_projections(runs: Runs, grid: Grid, hours: list[float], rule: Rule) -> xr.Dataset:
    """One at a time, so that memory does not grow with their number."""
    fits, left_out = [], dict(runs.left_out)
    for projection in progress(runs.projections, desc="fitting the models"):
        fit = projections.fit_projection(projection, runs, grid, hours, rule)
        if isinstance(fit, str):
            left_out[str(projection)] = fit
        else:
            fits.append(fit)
    if not fits:
        causes = "; ".join(f"{name}: {cause}" for name, cause in list(left_out.items())[-3:])
        raise ClimbridgeError(f"No run can be used. {causes}.")
    for name, cause in left_out.items():
        warn(f"Run left out: {name}, since {cause}.")
    return xr.concat(fits, "projection", data_vars="all", join="outer").assign_coords(duration=hours)


def _given_present(parameters: xr.Dataset, grid: Grid) -> xr.Dataset:
    """A model's parameters and those of its members, with flat places."""
    if "member_loc" not in parameters:
        warn("Interval too narrow: the present levels have no sampling error. Train their model with members=20.")
    present = xr.Dataset()
    for name in (f"{prefix}{name}" for prefix in ("", "member_") for name in ("loc", "scale", "shape")):
        if name in parameters:
            array = parameters[name].transpose(..., *grid.dims)
            dims, sizes = array.dims[: array.ndim - len(grid.dims)], array.shape[: array.ndim - len(grid.dims)]
            present[name] = ((*dims, "place"), array.values.reshape(*sizes, -1), array.attrs)
    if "years_of_record" in parameters:
        years = parameters.years_of_record.transpose(..., *grid.dims)
        present["years_of_record"] = (present["loc"].dims, years.values.reshape(present["loc"].shape))
    return present


def _prefixed(data: xr.Dataset, prefix: str) -> xr.Dataset:
    """Under names that cannot clash with those of the reference's coordinates."""
    return data.rename({name: f"{prefix}{name}" for name in {*data.variables, *data.dims}})


def _unprefixed(state: xr.Dataset, prefix: str) -> xr.Dataset:
    own = state[[name for name in state if str(name).startswith(prefix)]].reset_coords(drop=True)
    return own.rename({name: str(name).removeprefix(prefix) for name in {*own.variables, *own.dims}})


def _labelled(
    result: xr.Dataset, choice: projections.Choice, periods: list[float], levels: list[float], layout: Layout
) -> xr.Dataset:
    result = result.assign_coords(
        model=("model", choice.fits.model.values.astype(str), {"long_name": "climate model"}),
        return_period=("return_period", np.array(periods, float), {"long_name": "return period", "units": "year"}),
    )
    if levels:
        result.coords["warming"] = ("warming", levels, {"long_name": "global warming over 1850-1900", "units": "K"})
        about = {"long_name": "whether the model reaches the level", "units": "1"}
        result["reached"] = (("warming", "model"), np.isfinite(choice.warming).astype("i1"), about)
    scenarios = " ".join(sorted(set(choice.fits.scenario.values)))
    baseline = "-".join(map(str, layout["baseline"]))
    reference = layout["reference"] + ", raised to sliding windows" * layout["sliding"]
    return result.assign_attrs(variable=layout["variable"], scenario=scenarios, baseline=baseline, reference=reference)


def _warn_of_gaps(result: xr.Dataset, choice: projections.Choice) -> None:
    used = np.isfinite(choice.warming).sum(1)
    if (fewest := used[used > 0].min()) < _FEW_MODELS:
        warn(f"Few models: the answer rests on {fewest}, so the spread between models is mostly assumed.")
    if len(scenarios := sorted(set(choice.fits.scenario.values))) > 1:
        warn(f"Several scenarios: each model answers from its warmest, of {', '.join(scenarios)}. `scenario` sets one.")
    has_present = result.present_level.notnull().any("return_period")
    lacks = (has_present & (result.model_count < xr.DataArray(used, dims="warming"))).any(
        set(has_present.dims) - {"place"}
    )
    if count := int(lacks.sum()):
        warn(
            f"Places not covered: at {count} place(s), some models have no cell nearby. `model_count` says how many do."
        )
