"""Muon (Jordan et al., 2024) for the convolutions, with AdamW for all else.

A gradient is mostly one or two directions. Muon makes each update orthogonal, so that the others are learned as fast.
`torch.optim.Muon` takes only matrices, and rounds them to bfloat16, which many CPUs are slow at.
"""

import math

import torch
from torch import Tensor

_MOMENTUM = 0.95
_QUINTIC = (3.4445, -4.7750, 2.0315)  # five steps of it bring every singular value near 1
_ADAM_SIZE = 0.2  # the rms of a usual update of Adam, so that one learning rate serves both (Liu et al., 2025)
_NARROWEST = 8  # channels; the layers that take in noise and give out fields have too few directions


class Muon(torch.optim.AdamW):
    """It takes the arguments of AdamW."""

    @torch.no_grad()
    def step(self, closure: None = None) -> None:  # type: ignore[override]
        """The convolutions' gradients are used up here, so that AdamW passes over them."""
        for group in self.param_groups:
            for weights in group["params"]:
                if weights.ndim == 4 and min(weights.shape[:2]) >= _NARROWEST and weights.grad is not None:
                    weights.mul_(1 - group["lr"] * group["weight_decay"])
                    weights.sub_(self._update(weights, weights.grad), alpha=group["lr"])
                    weights.grad = None
        super().step()

    def _update(self, weights: Tensor, gradient: Tensor) -> Tensor:
        state = self.state[weights]
        if not state:  # AdamW looks for a step in every state that it loads
            state.update(step=torch.zeros(()), momentum=torch.zeros_like(weights))
        state["momentum"].lerp_(gradient, 1 - _MOMENTUM)
        ahead = gradient.lerp(state["momentum"], _MOMENTUM).flatten(1)  # as Nesterov's method looks
        return _ADAM_SIZE * math.sqrt(max(ahead.shape)) * orthogonalised(ahead).reshape(weights.shape)


def orthogonalised(matrix: Tensor) -> Tensor:
    """Nearly U V^T, where U S V^T is the matrix, by Newton-Schulz steps."""
    if len(matrix) > matrix.shape[1]:
        return orthogonalised(matrix.T).T
    a, b, c = _QUINTIC
    x = matrix / (matrix.norm() + 1e-12)
    for _ in range(5):
        gram = x @ x.T
        x = a * x + (b * gram + c * gram @ gram) @ x
    return x
