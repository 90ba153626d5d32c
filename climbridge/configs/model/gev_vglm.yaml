# Location and log scale linear in the predictors.
defaults:
  - _self_
  - override /data@_global_.data: demo_extremes

_target_: climbridge.baselines.GEVRegression
location: "*"  # a formula such as "lon + s(elevation) + s(lon:lat)", or the name of one from the report's table 1
scale: "*"  # the same for the log of the scale; "1" is constant
spline_size: 10  # basis functions of each spline
