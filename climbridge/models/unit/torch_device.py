"""The transport's `Device` on a GPU, so that the days stay there from their normal scores to their new order."""

import math

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor
from torch.nn import functional as F

from climbridge.data.chunking import Index
from climbridge.data.scratch import Store, workspace
from climbridge.data.spatial.tiles import copy_into
from climbridge.methods.device import Device

_SHARE_OF_FREE = 1 / 4  # of the GPU's memory, that one array may take; the rest is for the work on its pieces


class HostView:
    """A store in the main memory or on the disk, whose pieces are moved to and from a device."""

    def __init__(self, store: Store, device: "TorchDevice") -> None:
        self.store, self.device, self.shape = store, device, store.shape

    def __len__(self) -> int:
        return len(self.store)

    def __getitem__(self, key: Index) -> Tensor:
        return self.device.put(self.store[key])

    def __setitem__(self, key: Index, values: Tensor | np.ndarray) -> None:
        self.store[key] = self.device.get(values) if isinstance(values, Tensor) else values


class TorchDevice(Device):
    """Each method does what that of `Device` does."""

    xp = torch
    threads = 4  # some read or write while another computes; each holds a band of cells on the GPU

    def __init__(self, device: torch.device) -> None:
        self.device = device

    def put(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(np.require(array, requirements=["C", "W"])).to(self.device)

    def get(self, array: Tensor) -> np.ndarray:
        return array.cpu().numpy()

    def view(self, store: Store) -> HostView:
        return HostView(store, self)

    def loaded(self, store: Store) -> Tensor | HostView:
        if not self._has_room(math.prod(store.shape) * store.dtype.itemsize):
            return self.view(store)
        copy = self.put(np.empty(0, store.dtype)).new_empty(store.shape)
        copy_into(copy, self.view(store), self.threads)
        return copy

    def workspace(self, shape: tuple[int, ...]) -> Tensor | HostView:
        return self.empty(shape).zero_() if self._has_room(4 * math.prod(shape)) else self.view(workspace(shape))

    def _has_room(self, size: int) -> bool:
        if self.device.type != "cuda":
            return True
        free, _ = torch.cuda.mem_get_info(self.device)
        reusable = torch.cuda.memory_reserved(self.device) - torch.cuda.memory_allocated(self.device)
        return size < _SHARE_OF_FREE * (free + reusable)

    def on_host(self, fields: Tensor | HostView) -> Store:
        if isinstance(fields, HostView):
            return fields.store
        store = workspace(tuple(fields.shape))
        copy_into(self.view(store), fields, self.threads)
        return store

    def empty(self, shape: tuple[int, ...]) -> Tensor:
        return torch.empty(shape, dtype=torch.float32, device=self.device)

    def contiguous(self, array: Tensor) -> Tensor:
        return array.clone(memory_format=torch.contiguous_format)

    def cube_root(self, array: Tensor) -> Tensor:
        return array ** (1 / 3)

    def smoothed(self, fields: Tensor, sigma: float, radius: int) -> Tensor:
        # As matrices, since torch pads by another kind of mirror, and convolves at less than single precision.
        down, across = (
            self.put(ndimage.gaussian_filter1d(np.eye(length), sigma, axis=0, radius=radius)).to(fields.dtype)
            for length in fields.shape[-2:]
        )
        return down @ fields @ across.T

    def square_means(self, fields: Tensor, side: int) -> Tensor:
        rows, columns = fields.shape[-2:]
        padded = F.pad(fields, (0, -columns % side, 0, -rows % side), value=math.nan)
        return padded.unflatten(-1, (-1, side)).unflatten(-3, (-1, side)).nanmean((-3, -1))

    def normal_ranks(self, series: Tensor) -> Tensor:
        known = ~series.isnan().T
        rows = series.T.where(known, math.inf).contiguous()
        samples = rows.sort(dim=1).values
        below, not_above = (torch.searchsorted(samples, rows, right=right) for right in (False, True))
        mid_ranks = (below + not_above) / (2 * known.sum(1, keepdim=True))
        return torch.special.ndtri(mid_ranks).where(known, math.nan).T

    def on_lines(self, series: Tensor, knots: Tensor, targets: Tensor) -> Tensor:
        x, knots, targets = (each.T.double().contiguous() for each in (series, knots, targets))
        slopes = (targets.diff() / knots.diff()).where(knots.diff() > 0, 0.0)
        slopes = F.pad(slopes, (0, 1), value=1.0)
        segment = (torch.searchsorted(knots, x, right=True) - 1).clamp(min=0)
        slope = slopes.gather(1, segment).where(x >= knots[:, :1], 1.0)
        return (targets.gather(1, segment) + (x - knots.gather(1, segment)) * slope).T.to(series.dtype)

    def in_order_of(self, keys: Tensor, series: Tensor) -> Tensor:
        days = keys.where(~keys.isnan(), math.inf).argsort(dim=0, stable=True)
        values = series.where(~series.isnan(), math.inf).sort(dim=0).values
        return series.scatter(0, days, values).where(~series.isnan(), math.nan)
