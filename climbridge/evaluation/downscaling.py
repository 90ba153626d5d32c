"""The two tests of a downscaler: its detail on held-out days of the reference, and the climate of its whole chain."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from climbridge.baselines import Corrector, Downscaler
from climbridge.core.cautions import Caution, warn
from climbridge.core.errors import ClimbridgeError
from climbridge.core.fitted import Fitted, fit_cautions
from climbridge.core.resources import progress
from climbridge.data import units
from climbridge.data.calendars import DAY, Days, select_days
from climbridge.data.channels import pack, unpack
from climbridge.data.datasets.daily import DailyData
from climbridge.data.members import Ensemble
from climbridge.data.scratch import lazy_if_stored, materialised
from climbridge.data.spatial.alignment import Regridding
from climbridge.data.spatial.coordinates import same_places
from climbridge.data.spatial.grids import Grid
from climbridge.data.spatial.nesting import Nesting
from climbridge.data.spatial.tiles import day_batches
from climbridge.evaluation.comparison import RAW, Comparison, Method
from climbridge.evaluation.scores import detail
from climbridge.methods.corrector import aims_of
from climbridge.methods.downscaling.downscaler import MEMBER, grids_of

MEMBERS = 8
NO_DETAIL = "corrected only"
_MOST_VALUES = 12_000_000  # of the truth that is scored; of a larger test, some whole months are taken


@dataclass
class Sampled:
    """One method's ensemble of one variable, in sums by day, with its first member whole."""

    first: np.ndarray  # (day, y, x)
    crps: np.ndarray  # (day,), like the next two
    squared_error: np.ndarray  # of the ensemble's mean
    variance: np.ndarray  # times (m + 1) / m, which equals that error if the truth is like a member
    ranks: np.ndarray
    shown: list[np.ndarray]  # two members on the day that is drawn
    maxima: np.ndarray  # (member, year, y, x), of the days that are scored


class Candidate(NamedTuple):
    """A method, as what gives its `members` for some true days: a (time, member, ...) Dataset."""

    members: int
    draw: Callable[[xr.Dataset], xr.Dataset]

    @classmethod
    def of_model(cls, model: Downscaler) -> Self:
        """It downscales their coarse means. They are in the reference's climate, so nothing is corrected."""
        count = MEMBERS if model.is_random else 1
        return cls(count, lambda truth: model.apply(model.coarsen(truth), members=count, correct=False))

    @classmethod
    def of_ensemble(cls, ensemble: Ensemble, name: str) -> Self:
        """Fields that have been made already, on the reference's grid."""
        data = Ensemble(ensemble.runs, MEMBER).joined(name)

        def draw(truth: xr.Dataset) -> xr.Dataset:
            days = select_days(data, np.isin(Days.of(data).stamp, Days.of(truth).stamp))
            if days.sizes["time"] != truth.sizes["time"]:
                raise ClimbridgeError(
                    f"{name}: covers {Days.of(data).text()}, and lacks some of the days that are scored, "
                    f"{Days.of(truth).text()}. Give it those days."
                )
            return days.compute()

        return cls(len(ensemble.runs), draw)


@dataclass
class HeldOut:
    """The true days, and each method's ensemble for them."""

    truth: xr.Dataset  # in memory, with NaN wherever a method has no value
    nesting: Nesting | None  # of the coarse cells from which they were downscaled, if they were
    shown_day: int
    methods: dict[str, dict[str, Sampled]]  # by method and variable
    all_days: int  # of the test, which may be more than were scored
    cautions: dict[str, list[Caution]]  # by method

    @property
    def days(self) -> Days:
        """The dates that were scored."""
        return Days.of(self.truth)

    def weights(self, name: str) -> np.ndarray:
        """(day,): the area that is scored, as a multiple of a cell's mean one."""
        return _area_sums(np.isfinite(self.truth[name].values), Grid.of(self.truth))


