# Quantile delta mapping.

defaults:
  - /shared/cellwise@_here_
  - _self_

_target_: climbridge.baselines.QuantileDeltaMapping
# The length of the moving window in which the run's days are ranked. With null, all years are one window.
years: 30
# A time of year that the input has in fewer years than this, or on fewer than 50 days, is too short to be ranked.
# It goes through the quantile mapping of the training years. With 0, every input is ranked.
fewest_years: 2
# Interpolate between this many quantiles, and keep only those. By default every rank is used, and a model by
# month is as large as its training data.
quantiles: null
# Keep each sample as a quantile table with a few dozen knots, which lie densest in its tails. A model of 30 years
# is then an eighth of its training data, and its quantiles differ by far less than their sampling noise. Bounded
# variables, such as hurs, keep their samples.
compact: false
# Results under this amount, in mm/day, become zero.
trace: 0.05
# First spread the amounts under half a trace evenly over that interval, so that no ratio is 0 / 0.
fill_trace: true
# The largest ratio x / Q_H(p) where Q_H(p) is under ten traces.
ratio_cap: 2.0
# Rescale rain so that its mean changes as the model's does, which a ratio at every quantile does not ensure.
keep_mean: false
# Correct rain's wettest days for all months together, so that they keep the model's change. Otherwise the records
# of new years come out too high, and a warning says where.
pool_tail: true
# With group=month, reorder each month's values so that they do not step at its start. Rain is left alone.
smooth_cycle: false
# Give the method of Cannon et al. and of R, whatever `pool_tail` says: rain's tail is not pooled, which raises
# records, and tied values all take their last rank, which makes them too high.
published: false
