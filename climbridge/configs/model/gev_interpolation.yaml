# The coarse cells' own GEV parameters, interpolated.

defaults:
  - _self_
  - override /data@_global_.data: demo_extremes

_target_: climbridge.baselines.InterpolatedGEV
# The spline: `bilinear`, `bicubic` or `quintic`.
method: bilinear
# Interpolate the coarse `parameters`, or each block's coarse `maxima`, to which each fine cell is then fitted.
of: parameters
