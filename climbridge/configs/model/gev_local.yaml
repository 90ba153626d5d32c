# One GEV for each place.

defaults:
  - _self_
  - override /data@_global_.data: demo_extremes

_target_: climbridge.baselines.LocalGEV
# The fewest maxima that a place needs.
fewest: 10
# The share of each place's maxima that are too light to fit, besides dry blocks. By default it is none of annual
# maxima, and all but the highest 2 seasons, 3.5 months or 7 weeks a year. With 0 every maximum is fitted.
censor: null
# The mean and the standard deviation of a normal prior on the shape. For rain, [0.1,0.12] is usual.
shape_prior: null
