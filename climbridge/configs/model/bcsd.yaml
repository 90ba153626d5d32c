# Downscaling by interpolated anomalies on the fine climatology.

defaults:
  - /shared/downscaler@_here_
  - /model@corrector: in_chain/qdm
  - _self_
  - override /data@_global_.data: demo_downscaling

_target_: climbridge.baselines.BCSD
# Give the fine fields the mean of each coarse cell, which keeps the change signal.
conserve: false
