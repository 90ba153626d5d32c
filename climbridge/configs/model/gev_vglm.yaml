# Location and log scale linear in the predictors.

defaults:
  - _self_
  - override /data@_global_.data: demo_extremes

_target_: climbridge.baselines.GEVRegression
# The location's formula, such as "lon + s(elevation) + s(lon:lat)", or the name of one from Berthier's table 1.
location: "*"
# The formula of the log of the scale. With "1" it is constant.
scale: "*"
# The number of basis functions of each spline.
spline_size: 10
