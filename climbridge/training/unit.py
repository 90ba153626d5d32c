"""The default translation: quantile delta mapping for the marginals, and a network for the dependence."""

from typing import Annotated

import numpy as np
import pydantic
import xarray as xr
from scipy import ndimage

from climbridge.baselines.dependence import without_drizzle
from climbridge.baselines.transport import GaussianTransport, Scores, climatology, map_days, normal_scores
from climbridge.core.settings import Count, Natural, NonNegative, Positive, settings
from climbridge.data.calendars import Days
from climbridge.data.channels import pack
from climbridge.data.streaming import materialised
from climbridge.training.loop import train
from climbridge.training.networks import HoldsNetwork, recorded
from climbridge.training.task import Plan, seeded
from climbridge.training.unit_task import Inputs, Translator, UnitTask, Validation, Window, window_about
from climbridge.training.unpaired import Referee, ever_valid, held_back, land_mask, report_verdict, require_common_cells

_TOLERANCE = 0.03  # a few held-back years cannot tell checkpoints apart more finely than this
_VALIDATION_SIDE = 48  # a larger domain is validated on its fullest window of this size


@settings
class UNIT(HoldsNetwork, GaussianTransport):
    """`GaussianTransport`, with a network that refines the transported scores before they set the order of days.

    The network never sees a physical value, so it cannot bend a marginal, a tail or a change signal. The checkpoint
    is chosen on the last `validation_fraction` of the training years.
    """

    width: Count = 16
    dilations: tuple[Count, ...] = (1, 2, 4, 1)
    land_mask: str | None = None
    anchor: NonNegative = 0.5
    steps: Count = 800
    batch_size: Annotated[int, pydantic.Field(ge=2)] = 48
    tile: Count = 32
    learning_rate: Positive = 4e-3
    validation_fraction: Annotated[float, pydantic.Field(ge=0, lt=1)] = 0.2
    seed: Natural = 0

    def _build(self, state: xr.Dataset) -> Translator:
        return Translator(state.surface.values, state.sizes["channel"], bool(state.attrs["gridded"]), self)

    def _refine(self, transported: np.ndarray, original: np.ndarray, days: Days) -> np.ndarray:
        return self._network.translate(transported, original, days)

    def _fit(self, reference: xr.Dataset, historical: xr.Dataset) -> xr.Dataset:
        mapped = self.marginals.fit(reference, historical).apply(historical)
        observed, modelled = (Scores(materialised(s.values), s.days) for s in map(Scores.of, (reference, mapped)))
        valid = (ever_valid(observed.values) & ever_valid(modelled.values)).any(0)
        require_common_cells(valid)
        surface = np.stack([land_mask(self.land_mask, reference, ever_valid(observed.values).any(0)), valid])
        state = climatology(observed.lazily(), modelled.lazily()).assign(surface=(("layer", "row", "column"), surface))
        state.attrs["gridded"] = int(len(reference.dims) > 2 and min(valid.shape) > 1)
        with seeded(self.seed):
            task = self._task(state, reference, mapped, observed, modelled)
        outcome = train(task, Plan(self.steps, self.learning_rate, self.seed, averaging=0.97, tolerance=_TOLERANCE))
        report_verdict(outcome.best, outcome.best_step)
        self._network = task.network
        return recorded(state, outcome)

    def _task(
        self, state: xr.Dataset, reference: xr.Dataset, mapped: xr.Dataset, observed: Scores, modelled: Scores
    ) -> UnitTask:
        """Until the checkpoint is chosen, the transport too knows nothing of the held-back years."""
        names = list(map(str, reference))
        spared = held_back(modelled.days, observed.days, self.validation_fraction)[::-1]
        observed, modelled = observed.lazily()[~spared[0]], modelled.lazily()[~spared[1]]
        climate = climatology(observed, modelled)
        fields, truth, days = pack(mapped, names), pack(reference, names), Days.of(mapped)

        def prepared(which: np.ndarray) -> Inputs:
            own = days[which]
            original = map_days(lambda block, _: normal_scores(block, names), fields[which], own, self._blocks(own))
            moved = map_days(lambda block, d: self._transport(block, d, climate), original, own, self._blocks(own))
            return Inputs(materialised(moved), own, materialised(original))

        validation = None
        if spared[1].any():
            window = _fullest_window(state.surface.values[1])
            scores = prepared(spared[1])
            held, wanted = (np.asarray(x[..., *window][mask]) for x, mask in ((fields, spared[1]), (truth, spared[0])))
            referee = Referee(names, held, wanted, gridded=bool(state.attrs["gridded"]))
            validation = Validation(
                Inputs(scores.values[..., *window], scores.days, scores.original[..., *window]),
                self._blocks(scores.days),
                window,
                referee,
            )
        kept, dry = (
            Scores(materialised(observed.values), observed.days),
            _dry_fractions(truth, Days.of(reference), names),
        )
        return UnitTask(self._build(state), self, names, prepared(~spared[1]), kept, dry, validation)


def _dry_fractions(fields: np.ndarray, days: Days, names: list[str]) -> np.ndarray:
    """(season, channel, y, x); zero but for rain."""
    dry = np.zeros((4, *fields.shape[1:]), np.float32)
    if "pr" in names:
        for season in np.unique(days.season):
            rain = without_drizzle("pr", np.asarray(fields[days.season == season, names.index("pr")]))
            dry[season, names.index("pr")] = (rain == 0).sum(0) / np.maximum(np.isfinite(rain).sum(0), 1)
    return dry


def _fullest_window(valid: np.ndarray) -> Window:
    sizes = [min(_VALIDATION_SIDE if len(valid) > 1 else _VALIDATION_SIDE**2, n) for n in valid.shape]
    counts = ndimage.uniform_filter(valid.astype(float), sizes, mode="constant")
    return window_about(np.unravel_index(counts.argmax(), valid.shape), sizes, valid.shape)
