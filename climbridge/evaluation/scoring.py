"""The scores of the reports, for arrays from any tool."""

import itertools
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from climbridge.core.cautions import collected, warn
from climbridge.core.errors import ClimbridgeError
from climbridge.data import open_climate
from climbridge.data.calendars import Days
from climbridge.data.chunking import loaded_if_small
from climbridge.data.members import Ensemble
from climbridge.data.months import months_to_score, select_months
from climbridge.data.spatial.grids import Grid
from climbridge.data.spatial.nesting import Nesting, grid_without_members
from climbridge.data.variables import VARIABLES
from climbridge.evaluation.comparison import NOISE, RAW, REFERENCE, Comparison, Method
from climbridge.evaluation.downscaling import day_by_day
from climbridge.evaluation.other_tools import follows_the_days, opened_like
from climbridge.evaluation.reports.downscaling.scores import VariableScores
from climbridge.evaluation.scorecard import Scorecard
from climbridge.methods.standard_form import fields_of

Daily = xr.DataArray | xr.Dataset
Rows = dict[str, tuple[str, str, dict[str, float]]]  # by score: what it is, its units, and each column's value


def score(
    reference: Daily,
    candidates: Mapping[str, Daily],
    *,
    raw: Daily | None = None,
    before: Mapping[str, Daily] | None = None,
    coarse: int | Daily | None = None,
    paired: bool | None = None,
) -> pd.DataFrame:
    """Score daily data against a reference, as the reports do. A row is a score, and a column is a candidate.

    Each candidate is read as by `open_climate`, moved to the reference's grid, and scored on all its days of the months
    and cells that all have. Its years and calendar may be its own. With a `member` dimension, its column is the mean of
    the members' scores. `attrs["about"]` says what each row is, and `attrs["cautions"]` what to know about the table.

    `raw` is the uncorrected run. It gets a column, and adds the scores of how much of its weather is kept.
    `before` holds earlier years of some candidates, or of "raw", and adds the change from those years.
    `paired` says that the candidates have the reference's own days, and adds scores such as the CRPS of the ensemble.
    By default that is so if all have its dates, and one is an ensemble or all follow its weather.
    `coarse` says that they were downscaled from the reference's coarse means, and adds the scores of their detail,
    some with a column for the reference. It is the number of fine cells along a coarse one's side, or any data on the
    coarse grid.
    """
    is_named = isinstance(candidates, Mapping) and not isinstance(candidates, xr.Dataset)
    if not is_named or not candidates or {REFERENCE, NOISE} & set(candidates):
        raise ClimbridgeError(
            f"Give the candidates by name, as {{'mine': ...}}, and name none '{REFERENCE}' or '{NOISE}'."
        )
    if raw is not None and RAW in candidates:
        raise ClimbridgeError(f"A candidate is called '{RAW}', and so is the column of `raw`. Rename it.")
    given = ({} if raw is None else {RAW: raw}) | dict(candidates)
    if unknown := set(before or ()) - set(given):
        raise ClimbridgeError(f"`before` names {', '.join(unknown)}, but the candidates are {', '.join(given)}.")
    with collected() as collector:
        try:
            truth = _reference(reference, given)
            ensembles = {name: _candidate(data, truth, name) for name, data in given.items()}
            earlier = {name: _candidate(data, truth, name) for name, data in (before or {}).items()}
        except ClimbridgeError as error:
            advice = " Such options are those of open_climate, so open it with that first." * ("option" in str(error))
            raise ClimbridgeError(f"{error}{advice}") from None
        months = months_to_score(truth, [each.first for each in (*ensembles.values(), *earlier.values())])

        def in_months(data: xr.Dataset) -> xr.Dataset:
            return loaded_if_small(select_months(data, months, ""))

        truth = in_months(truth)
        ensembles, earlier = (
            {name: each.changed(in_months) for name, each in of.items()} for of in (ensembles, earlier)
        )
        if paired is None:
            paired = coarse is not None or _seem_paired(truth, ensembles)
        rows = _climate_rows(truth, ensembles, earlier, paired)
        if paired:
            rows |= _daily_rows(truth, ensembles, coarse)
    table = pd.DataFrame([values for *_, values in rows.values()], pd.Index(list(rows), name="score"))
    table = table[sorted(table, key=[*given, REFERENCE].index)]
    table.attrs["about"] = {key: f"{text} ({units})" if units else text for key, (text, units, _) in rows.items()}
    table.attrs["cautions"] = collector.cautions
    return table


