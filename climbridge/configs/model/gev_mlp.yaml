# An MLP on each place's own predictors.
defaults:
  - /shared/gev_network@_here_
  - _self_
  - override /data@_global_.data: demo_extremes

_target_: climbridge.training.GEVMLP
activation: tanh
jitter: null
