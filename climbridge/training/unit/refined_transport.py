"""What `UNIT` and `Refiner` share: a transport, a network after it, and the preparation of that network's data."""

import logging
from abc import abstractmethod
from typing import Annotated, ClassVar

import numpy as np
import pydantic
import xarray as xr
from scipy import ndimage

from climbridge.baselines.multivariate.dependence import without_drizzle
from climbridge.baselines.multivariate.patches import Device
from climbridge.baselines.multivariate.records import Layout, Scores, Values, by_parts
from climbridge.baselines.multivariate.transport import GaussianTransport
from climbridge.core.fitted import to_config
from climbridge.core.settings import Count, Natural, NonNegative, Positive, settings
from climbridge.data.calendars import Days
from climbridge.data.streaming import Readable, Store
from climbridge.data.tiles import Window, day_batches, ever_valid, window_about
from climbridge.training.loop import train
from climbridge.training.networks import HoldsNetwork, recorded
from climbridge.training.task import Plan, device_of, seeded
from climbridge.training.trainer import current_session
from climbridge.training.unit.preparation import Prepared, identity_of, prepared_once
from climbridge.training.unit.score_task import ScoreTask, TrainingData, mean_statistics
from climbridge.training.unit.translators import TorchDevice
from climbridge.training.unit.unpaired import held_back, land_mask, report_verdict, require_common_cells

log = logging.getLogger(__name__)
BatchSize = Annotated[int, pydantic.Field(ge=2)]  # the variogram loss compares days with each other
TOLERANCE = 0.03  # a few held-back years cannot tell checkpoints apart more finely than this
_VALIDATION_SIDE = 48  # a larger domain is validated on its fullest window of this size


@settings
class RefinedTransport(HoldsNetwork, GaussianTransport):
    """`GaussianTransport`, with a network that refines the transported scores before they set the order of days.

    The network never sees a physical value, so it cannot bend a marginal, a tail or a change signal. The checkpoint
    is chosen on the last `validation_fraction` of the training years.
    """

    width: Count = 16
    dilations: tuple[Count, ...] = (1, 2, 4, 1)
    land_mask: str | None = None
    anchor: NonNegative = 0.5
    steps: Count = 800
    batch_size: BatchSize = 48
    tile: Count = 32
    learning_rate: Positive = 4e-3
    validation_fraction: Annotated[float, pydantic.Field(ge=0, lt=1)] = 0.2
    seed: Natural = 0

    _two_way: ClassVar[bool] = False

    @abstractmethod
    def _task(self, state: xr.Dataset, data: TrainingData) -> ScoreTask:
        """A new network, with its losses."""

    @property
    @abstractmethod
    def _plan(self) -> Plan: ...

    @property
    def _device(self) -> Device:
        return Device() if self._network is None else TorchDevice(device_of(self._network))

    def _translate(self, scores: Scores) -> Store:
        transported = self._transport(scores, self.state)
        return self._network.translate(Scores(transported, scores.days), scores.fields)

    def _fit(self, reference: xr.Dataset, historical: xr.Dataset) -> xr.Dataset:
        self._network = None
        if folder := current_session().preparation_folder():
            identity = identity_of(to_config(self), reference, historical)
            prepared = prepared_once(folder, identity, self._parts(), lambda: self._prepare(reference, historical))
        else:
            prepared = self._prepare(reference, historical)
        with seeded(self.seed):
            task = self._task(prepared.state, TrainingData(Layout.of(reference), prepared.arrays, self._groups))
        outcome = train(task, self._plan)
        report_verdict(outcome.best, outcome.best_step)
        self._network = task.network
        return recorded(prepared.state, outcome)

    def _fit_marginals(self, reference: xr.Dataset, historical: xr.Dataset) -> None:
        self.marginals.fit(reference, historical)

    def _prepare(self, reference: xr.Dataset, historical: xr.Dataset) -> Prepared:
        log.info("Preparing: marginals, normal scores and the transport.")
        layout = Layout.of(reference)
        self._fit_marginals(reference, historical)
        observed, modelled = Values.of(reference, layout), Values.of(historical, layout, self.marginals)
        has_reference = ever_valid(observed.mapped)
        valid = (has_reference & ever_valid(modelled.mapped)).any(0)
        require_common_cells(valid)
        land = land_mask(self.land_mask, reference, has_reference)
        dry = _dry_fractions(observed, layout)

        target, original = self._all_scores(observed, layout), self._all_scores(modelled, layout)
        maps = self._fit_maps(target, original, layout, self._two_way)
        state = maps.assign(
            surface=(("layer", "row", "column"), np.stack([land, valid])), dry=(("month", "row", "column"), dry)
        )

        # Until the checkpoint is chosen, the transport too knows nothing of the held-back years.
        held_model, held_reference = held_back(modelled.days, observed.days, self.validation_fraction)
        if held_model.any():
            maps = self._fit_maps(target.take(~held_reference), original.take(~held_model), layout)
        parts = self._parts_of(original.days)
        transported = by_parts(lambda part: self._transport(part, maps), original, parts, "transport")

        window = _fullest_window(valid)
        validation_mapped = modelled.mapped[np.flatnonzero(held_model), :, *window]

        # The network aims at what will be written, so it must know the noise that reordering adds.
        for mask in parts:
            self._put_in_order(modelled.take(mask), original.take(mask).fields, transported.take(mask).fields)
        corrected = self._all_scores(Values(modelled.mapped, modelled.mapped, modelled.days), layout)
        arrays: dict[str, Readable] = {
            "reference": target.fields,
            "original": original.fields,
            "transported": transported.fields,
            "dry": dry,
            "reference_days": _day_table(observed.days, held_reference),
            "model_days": _day_table(modelled.days, held_model),
            "reference_statistics": mean_statistics(target, ~held_reference, dry, layout),
            "corrected_statistics": mean_statistics(corrected, ~held_model, dry, layout),
            "validation_window": np.array([[span.start, span.stop] for span in window]),
            "validation_reference": observed.mapped[np.flatnonzero(held_reference), :, *window],
            "validation_mapped": validation_mapped,
        }
        return Prepared(state, self._parts(), arrays)


def _day_table(days: Days, held: np.ndarray) -> np.ndarray:
    """The rows that `score_task.Record` reads."""
    return np.stack([days.year, days.month, days.day, np.full(len(days), days.thirty_day_months), held])


def _dry_fractions(reference: Values, layout: Layout) -> np.ndarray:
    """(month, y, x): the reference's share of dry days, or zeros if there is no rain."""
    dry, known = np.zeros((2, 12, *reference.mapped.shape[2:]), np.float32)
    for month in np.unique(reference.days.month) if "pr" in layout.names else ():
        days = np.flatnonzero(reference.days.month == month)
        for batch in day_batches(len(days), dry[0].size):
            rain = without_drizzle("pr", reference.mapped[days[batch], layout.names.index("pr")])
            dry[month - 1] += (rain == 0).sum(0)
            known[month - 1] += np.isfinite(rain).sum(0)
    return dry / np.maximum(known, 1)


def _fullest_window(valid: np.ndarray) -> Window:
    sizes = tuple(min(_VALIDATION_SIDE if len(valid) > 1 else _VALIDATION_SIDE**2, n) for n in valid.shape)
    counts = ndimage.uniform_filter(valid.astype(float), sizes, mode="constant")
    return window_about(np.unravel_index(counts.argmax(), valid.shape), sizes, valid.shape)
