# The CDF transform.

defaults:
  - /shared/cellwise@_here_
  - _self_

_target_: climbridge.baselines.CDFt
# The length of the moving window in which the run's days are ranked. With null, all years are one window.
years: 30
# A time of year that the input has in fewer years than this, or on fewer than 50 days, is too short to be ranked.
# It goes through the quantile mapping of the training years. With 0, every input is ranked.
fewest_years: 2
# What becomes of ranks that are out of bounds. With `base` they are NaN. `splice` joins on the reference's tail,
# as R does, and its maximum overshoots. `simple` (SIM) gives them the mean correction of the `npt` ranks next to
# them. `limited` (LIM) does that for the `tln` outermost ranks too.
tail: limited
# The number of ranks whose mean correction a tail gets. With 1, `simple` is Déqué's rule.
npt: 10
# With tail=limited, the least number of ranks in each tail, up to a quarter of the sample.
tln: 10
# The number of points at which G is tabled.
nodes: 1000
# How far those points reach beyond the data, as a multiple of the model's mean change.
padding: 2.0
# The least rain of a wet day, in mm/day. With null there is no wet-day step.
wet_threshold: 0.1
# Correct rain's wettest days for all months together, so that they keep the model's change. Otherwise the records
# of new years come out too high, and a warning says where.
pool_tail: false
