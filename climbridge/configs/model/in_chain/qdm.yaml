# Before downscaling, QDM also keeps the change in mean rain.

defaults:
  - /model/qdm@_here_
  - _self_

keep_mean: true