def _reference(reference: Daily, candidates: Mapping[str, Daily]) -> xr.Dataset:
    """With the variables that every candidate has. An array is taken for the one variable, whatever it is called."""
    fields = fields_of(reference, "reference")
    if isinstance(reference, xr.DataArray):  # a known name says which it is
        others = [
            name for data in candidates.values() if len(of_one := fields_of(data, "candidate")) == 1 for name in of_one
        ]
        name = max([*fields, *others], key=VARIABLES.__contains__)
        fields, reference = {name: reference}, reference.to_dataset(name=name)
    names = list(fields)
    for label, data in candidates.items():
        if isinstance(data, xr.Dataset) or len(fields) > 1:
            names = [name for name in names if name in fields_of(data, f"candidate {label}")]
    if not names:
        raise ClimbridgeError(
            f"None of the reference's {', '.join(fields)} is in every candidate. Give them its names."
        )
    if left_out := [name for name in fields if name not in names]:
        warn(f"Variables left out: not every candidate has {', '.join(left_out)}.")
    return open_climate(_called(reference, "the reference"), names)


def _candidate(data: Daily, truth: xr.Dataset, label: str) -> Ensemble:
    fields = fields_of(data, f"candidate {label}")
    if isinstance(data, xr.DataArray):
        (own_name,), name = fields, str(next(iter(truth)))
        data = data.to_dataset(name=own_name if own_name in VARIABLES else name)
    return opened_like(_called(data, label), truth)


def _called(data: xr.Dataset, label: str) -> xr.Dataset:
    """So that messages name it."""
    data = data.copy()
    data.encoding = {"source": label}
    return data


def _seem_paired(truth: xr.Dataset, ensembles: dict[str, Ensemble]) -> bool:
    has_members = any(each.dim for each in ensembles.values())
    if others := [
        name for name, each in ensembles.items() if not np.array_equal(Days.of(each.first).stamp, Days.of(truth).stamp)
    ]:
        if has_members:
            warn(f"No daily scores: the dates of {', '.join(others)} are not the reference's, so there is no CRPS.")
        return False
    unrelated = [name for name, each in ensembles.items() if not follows_the_days(each.first, truth)]
    if has_members and unrelated:
        names = ", ".join(unrelated)
        warn(f"Other weather: {names} may not follow the reference's days. If so, ignore the daily scores.")
    return has_members or not unrelated


def _climate_rows(
    truth: xr.Dataset, ensembles: dict[str, Ensemble], earlier: dict[str, Ensemble], paired: bool
) -> Rows:
    """Each member is scored as a method of its own, and the first has the candidate's name."""
    methods: dict[str, Method] = {}
    labels = {}
    for name, ensemble in ensembles.items():
        labels[name] = [f"{name}\n{number}" if number else name for number in range(len(ensemble.runs))]
        pasts = itertools.cycle(earlier[name].runs.values() if name in earlier else [None])
        methods |= {label: Method(run, past) for label, run, past in zip(labels[name], ensemble.runs.values(), pasts)}
    card = Scorecard(Comparison(truth, methods, paired=paired), resamples=0)
    if (scored := card.comparison.valid.sum()) < (own := Comparison(truth, {}).valid.sum()):
        warn(f"Cells left out: only {scored} of the reference's {own} places have values in every candidate.")
    rows: Rows = {}
    for key, values in card.values.items():
        means = {name: float(np.mean([values.get(label, np.nan) for label in own])) for name, own in labels.items()}
        rows[key] = (card.about[key].description, card.about[key].units, means)
    return rows


def _daily_rows(truth: xr.Dataset, ensembles: dict[str, Ensemble], coarse: int | Daily | None) -> Rows:
    held_out = day_by_day(truth, None if coarse is None else _nesting(truth, coarse), {}, ensembles)
    if len(held_out.days) < held_out.all_days:
        warn(f"Days left out: the ensembles' scores are of {len(held_out.days)} evenly spread days, to save memory.")
    found = [row for name in truth for row in VariableScores(held_out, str(name), resamples=0).rows()]
    return {row.key: (row.description, row.units, {k: v.value for k, v in row.values.items()}) for row in found}


def _nesting(truth: xr.Dataset, coarse: int | Daily) -> Nesting:
    grid = Grid.of(truth)
    if not grid.has_cells or (isinstance(coarse, int | np.integer) and coarse < 2):
        raise ClimbridgeError("`coarse` needs a reference on a grid, and at least 2 of its cells along a coarse one.")
    valid = truth.to_dataarray().notnull().any("time").all("variable").values
    if isinstance(coarse, int | np.integer):
        return Nesting.of_squares(valid, int(coarse))
    on_coarse_grid = open_climate(coarse if isinstance(coarse, xr.Dataset) else coarse.to_dataset(), member="all")
    return Nesting.of_grids(grid, grid_without_members(on_coarse_grid), valid)
