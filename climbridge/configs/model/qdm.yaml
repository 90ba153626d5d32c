# Quantile delta mapping.
defaults:
  - /shared/cellwise@_here_
  - _self_

_target_: climbridge.baselines.QuantileDeltaMapping
years: 30  # length of the moving window; null for one window
quantiles: null  # nodes of each table; by default every rank
trace: 0.05  # mm/day under which a result is zero
fill_trace: true  # spread amounts under half a trace over that interval first
ratio_cap: 2.0  # largest ratio where the historical quantile is under ten traces
keep_mean: false  # also keep the model's change in mean rain
