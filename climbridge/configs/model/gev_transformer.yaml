# A transformer encoder on maps of predictors.

defaults:
  - /shared/gev_map_network@_here_
  - _self_
  - override /data@_global_.data: demo_extremes

_target_: climbridge.models.GEVTransformer
# The heads of attention.
heads: 4
# The cells along each side of the square that is one token.
token: 6
# The cells along each side of a patch.
patch: 36
