"""What `UNIT` and `Refiner` share: a transport, a network after it, and the preparation of that network's data."""

import dataclasses
import inspect
import logging
from abc import abstractmethod
from contextlib import suppress
from typing import Annotated, ClassVar

import numpy as np
import pydantic
import xarray as xr
from scipy import ndimage

from climbridge.baselines.cellwise.qdm import QuantileDeltaMapping
from climbridge.baselines.multivariate.records import Layout, NormalScores, Values, by_parts
from climbridge.baselines.multivariate.reordering import Transport, TransportSettings
from climbridge.baselines.multivariate.transport import GaussianTransport
from climbridge.core.fitted import to_config, with_state
from climbridge.core.resources import require_room
from climbridge.core.settings import Count, Natural, NonNegative, Positive, settings
from climbridge.data.cache import holding_entries
from climbridge.data.calendars import Days
from climbridge.data.io.paths import fingerprint
from climbridge.data.scratch import workspace
from climbridge.data.spatial.grids import Grid
from climbridge.data.spatial.tiles import Box, box_about, copy_into, day_batches, ever_valid
from climbridge.methods.corrector import Corrector
from climbridge.methods.dependence import without_drizzle
from climbridge.methods.device import CPU, Device, Fields
from climbridge.methods.footprints import Footprint
from climbridge.methods.grouping import YearWindow
from climbridge.models.unit.networks.translators import Translator
from climbridge.models.unit.preparation import Prepared, TrainingArrays, entry_for, prepared_once
from climbridge.models.unit.surface import land_mask, require_common_cells
from climbridge.models.unit.task import NormalScoreTask, TrainingData, TrainingDays, mean_statistics
from climbridge.models.unit.torch_device import TorchDevice
from climbridge.models.unit.validation import hold_back, log_choice
from climbridge.training.loop import train
from climbridge.training.networks import HoldsNetwork, recorded
from climbridge.training.task import Plan, device_of, seeded
from climbridge.training.trainer import ReadyToTrain, current_session

log = logging.getLogger(__name__)
BatchSize = Annotated[int, pydantic.Field(ge=2)]  # the variogram loss compares days with each other
TOLERANCE = 0.03  # a few held-back years cannot tell checkpoints apart more finely than this
_VALIDATION_SIDE = 48  # a larger domain is validated on its fullest box of this size


