"""What is compared: methods' outputs for the same days, beside the reference and the raw model."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Self

import dask
import numpy as np
import xarray as xr

from climbridge.core.cautions import Caution, collected
from climbridge.core.errors import ClimbridgeError
from climbridge.core.fitted import Fitted, fit_cautions
from climbridge.data.calendars import month_names
from climbridge.data.months import days_by_month, known_days_by_month, months_to_score, select_months, shared_months
from climbridge.data.spatial.grids import Grid
from climbridge.methods.corrector import Aim

RAW, NOISE, REFERENCE = "raw", "sampling noise", "reference"
NO_NETWORK = "without its network"
_PERIODS = {"train": "the training period", "test": "the test period", "future": "the projection"}
_COMPLETE = 0.8  # a cell is scored if every dataset has values on this share of its days
_BAND_VALUES = 8_000_000  # of one dataset, in memory at a time


@dataclass
class Method:
    """A method's output for the test period, and if known for the training period and the future."""

    test: xr.Dataset
    train: xr.Dataset | None = None
    future: xr.Dataset | None = None
    aims: frozenset[Aim] = frozenset()  # what it was fitted to get right
    cautions: tuple[Caution, ...] = ()  # what it has itself warned of
    part_of: str | None = None  # the method that this is without its network; it is then no rival

    @classmethod
    def of(cls, model: Fitted, aims: frozenset[Aim], **outputs: Callable[[], xr.Dataset | None]) -> Self:
        """Make a model's `train`, `test` and `future`. Each kind of caution is kept from the last that has it."""
        of_fit, made, by_kind = fit_cautions(model), {}, {}
        for part, period in _PERIODS.items():
            with collected() as collector:
                made[part] = outputs[part]()
            new = [caution for caution in collector.cautions if caution not in of_fit]
            for kind in dict.fromkeys(caution.kind for caution in new):
                by_kind[kind] = [Caution(f"{caution} That is in {period}.") for caution in new if caution.kind == kind]
        assert made["test"] is not None
        return cls(made["test"], made["train"], made["future"], aims, (*of_fit, *chain(*by_kind.values())))


@dataclass
class Comparison:
    """The datasets of one report."""

    reference: xr.Dataset  # the test period
    methods: dict[str, Method]  # RAW first, if it is known
    noise: xr.Dataset | None = None  # other years of the reference
    paired: bool = False  # whether the model's days are the reference's
    notes: dict[str, str] = field(default_factory=dict)

    def in_shared_months(self) -> "Comparison":
        """All its datasets, in the months in which the reference and every method have values in the test period."""
        months = months_to_score(self.reference, [method.test for method in self.methods.values()])

        def cut(data: xr.Dataset | None, kept: list[int]) -> xr.Dataset | None:
            has_them = data is not None and days_by_month(data)[np.array(kept) - 1].any()
            return select_months(data, kept, "") if data is not None and has_them else None

        methods = {}
        for name, each in self.methods.items():
            train, future = cut(each.train, months), cut(each.future, months)
            if train is not None and future is not None:  # a change, too, is from a season to the same season
                counts = [known_days_by_month(data) for data in (train, future)]
                of_change = shared_months(counts, "the training years and the projection")
                train, future = cut(train, of_change), cut(future, of_change)
            methods[name] = replace(each, test=select_months(each.test, months, name), train=train, future=future)
        notes = self.notes | ({"Months": month_names(months)} if len(months) < 12 else {})
        return Comparison(
            select_months(self.reference, months, REFERENCE), methods, cut(self.noise, months), self.paired, notes
        )

    @cached_property
    def grid(self) -> Grid:
        """The reference's grid, on which all are."""
        return Grid.of(self.reference)

    @property
    def variables(self) -> list[str]:
        """The names of the variables that are scored."""
        return list(map(str, self.reference))

    @property
    def candidates(self) -> dict[str, xr.Dataset]:
        """Everything that is scored against the reference."""
        tests = {name: method.test for name, method in self.methods.items()}
        return tests | ({NOISE: self.noise} if self.noise is not None else {})

    @cached_property
    def valid(self) -> np.ndarray:
        """The cells that all datasets have, so that all are scored on the same ones."""
        datasets = [self.reference, *self.candidates.values()]
        shares = dask.compute(*(data[name].notnull().mean("time").data for data in datasets for name in self.variables))
        # A station with long gaps is still worth scoring, so the bar is the best that each dataset does.
        valid = np.logical_and.reduce([(share > 0) & (share >= _COMPLETE * np.max(share)) for share in shares])
        if not valid.any():
            raise ClimbridgeError(
                "No cell has values in the reference and in every method. Check the masks and periods."
            )
        return np.atleast_1d(valid)

    @cached_property
    def weights(self) -> np.ndarray:
        """The area of each cell, flat."""
        return self.grid.areas.ravel()

    def bands(self) -> Iterator[np.ndarray]:
        """The valid cells as flat indices, few enough at a time for their whole series to fit in memory."""
        parts = [part for method in self.methods.values() for part in (method.test, method.train, method.future)]
        days = max(part.sizes["time"] for part in [self.reference, *parts] if part is not None)
        cells = np.flatnonzero(self.valid)
        values = len(cells) * days * len(self.variables)
        yield from np.array_split(cells, min(len(cells), 1 + values // _BAND_VALUES))


def weighted_mean(values: np.ndarray, weights: np.ndarray) -> float:
    """The weighted mean of the values that are known, and NaN if none is."""
    known = np.isfinite(values)
    if not known.any():
        return np.nan
    return float(np.average(values[known], weights=np.broadcast_to(weights, values.shape)[known]))
