# Marginals from QDM, and dependence from Gaussian optimal transport.

defaults:
  - /model@marginals: qdm
  - _self_

_target_: climbridge.baselines.GaussianTransport
# The correction that gives each cell its values.
marginals:
  # Rescale rain so that its mean changes as the model's does, which a ratio at every quantile does not ensure.
  keep_mean: true
# With `changing`, one map from the historical run serves every input, so that changes in the model's dependence
# pass through. With `observed`, each span of years gets a map of its own to the reference, which also removes
# real variation between spans.
dependence: changing
# The length of the spans of years within which values trade places. A span is shorter where `marginals` works in
# moving windows.
block_years: 30
# Values trade places within each calendar `month`, or within each `season`, which spoils the seasonal cycle.
trade_within: month
# The kind of normal scores. `smooth` standardises temperatures and grades dry days by the rain nearby. `ranks`
# are plain.
scores: smooth
# Also match the reference's correlation from one day to the next: for `rain` and snowfall, or with true for every
# variable, which tends to make warm spells too long.
persistence: rain
# Close only as much of the gap between the covariances as stands out from the scatter between years. It applies
# to dependence=changing.
shrink: true
# Give each pair of neighbouring cells the reference's variogram, so that the maps' patches leave no stripes. It
# applies to dependence=changing.
match_neighbours: true
# Give each month the reference's course of the seasons, so that values do not step at its start.
smooth_cycle: true
# What is added to the diagonals of the covariances, which are about 1.
ridge: 0.01
