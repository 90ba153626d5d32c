# One GEV for each place.

defaults:
  - _self_
  - override /data@_global_.data: demo_extremes

_target_: climbridge.baselines.LocalGEV
# The fewest maxima that a place needs.
fewest: 10
