# A U-Net on maps of predictors.

defaults:
  - /shared/gev_map_network@_here_
  - _self_
  - override /data@_global_.data: demo_extremes

_target_: climbridge.models.GEVUNet
# `unet` has skip connections. `report` is the network of Berthier's table 4, which trains on whole maps.
architecture: unet
# The channels of the hidden layers, or of a U-Net's first layer.
width: 12
