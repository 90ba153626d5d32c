# Linear scaling of the mean.

defaults:
  - /shared/cellwise@_here_
  - _self_

_target_: climbridge.baselines.LinearScaling
