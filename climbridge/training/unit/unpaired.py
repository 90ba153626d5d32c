"""What both translation networks need: unpaired days of one season, held-back years, and scores on them."""

import logging
from dataclasses import dataclass

import numpy as np
import torch
import xarray as xr
from torch import Tensor

from climbridge.baselines.multivariate.dependence import CellSample, column_ranks, dependence_statistics, weather_kept
from climbridge.core.errors import ClimbridgeError
from climbridge.data.calendars import Days
from climbridge.data.grids import Grid
from climbridge.data.static import LAND_MASK, open_static
from climbridge.data.tiles import ever_valid

log = logging.getLogger(__name__)
_FEWEST_DAYS = 20
_LEAST_KEPT = 0.7  # below this correlation with its input, an output no longer has the model's weather


def held_back(modelled: Days, observed: Days, fraction: float) -> tuple[np.ndarray, np.ndarray]:
    """Masks of each record's last years; empty unless both can spare some, and the others cover the same months."""
    masks = []
    for days in (modelled, observed):
        years = np.unique(days.climate_year)
        count = min(max(1, round(fraction * len(years))), len(years) - 1) if fraction else 0
        masks.append(np.isin(days.climate_year, years[len(years) - count :]))
    pairs = list(zip((modelled, observed), masks))
    left = set.intersection(*(set(days.month[~mask]) for days, mask in pairs))
    usable = all(mask.sum() >= _FEWEST_DAYS and set(days.month[mask]) <= left for days, mask in pairs)
    return masks[0] & usable, masks[1] & usable


def land_mask(path: str | None, reference: xr.Dataset, observed: np.ndarray) -> np.ndarray:
    """The land fraction from a file; without one, the cells in which `observed` marks any channel."""
    if path is None:
        return np.asarray(observed.any(0), np.float32)
    land = np.nan_to_num(open_static(path, LAND_MASK, Grid.of(reference)).values).reshape(observed.shape[1:])
    return (land / (100 if land.max() > 1.5 else 1)).astype(np.float32)


def require_common_cells(valid: np.ndarray) -> None:
    if not valid.any():
        raise ClimbridgeError("No cell has values in both the reference and the historical run. Check their masks.")


@dataclass
class Referee:
    """Scores translations of the held-back years against the reference's, relative to quantile mapping's errors."""

    names: list[str]
    mapped: np.ndarray  # the held-back model days after quantile mapping, (day, channel, y, x)
    observed: np.ndarray
    gridded: bool

    def __post_init__(self) -> None:
        valid = (ever_valid(self.mapped) & ever_valid(self.observed)).all(0)
        self.sample = CellSample.of(valid, self.gridded)
        self.wanted = self._statistics(self.observed)
        self.baseline = self._errors(self.mapped)

    def _series(self, fields: np.ndarray) -> dict[str, np.ndarray]:
        return {name: fields[:, k].reshape(len(fields), -1)[:, self.sample.cells] for k, name in enumerate(self.names)}

    def _statistics(self, fields: np.ndarray) -> dict[str, np.ndarray]:
        ranks = {name: column_ranks(name, series) for name, series in self._series(fields).items()}
        return dependence_statistics(ranks, self.sample.neighbours)

    def _errors(self, fields: np.ndarray) -> dict[str, float]:
        return {name: float(np.abs(got - self.wanted[name]).mean()) for name, got in self._statistics(fields).items()}

    def score(self, fields: np.ndarray) -> dict[str, float]:
        """The "score" is 1 for quantile mapping and lower is better. Each kind of error has an equal say."""
        errors = self._errors(fields)
        if not errors or not len(self.sample.cells):
            return {}
        kinds: dict[str, list[str]] = {}
        for name in errors:
            kinds.setdefault(next(k for k in ("spatial_corr", "roughness", "corr") if name.endswith(k)), []).append(
                name
            )
        ratios = [sum(errors[n] for n in own) / (sum(self.baseline[n] for n in own) + 1e-9) for own in kinds.values()]
        pairs = zip(self._series(self.mapped).values(), self._series(fields).values())
        kept = min(float(np.nan_to_num(weather_kept(*pair), nan=1).mean()) for pair in pairs)
        return {"score": float(np.mean(ratios)) + 10 * max(0.0, _LEAST_KEPT - kept), "weather_kept": kept, **errors}


def report_verdict(scores: dict[str, float], step: int) -> None:
    if not scores:
        log.warning("Nothing could be scored on held-back years, so the last weights are kept, unchecked.")
    elif scores["score"] < 1:
        log.info(
            "Chose step %d: %.2f of quantile mapping's dependence error on held-back years.", step, scores["score"]
        )
    else:
        log.warning(
            "THE NETWORK IS NO BETTER THAN QUANTILE MAPPING on the held-back years: its best score is %.2f, "
            "where quantile mapping's is 1. Use model=qdm, or train on more years.",
            scores["score"],
        )


def picture_grids(title: str, names: list[str], rows: list[Tensor], valid: Tensor) -> dict[str, Tensor]:
    """For each variable, a few days side by side: one row for each stage."""
    from torchvision.utils import make_grid

    stacked = (torch.cat(rows) * valid).flip(2).float().cpu()  # north up
    zoom = max(1, 96 // max(stacked.shape[2:]))
    stacked = stacked.repeat_interleave(zoom, 2).repeat_interleave(zoom, 3)
    return {
        f"{title}/{name}": make_grid(stacked[:, [k]], len(rows[0]), normalize=True, pad_value=1)
        for k, name in enumerate(names)
    }
