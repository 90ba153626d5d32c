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
# The share of each place's maxima that are too light to fit, besides dry blocks. By default it is none of annual
# maxima, and all but the highest 2 seasons, 3.5 months or 7 weeks a year. With 0 every maximum is fitted.
censor: null
# The mean and the standard deviation of a normal prior on the shape. For rain, [0.1,0.12] is usual.
shape_prior: null
