# The reference's own days, moved by the model's change.

defaults:
  - /shared/cellwise@_here_
  - _self_

_target_: climbridge.baselines.Delta
# Give each day the change at its own quantile, among this many. By default it gets the change of the mean.
quantiles: null