def held_out_days(test: xr.Dataset, models: Mapping[str, Downscaler], others: Mapping[str, Ensemble]) -> HeldOut:
    """`day_by_day` for fitted downscalers, beside `others` that were made from the same coarse means."""
    first = grids_of(next(iter(models.values())))
    for name, model in models.items():
        own = grids_of(model)
        if (
            not same_places(test, own.fine.grid.field(0))
            or not same_places(first.coarse.grid.field(0), own.coarse.grid.field(0))
            or set(model.variables) != set(test)
        ):
            raise ClimbridgeError(
                f"{name}: has other variables or grids than the test data. Compare runs on one data set."
            )
    return day_by_day(test, first.nesting, models, others)


def day_by_day(
    test: xr.Dataset, nesting: Nesting | None, models: Mapping[str, Downscaler], others: Mapping[str, Ensemble]
) -> HeldOut:
    """Set each method's members against the true fields of the same days, where all have values."""
    truth = _some_months(test).astype(np.float32).compute()
    for variable, array in truth.items() if nesting else ():
        truth[variable] = array.where(nesting.has_value(nesting.coarsened(array.values)))  # type: ignore[union-attr]
    candidates = {name: Candidate.of_model(model) for name, model in models.items()}
    cautions = {name: fit_cautions(model) for name, model in models.items()}
    scored = truth.copy(deep=True)
    for name, ensemble in others.items():
        before = scored.count().to_dataarray().sum()
        candidates[name] = Candidate.of_ensemble(ensemble, name)
        for batch in _batches(truth, candidates[name]):
            for variable, members in candidates[name].draw(truth.isel(time=batch)).items():
                scored[variable].values[batch][members.isnull().any(MEMBER).values] = np.nan
        if (lost := float(1 - scored.count().to_dataarray().sum() / before)) > 0:
            text = f"Values left out: {name} lacks {lost:.1%} of the true values, so no method is scored on those."
            cautions[name] = [Caution(f"{text} Scores of texture can suffer from such gaps.")]
            warn(cautions[name][0])
    if any(array.isnull().all() for array in scored.values()):
        raise ClimbridgeError("No cell has values in the reference and in every method. Check the masks and periods.")
    shown_day = _day_to_show(scored)
    methods = {name: _sampled(each, truth, scored, shown_day, name) for name, each in candidates.items()}
    return HeldOut(scored, nesting, shown_day, methods, test.sizes["time"], cautions)


