# Multi-segment statistical bias correction.

defaults:
  - /shared/cellwise@_here_
  - _self_

_target_: climbridge.baselines.MSBC
# The most segments that the Schwarz criterion may choose.
max_segments: 30
# The least rain of a wet day, in mm/day. With null there is no wet-day step.
wet_threshold: 0.1
