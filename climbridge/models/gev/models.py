"""The networks that predict GEV parameters."""

from typing import Literal

import xarray as xr
from torch import nn

from climbridge.core.errors import ClimbridgeError
from climbridge.core.settings import Count, NonNegative, settings
from climbridge.models.gev import networks
from climbridge.models.gev.base import GEVMapNetwork, GEVNetwork
from climbridge.models.gev.head import AbsoluteHead, Head
from climbridge.models.gev.networks import Activation
from climbridge.models.gev.task import Sampling


@settings
class GEVMLP(GEVNetwork):
    """A multilayer perceptron (MLP) that gives each place a GEV from its own predictors. With depth=0 it is linear.

    Like every GEV network, it gives two quantiles q1 < q2 at the levels p1 and p2, and is trained on the CRPS:

        scale = (q2 - q1) / (g(p2) - g(p1)),    loc = q1 - scale g(p1),    g(p) = ((-ln p)^-shape - 1) / shape
        CRPS = E|X - y| - E|X - X'| / 2

    X and X' are independent draws from the GEV, and y is the maximum that came. Where maxima are censored,
    X and y are first raised to the threshold. Unlike Berthier's, this network adds a linear model to its hidden
    layers: a skip from the inputs to the outputs, so that the hidden layers need only learn what is not linear.

    Source: Berthier, sections 4.2, 4.6 and 4.7.
    """

    architecture: Literal["mlp", "report"] = "mlp"
    """`mlp` has the linear skip. `report` is Berthier's: no skip, ReLU and sigmoid in turn, and absolute outputs."""
    activation: Activation = "tanh"
    jitter: NonNegative | None = None

    def _head(self, state: xr.Dataset) -> Head:
        if self.architecture == "mlp":
            return super()._head(state)
        if (levels := self._levels(state)) is None:
            raise ClimbridgeError("model.architecture=report gives two quantiles. Set 'model.levels=[0.5,0.75]'.")
        zero = -state.attrs["centre"] / state.attrs["spread"]
        return AbsoluteHead(levels, self.shape, state.attrs["shape"], self.shape_bounds, zero)

    def _refines(self, names: list[str]) -> bool:
        return self.architecture == "mlp" and super()._refines(names)  # absolute outputs are amounts, from zero

    def _body(self, inputs: int, outputs: int) -> nn.Module:
        if self.architecture == "report":
            return networks.berthier_mlp(inputs, outputs, self.width, self.depth)
        return networks.MLP(inputs, outputs, self.width, self.depth, self.activation)


@settings
class GEVUNet(GEVMapNetwork):
    """A U-Net that gives each cell a GEV from the maps of predictors round it. Its equations are those of `GEVMLP`.

    Source: Berthier, section 4.7, whose own network has no skip connections.
    """

    architecture: Literal["unet", "report"] = "unet"
    """`unet` has skip connections. `report` is the network of Berthier's table 4, which trains on whole maps."""
    width: Count = 12

    def _body(self, inputs: int, outputs: int) -> nn.Module:
        if self.architecture == "report":
            return networks.BerthierNet(inputs, outputs, self.width)
        return networks.UNet(inputs, outputs, self.width, self.depth, self.activation)

    @property
    def _sampling(self) -> Sampling:
        # Berthier's layers shrink a small patch to one cell, so that it would be all edge.
        return Sampling(self.batch_size, None if self.architecture == "report" else self.patch)


@settings
class GEVTransformer(GEVMapNetwork):
    """A transformer encoder over squares of cells, run on overlapping patches. Its equations are those of `GEVMLP`.

    Source: Berthier, section 4.8, who proposes it, after Vaswani et al. (2017).
    """

    heads: Count = 4
    """The heads of attention."""
    token: Count = 6
    """The cells along each side of the square that is one token."""
    patch: Count = 36

    def _body(self, inputs: int, outputs: int) -> nn.Module:
        if self.width % 4 or self.width % self.heads:
            raise ClimbridgeError(f"model.width={self.width} must be a multiple of 4 and of model.heads={self.heads}.")
        return networks.Transformer(inputs, outputs, self.width, self.depth, self.activation, self.heads, self.token)

    @property
    def _sampling(self) -> Sampling:
        return Sampling(self.batch_size, self.patch, box=self.patch)