def _some_months(test: xr.Dataset) -> xr.Dataset:
    """Evenly spread, and as many as fit."""
    month_of_day = Days.of(test).stamp // 100
    months = np.unique(month_of_day)
    values = sum(array.size for array in test.values())
    count = int(np.clip(len(months) * _MOST_VALUES // values, 1, len(months)))
    chosen = months[((np.arange(count) + 0.5) * len(months) / count).astype(int)]
    kept = np.isin(month_of_day, chosen)
    most_days = max(4, _MOST_VALUES * len(kept) // values)
    return select_days(test, kept & (np.cumsum(kept) <= most_days))


def _day_to_show(truth: xr.Dataset) -> int:
    """A wet day, but not the wettest."""
    totals = np.nansum(truth["pr" if "pr" in truth else next(iter(truth))].values.reshape(truth.sizes["time"], -1), 1)
    return int(np.argsort(totals, kind="stable")[int(0.95 * (len(totals) - 1))])


def _area_sums(values: np.ndarray, grid: Grid) -> np.ndarray:
    return np.nansum(
        values * (grid.areas / grid.areas.mean()).astype(np.float32), axis=tuple(range(1, values.ndim)), dtype=float
    )


def _batches(truth: xr.Dataset, candidate: Candidate) -> list[slice]:
    return day_batches(truth.sizes["time"], candidate.members * Grid.of(truth).size * len(truth))


def _sampled(
    candidate: Candidate, truth: xr.Dataset, scored: xr.Dataset, shown_day: int, label: str
) -> dict[str, Sampled]:
    grid, rng = Grid.of(truth), np.random.default_rng(0)
    count, days = candidate.members, truth.sizes["time"]
    years, year_of_day = np.unique(Days.of(truth).climate_year, return_inverse=True)
    sampled = {
        str(name): Sampled(
            first=np.empty_like(array.values),
            crps=np.zeros(days),
            squared_error=np.zeros(days),
            variance=np.zeros(days),
            ranks=np.zeros(count + 1, int),
            shown=[],
            maxima=np.full((count, len(years), *grid.shape), np.nan, np.float32),
        )
        for name, array in truth.items()
    }
    for batch in progress(_batches(truth, candidate), desc=f"sampling {label}"):
        fine = candidate.draw(truth.isel(time=batch))
        for name, of_name in sampled.items():
            true = scored[name].values[batch]
            convert = units.conversion(fine[name].attrs["units"], truth[name].attrs["units"], name, DAY)
            members = np.where(np.isfinite(true), convert(fine[name].values.swapaxes(0, 1)), np.nan)
            of_name.first[batch] = members[0]
            detail.add_to_maxima(of_name.maxima, members, year_of_day[batch])
            of_name.crps[batch] = _area_sums(detail.fair_crps(members, true), grid)
            of_name.squared_error[batch] = _area_sums((members.mean(0) - true) ** 2, grid)
            if count > 1:
                of_name.variance[batch] = _area_sums(members.var(0, ddof=1), grid) * (count + 1) / count
                of_name.ranks += detail.rank_counts(members, true, rng)
            if batch.start <= shown_day < batch.stop:
                of_name.shown = list(members[:2, shown_day - batch.start])
    return sampled


def chain_comparison(data: DailyData, models: Mapping[str, Downscaler]) -> Comparison:
    """One member of each chain on the fine grid, beside the raw model and the first chain's correction alone."""
    grid = Grid.of(data.reference)
    runs = {"test": data.test.historical, "train": data.train.historical, "future": data.future}

    def output(change: Callable[[xr.Dataset], xr.Dataset], run: xr.Dataset | None) -> xr.Dataset | None:
        return None if run is None else _computed(change(run))

    def method(change: Callable[[xr.Dataset], xr.Dataset], model: Fitted, corrector: Corrector) -> Method:
        return Method.of(
            model, aims_of(corrector), **{part: partial(output, change, run) for part, run in runs.items()}
        )

    def chain(model: Downscaler) -> Method:
        return method(lambda run: model.apply(run.chunk()), model, model.corrector)

    def spread(run: xr.Dataset) -> xr.Dataset:
        return Regridding().regrid(run.chunk(), grid, "the model's run")

    first = next(iter(models.values()))
    methods = {
        RAW: Method(_computed(spread(data.test.historical)), output(spread, runs["train"]), output(spread, data.future))
    }
    if lacking := [name for name, model in models.items() if not model.corrects]:
        raise ClimbridgeError(f"{lacking[0]}: was trained without a model's run. Compare runs on one data set.")
    methods[NO_DETAIL] = method(lambda run: spread(first.corrector.apply(run)), first.corrector, first.corrector)
    for name, model in models.items():
        methods[name] = chain(model)
    correctors = [f"{name}: {type(model.corrector).__name__}" for name, model in {NO_DETAIL: first, **models}.items()]
    return Comparison(
        data.test.reference, methods, data.train.reference, data.paired, {"Corrections": ", ".join(correctors)}
    )


def _computed(data: xr.Dataset) -> xr.Dataset:
    """All variables in one pass, since a downscaler makes them together."""
    names = list(map(str, data))
    return unpack(lazy_if_stored(materialised(pack(data, names))), names, data)


def validation_error(model: Downscaler, train: xr.Dataset, refit: Callable[[xr.Dataset], Downscaler]) -> float:
    """For a network, the CRPS of its held-back days, in units of the typical detail.

    Any other is fitted again without every fifth week, and scored on those by its CRPS in standard deviations.
    """
    if hasattr(model, "validation"):
        if "crps" not in model.validation:
            raise ClimbridgeError("A sweep needs held-back days. Set model.validation_fraction above 0.")
        return model.validation["crps"]
    held_back = np.arange(train.sizes["time"]) // 7 % 5 == 2
    result = held_out_days(select_days(train, held_back), {"": refit(select_days(train, ~held_back))}, {})
    errors = [
        sampled.crps.sum() / result.weights(name).sum() / max(float(np.nanstd(result.truth[name].values)), 1e-12)
        for name, sampled in result.methods[""].items()
    ]
    return float(np.mean(errors))
