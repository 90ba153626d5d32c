# A U-Net on maps of predictors.

defaults:
  - /shared/gev_network@_here_
  - _self_
  - override /data@_global_.data: demo_extremes

_target_: climbridge.training.GEVUNet
# `unet` has skip connections. `report` is the network of Berthier's table 4.
architecture: unet
# The cells along each side of a patch.
patch: 24
# The channels of the hidden layers, or of a U-Net's first layer.
width: 12
# The most steps of training.
steps: 900
# About how many maxima are in a batch.
batch_size: 16384
