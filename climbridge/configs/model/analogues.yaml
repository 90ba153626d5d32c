# Downscaling by analogues.

defaults:
  - /shared/downscaler@_here_
  - /model@corrector: in_chain/qdm
  - _self_
  - override /data@_global_.data: demo_downscaling

_target_: climbridge.baselines.ConstructedAnalogues
# Give the fine fields the mean of each coarse cell, which keeps the change signal.
conserve: false
# Choose an analogue for each coarse cell alone, which gives an ensemble.
local: true
# The number of analogues: of each coarse cell, or of the whole region.
analogues: 30
# With local=false, the days of the year, about the day's own, among which they are sought.
window: 91
# With local=false, the penalty on the weights, as a multiple of the analogues' mean squared distance from the
# day.
ridge: 0.5
