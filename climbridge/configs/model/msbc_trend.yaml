# BC-TREND round MSBC.

defaults:
  - /model@corrector: msbc
  - _self_

_target_: climbridge.baselines.TrendPreserving
# The length of the moving mean.
years: 5
