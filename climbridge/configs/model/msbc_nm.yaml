# The normalization module round MSBC. To wrap another model: model.corrector=unit.

defaults:
  - /model@corrector: msbc
  - _self_

_target_: climbridge.baselines.NormalizationModule