@settings
class OrderingNetwork(HoldsNetwork[Translator], TransportSettings, Corrector):
    """A corrector with three parts: `marginals` give the values, and a transport and then a network their order.

    The network never sees a physical value, so it cannot bend a marginal, a tail or a change signal.
    """

    marginals: Corrector = dataclasses.field(default_factory=lambda: QuantileDeltaMapping(keep_mean=True, compact=True))
    width: Count = 16
    """The channels of the network's hidden layers."""
    dilations: tuple[Count, ...] = (1, 2, 4, 1)
    """The dilation of each residual block, which sets how far the network sees."""
    land_mask: str | None = None
    """A file with the land fraction. By default, land is where the reference has values."""
    anchor: NonNegative = 0.5
    """The weight of keeping the model's weather."""
    steps: Count = 800
    """The steps of training."""
    batch_size: BatchSize = 48
    """The days of each domain in a batch."""
    tile: Count = 32
    """The cells along each side of a training tile."""
    learning_rate: Positive = 4e-3
    """The learning rate of Adam."""
    validation_fraction: Annotated[float, pydantic.Field(ge=0, lt=1)] = 0.2
    """The share of the training years that choose the checkpoint. With 0, the last one is kept."""
    seed: Natural = 0
    """The seed of the weights, the batches and any noise."""

    _needs_every_variable = True
    _follows_the_sun = True
    _aims = frozenset({"dependence"})
    _two_way: ClassVar[bool] = False

    @abstractmethod
    def _task(self, state: xr.Dataset, data: TrainingData) -> NormalScoreTask:
        """A new network, with its losses."""

    @property
    @abstractmethod
    def _plan(self) -> Plan:
        """How the network is optimised."""

    @property
    def _device(self) -> Device:
        """Where the network is. The transport runs there too."""
        device = device_of(self._network)
        return CPU if device.type == "cpu" else TorchDevice(device)  # on a CPU, numpy sorts several times as fast

    @property
    def _transport(self) -> Transport:
        return Transport(self, self._two_way)

    def _apply(self, run: xr.Dataset) -> xr.Dataset:
        transport = Transport(self, self._two_way, self._device)

        def translate(z: NormalScores) -> Fields:
            transported = NormalScores(transport.move(z, self.state), z.days)
            return self._network.translate(transported, z.fields, device=transport.device)

        return transport.reordered(run, self.state, translate)

    def _uses_gpu(self) -> bool:
        return self._device is not CPU

    def _windows_apart(self, days: Days) -> list[YearWindow]:
        return self._transport.windows_apart(days)

    def _footprint(self, reference: xr.Dataset, historical: xr.Dataset) -> Footprint:
        fit, scratch, _ = self._transport.footprint(reference, historical)
        return Footprint(fit, scratch, prepared=fit + (reference.nbytes + 2 * historical.nbytes) / 2)

    def _without_network(self) -> GaussianTransport:
        """Its fitted marginals and transport, with which a report shows what the network adds."""
        options = {field.name: getattr(self, field.name) for field in dataclasses.fields(TransportSettings)}
        return with_state(GaussianTransport(**options), self.state)

    def _fit(self, reference: xr.Dataset, historical: xr.Dataset) -> xr.Dataset:
        with holding_entries():
            return self._trained(self._prepared(reference, historical), Layout.of(reference))

    def _prepared(self, reference: xr.Dataset, historical: xr.Dataset) -> Prepared:
        session = current_session()
        if session.folder is None:
            return self._prepare(reference, historical)

        def prepare() -> Prepared:
            require_room(self._footprint(reference, historical).while_fitting())
            return self._prepare(reference, historical)

        places = f"{Grid.of(reference).size} places, {Days.of(reference).text()}"
        title = f"prepared for {type(self).__name__}: {', '.join(map(str, reference))} at {places}"
        entry = entry_for(title, self._preparation_settings(), self._parts().values(), reference, historical)
        prepared = prepared_once(entry, self._parts(), prepare)
        if session.prepares_only:
            raise ReadyToTrain
        return prepared

    def _preparation_settings(self) -> dict[str, object]:
        """All that `_prepare` depends on, besides the data. The network and its seed are not among them."""
        config = to_config(self)
        chosen = {field.name: config[field.name] for field in dataclasses.fields(TransportSettings)}
        if isinstance(self.marginals, HoldsNetwork):
            chosen["trainer"] = repr(current_session().trainer)
        with suppress(OSError):  # a subclass may change these, and one in a notebook has no file
            chosen["code"] = [inspect.getsource(step) for step in (self._fit_marginals, self._prepare)]
        land = fingerprint(self.land_mask) if self.land_mask else None
        return chosen | {"two_way": self._two_way, "land_mask": land, "validation": self.validation_fraction}

    def _trained(self, prepared: Prepared, layout: Layout) -> xr.Dataset:
        data = TrainingData(layout, prepared.arrays, prepared.state.dry.values, self._transport.groups)
        with seeded(self.seed):
            task = self._task(prepared.state, data)
        outcome = train(task, self._plan)
        log_choice(outcome.best, outcome.best_step)
        self._network = task.network
        return recorded(prepared.state, outcome)

    def _fit_marginals(self, reference: xr.Dataset, historical: xr.Dataset) -> None:
        self.marginals.fit(reference, historical)

    def _prepare(self, reference: xr.Dataset, historical: xr.Dataset) -> Prepared:
        log.info("Preparing: marginals, normal scores and the transport.")
        layout, transport = Layout.of(reference), self._transport
        self._fit_marginals(reference, historical)
        reference_values, historical_values = transport.training_values(reference, historical, layout)

        # What the network sees besides the weather.
        has_reference = ever_valid(reference_values.mapped)
        valid = (has_reference & ever_valid(historical_values.mapped)).any(0)
        require_common_cells(valid)
        surface = np.stack([land_mask(self.land_mask, reference, has_reference), valid])
        dry = _dry_fractions(reference_values, layout)

        held = hold_back(reference_values.days, historical_values.days, self.validation_fraction)
        box = _fullest_box(valid)
        validation_reference = reference_values.mapped[np.flatnonzero(held.reference), :, *box]
        validation_mapped = historical_values.mapped[np.flatnonzero(held.historical), :, *box]

        # Each of these arrays is as large as a record, so each is let go as soon as it can be.
        reference_z = transport.all_normal_scores(reference_values, layout)
        reference_climate = reference_values.source
        del reference_values
        historical_z = transport.all_normal_scores(historical_values, layout)
        historical_values = dataclasses.replace(historical_values, raw=historical_values.mapped, like=None)
        state = maps = transport.fit(reference_z, historical_z, historical_values, layout)
        state = state.assign(surface=(("layer", "row", "column"), surface), dry=(("month", "row", "column"), dry))

        # Until the checkpoint is chosen, the transport too knows nothing of the held-back years.
        if held.historical.any():
            maps = Transport(self).fit_maps(
                reference_z.take(~held.reference), historical_z.take(~held.historical), layout
            )
        reference_statistics = mean_statistics(reference_z, ~held.reference, dry, layout)
        reference_z = _in_half_precision(reference_z)
        parts = transport.parts_of(historical_z.days)
        transported_z = by_parts(lambda part: transport.move(part, maps), historical_z, parts, "transport")

        # The network aims at what will be written, so it must know the noise that reordering adds.
        for part in parts:
            before, after = historical_z.take(part), transported_z.take(part)
            values = historical_values.take(part)
            transport.put_in_order(values, before.fields, after.fields, out=values.mapped)
            del before, after  # which would keep the whole arrays
        historical_z = _in_half_precision(historical_z)
        transported_z = _in_half_precision(transported_z)
        reordered = historical_values.mapped
        reordered_values = Values(reordered, reordered, historical_z.days, source=reference_climate)
        reordered_z = transport.all_normal_scores(reordered_values, layout)

        arrays = TrainingArrays(
            reference=reference_z.fields,
            historical=transported_z.fields,
            original=historical_z.fields,
            reference_days=TrainingDays(reference_z.days, held.reference).as_array(),
            historical_days=TrainingDays(historical_z.days, held.historical).as_array(),
            reference_statistics=reference_statistics,
            historical_statistics=mean_statistics(reordered_z, ~held.historical, dry, layout),
            validation_box=np.array([[cut.start, cut.stop] for cut in box]),
            validation_reference=validation_reference,
            validation_mapped=validation_mapped,
        )
        return Prepared(state, self._parts(), arrays)


def _in_half_precision(z: NormalScores) -> NormalScores:
    """Their error is then under 0.001, and they take half the room in the cache."""
    halved = workspace(z.fields.shape, np.float16)
    copy_into(halved, z.fields)
    return NormalScores(halved, z.days)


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


def _fullest_box(valid: np.ndarray) -> Box:
    side = _VALIDATION_SIDE if len(valid) > 1 else _VALIDATION_SIDE**2  # stations are one row
    sizes = tuple(min(side, length) for length in valid.shape)
    counts = ndimage.uniform_filter(valid.astype(float), sizes, mode="constant")
    return box_about(np.unravel_index(counts.argmax(), valid.shape), sizes, valid.shape)
