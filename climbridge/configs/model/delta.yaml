# The observed record, moved by the model's change.
defaults:
  - /shared/cellwise@_here_
  - _self_

_target_: climbridge.baselines.Delta
quantiles: null  # move each day by the change at its own quantile, of this many; by default the mean's change
