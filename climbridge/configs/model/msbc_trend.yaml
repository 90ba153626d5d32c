# BC-TREND round MSBC.
defaults:
  - /model@corrector: msbc
  - _self_

_target_: climbridge.baselines.TrendPreserving
years: 5  # of the moving mean
