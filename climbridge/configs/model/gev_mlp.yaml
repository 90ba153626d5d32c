# An MLP on each place's own predictors.

defaults:
  - /shared/gev_network@_here_
  - _self_
  - override /data@_global_.data: demo_extremes

_target_: climbridge.models.GEVMLP
# `mlp` has the linear skip. `report` is Berthier's: no skip, ReLU and sigmoid in turn, and absolute outputs.
architecture: mlp
# `silu`, `relu`, `sigmoid`, `tanh` or `gelu`.
activation: tanh
# The noise on the standardised predictors in training, which smooths the fit. With null it is n^(-1/3), for n
# distinct sets of predictors.
jitter: null
