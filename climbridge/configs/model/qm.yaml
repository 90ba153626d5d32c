# Empirical quantile mapping.
defaults:
  - /shared/cellwise@_here_
  - _self_

_target_: climbridge.baselines.QuantileMapping
quantiles: 100  # nodes of each table
tail: constant  # beyond the end nodes: clamp, constant (offset) or linear
wet_threshold: 0.1  # mm/day for the wet-day step; null for no such step
distribution: empirical  # for rain, also gamma_gamma or empirical_gamma
