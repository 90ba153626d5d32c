# A U-Net on maps of predictors.
defaults:
  - /shared/gev_network@_here_
  - _self_
  - override /data@_global_.data: demo_extremes

_target_: climbridge.training.GEVUNet
architecture: unet  # or report, for table 4 of Berthier's report
patch: 24  # cells along each side of a training patch
width: 12
steps: 900
batch_size: 16384
