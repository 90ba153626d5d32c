# A transformer encoder on maps of predictors.
defaults:
  - /shared/gev_network@_here_
  - _self_
  - override /data@_global_.data: demo_extremes

_target_: climbridge.training.GEVTransformer
heads: 4  # of attention
token: 6  # cells along each side of a token
patch: 36  # cells along each side of a patch, in training and prediction
steps: 900
batch_size: 16384
