# Empirical quantile mapping.

defaults:
  - /shared/cellwise@_here_
  - _self_

_target_: climbridge.baselines.QuantileMapping
# The number of pairs of quantiles.
quantiles: 100
# Beyond the end quantiles, `clamp` the result, keep a `constant` offset, or go on in a `linear` way.
tail: constant
# The least rain of a wet day, in mm/day. With null there is no wet-day step.
wet_threshold: 0.1
# The distributions of wet days: both `empirical`, both gamma (`gamma_gamma`), or gamma for the reference alone
# (`empirical_gamma`).
distribution: empirical
# Correct rain's wettest days for all months together, so that they keep the model's change. Otherwise the records
# of new years come out too high, and a warning says where.
pool_tail: false
