# The coarse cells' own GEV parameters, interpolated.
defaults:
  - _self_
  - override /data@_global_.data: demo_extremes

_target_: climbridge.baselines.InterpolatedGEV
method: bilinear  # or bicubic, quintic
