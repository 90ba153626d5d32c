# For the networks that see maps of the predictors.

defaults:
  - /shared/gev_network@_here_
  - _self_

# The cells along each side of a patch.
patch: 24
# The most steps of training.
steps: 900
# About how many maxima are in a batch.
batch_size: 16384
