# Multi-segment statistical bias correction.
defaults:
  - /shared/cellwise@_here_
  - _self_

_target_: climbridge.baselines.MSBC
max_segments: 30  # the most that the Schwarz criterion may choose
wet_threshold: 0.1  # mm/day for the wet-day step; null for no such step
