# Before a network, QDM keeps quantile tables, and a seed of its own, so that all seeds share one preparation.

defaults:
  - /model/qdm@_here_
  - _self_

compact: true
seed: 0
