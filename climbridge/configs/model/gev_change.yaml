# Design values for a warmer climate, from a reference and many models.

defaults:
  - _self_
  - override /data@_global_.data: demo_design

_target_: climbridge.models.GEVChange
# The mean and the standard deviation of a normal prior on the reference's shape. By default it is [0.11,0.07] for
# rain, and [-0.2,0.1] for temperature.
shape_prior: null
# The growth a degree of global warming, such as 0.07, for durations under a day that a model does not resolve. By
# default they get its daily change.
subdaily_rate: null
